"""Ready-made specs."""

import tomllib
from importlib import resources

from chirpforge.emit.render import render
from chirpforge.errors import InputError

DEFAULT_PRESET = "bns"


def preset_spec(preset: str = DEFAULT_PRESET) -> str:
    """The TOML text of a commented spec."""
    presets = preset_values()
    if preset not in presets:
        raise InputError(f"there is no preset {preset!r}; the presets are {', '.join(presets)}")
    return render("presets/spec.toml", **presets[DEFAULT_PRESET] | presets[preset])


def preset_values() -> dict[str, dict[str, object]]:
    file = resources.files("chirpforge_templates") / "presets" / "presets.toml"
    return tomllib.loads(file.read_text(encoding="utf-8"))
