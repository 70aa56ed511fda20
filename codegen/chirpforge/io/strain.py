"""Strain in GWOSC's HDF5 layout."""

import io
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from chirpforge.arrays import Reals
from chirpforge.errors import InputError

_DATASET = "strain/Strain"
_LARGEST_STRAIN = 1e100  # the filters could overflow on more


@dataclass(frozen=True)
class StrainFile:
    path: Path
    start: float  # GPS seconds
    sample_rate: int
    length: int
    detector: str | None

    def blocks(self, size: int, stop: int | None = None) -> Iterator[Reals]:
        stop = min(self.length, self.length if stop is None else stop)
        try:
            with h5py.File(self.path) as file:
                for first in range(0, stop, size):
                    block = file[_DATASET][first : min(first + size, stop)].astype(np.float64)
                    yield np.where(np.abs(block) < _LARGEST_STRAIN, block, np.nan)
        except OSError as error:
            raise InputError(f"{self.path} is damaged: {error}") from None

    def read(self, stop: int | None = None) -> Reals:
        return np.concatenate(list(self.blocks(self.length, stop)))


def open_strain(path: Path, sample_rate: int) -> StrainFile:
    """Check a file whose rate must be `sample_rate`."""
    if not path.is_file():
        raise InputError(f"there is no strain file {path}")
    try:
        with h5py.File(path) as file:
            strain = _describe(path, file)
    except (OSError, KeyError, RuntimeError) as error:
        raise InputError(f"{path} is not an HDF5 file, or is damaged: {error}") from None
    if strain.sample_rate != sample_rate:
        raise InputError(
            f"{path} is sampled at {strain.sample_rate} Hz, and the design's "
            f"detector.sample_rate is {sample_rate} Hz"
        )
    return strain


def strain_bytes(strain: Reals, start: float, sample_rate: int) -> bytes:
    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as file:
        dataset = file.create_dataset(_DATASET, data=strain)
        dataset.attrs.update(Xstart=start, Xspacing=1 / sample_rate)
    return buffer.getvalue()


def _describe(path: Path, file: h5py.File) -> StrainFile:
    dataset = file.get(_DATASET)
    if not isinstance(dataset, h5py.Dataset):
        raise InputError(f"{path} has no dataset {_DATASET}, so it is not GWOSC strain")
    if dataset.ndim != 1 or dataset.dtype.kind not in "fiu" or dataset.size == 0:
        raise InputError(f"{path}: {_DATASET} should be one row of real numbers, and not empty")

    def attribute(name: str) -> float:
        try:
            value = float(np.asarray(dataset.attrs[name]).item())
        except (KeyError, TypeError, ValueError):
            value = math.nan
        if not math.isfinite(value):
            raise InputError(f"{path}: {_DATASET} needs a number as its attribute {name}")
        return value

    spacing = attribute("Xspacing")
    rate = 1 / spacing if spacing > 1e-12 else 0.0
    if rate < 1 or abs(rate - round(rate)) > 1e-9 * rate:
        raise InputError(f"{path}: an Xspacing of {spacing!r} s is no whole number of hertz")
    name = file.get("meta/Detector")
    detector = name[()] if isinstance(name, h5py.Dataset) else None
    detector = detector.decode(errors="replace") if isinstance(detector, bytes) else None
    return StrainFile(path, attribute("Xstart"), round(rate), len(dataset), detector)
