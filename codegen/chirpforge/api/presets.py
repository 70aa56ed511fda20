"""Gives the text of a ready-made spec."""

from chirpforge.emit.render import render
from chirpforge.errors import InputError
from chirpforge.spec.presets import DEFAULT_PRESET, preset_values


def preset_spec(preset: str = DEFAULT_PRESET) -> str:
    """Return a preset as the TOML text of a commented spec."""
    presets = preset_values()
    if preset not in presets:
        raise InputError(f"there is no preset {preset!r}; the presets are {', '.join(presets)}")
    return render("presets/spec.toml", **presets[preset])
