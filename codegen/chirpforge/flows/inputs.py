"""What every job starts from: a spec with its noise, or a build folder."""

import contextlib
import os
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from chirpforge.blueprint import Blueprint
from chirpforge.errors import InputError
from chirpforge.flows.listing import listed_templates
from chirpforge.io.curves import read_curve
from chirpforge.io.design_file import FILE_NAME, read_design
from chirpforge.io.folder import recover
from chirpforge.io.strain import open_strain
from chirpforge.io.text import read_text
from chirpforge.physics.noise import (
    Detector,
    NoiseCurve,
    estimate_curve,
    find_curve_name,
    named_curve,
)
from chirpforge.physics.waveform import Template
from chirpforge.spec import DetectorSection, Spec, parse_spec

PathLike = str | os.PathLike[str]
SpecSource = PathLike | Mapping[str, Any]


@contextlib.contextmanager
def plain_errors() -> Iterator[None]:
    """Report a full disk, a missing permission and the like as bad input. Also a decorator."""
    try:
        yield
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        raise InputError(f"{where}{error.strerror or error}") from error


def load_spec(source: SpecSource) -> tuple[Spec, Detector, tuple[Template, ...]]:
    """Also the templates, unless they are to be placed."""
    if isinstance(source, Mapping):
        table, folder, label = source, Path(), "the spec"
    else:
        path = Path(source)
        try:
            table, folder, label = tomllib.loads(read_text(path)), path.parent, str(path)
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"{path} is not valid TOML: {error}") from None
    spec = parse_spec(table, folder, label)
    return spec, load_detector(spec.detector, folder), listed_templates(spec, folder)


def load_detector(section: DetectorSection, folder: Path) -> Detector:
    key = next(key for key in ("psd", "asd", "strain") if getattr(section, key) is not None)
    try:
        noise = _noise(section, key, folder)
    except InputError as error:
        raise InputError(f"detector.{key}: {error}") from None
    return Detector(noise, section.sample_rate, *section.band)


def load_build(folder: PathLike) -> Blueprint:
    recover(Path(folder))
    if not (Path(folder) / FILE_NAME).exists() and (Path(folder) / "core0" / FILE_NAME).exists():
        raise InputError(f"{folder} is split into cores: give one, such as {Path(folder, 'core0')}")
    return read_design(Path(folder) / FILE_NAME)


def _noise(section: DetectorSection, key: str, folder: Path) -> NoiseCurve:
    text = getattr(section, key)
    if key == "psd" and (name := find_curve_name(text)):
        return named_curve(name, section.band)
    if key != "strain":
        return read_curve(folder / text, section.band, section.column, amplitude=key == "asd")
    strain = open_strain(folder / text, section.sample_rate)
    if section.channel and strain.detector not in (None, section.channel.split(":")[0].upper()):
        raise InputError(
            f"{strain.path} holds {strain.detector}, not detector.channel {section.channel!r}"
        )
    return estimate_curve(strain.read(), section.sample_rate, section.band)
