"""What every job starts from: a spec with its noise, or a build folder."""

import contextlib
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from chirpforge.blueprint import Blueprint
from chirpforge.errors import InputError
from chirpforge.flows.listed_templates import listed_templates
from chirpforge.io.channels import Channel
from chirpforge.io.curves import read_curve
from chirpforge.io.folder import recover
from chirpforge.io.spec_file import read_spec_table
from chirpforge.io.strain import open_strain
from chirpforge.physics.noise import (
    Detector,
    NoiseCurve,
    estimate_curve,
    find_curve_name,
    named_curve,
)
from chirpforge.physics.waveform import Template
from chirpforge.spec import DetectorSection, Spec, parse_spec
from chirpforge.store.design_file import FILE_NAME, read_design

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
    except MemoryError as error:
        raise InputError(f"this needs more memory than the machine has. {error}") from error


def as_paths(given: PathLike | Sequence[PathLike]) -> list[Path]:
    return [Path(given)] if isinstance(given, str | os.PathLike) else list(map(Path, given))


def load_spec(source: SpecSource) -> tuple[Spec, Detector, tuple[Template, ...]]:
    """Also the templates, unless they are to be placed."""
    if isinstance(source, Mapping):
        table, folder, label = source, Path(), "the spec"
    else:
        table, folder, label = read_spec_table(Path(source)), Path(source).parent, str(Path(source))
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
        return read_curve(
            folder / text, section.band, section.column, section.channel, amplitude=key == "asd"
        )
    paths, rate = [folder / path for path in as_paths(text)], section.sample_rate
    channel = Channel(section.channel)
    strain = open_strain(paths, rate, channel, file_rate=section.strain_sample_rate)
    try:
        return estimate_curve(strain.chunks(), rate, section.band)
    except InputError as error:
        raise InputError(f"{strain.name}: {error}") from None
