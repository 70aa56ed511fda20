"""The values of the ready-made specs."""

import tomllib
from importlib import resources

DEFAULT_PRESET = "bns"


def preset_values() -> dict[str, dict[str, object]]:
    """Return each preset's values by its name. It takes any that it lacks from the default one."""
    file = resources.files("chirpforge_templates") / "presets" / "presets.toml"
    presets = tomllib.loads(file.read_text(encoding="utf-8"))
    return {name: presets[DEFAULT_PRESET] | values for name, values in presets.items()}
