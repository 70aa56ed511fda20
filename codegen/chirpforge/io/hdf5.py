"""Finds datasets and attributes in HDF5 files that other programs wrote."""

import contextlib
import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from chirpforge.errors import InputError
from chirpforge.io.channels import detector_of
from chirpforge.io.curve_units import SCALE_NAME, checked_scale

# h5py may raise any of these on a damaged file.
DAMAGE = OSError, LookupError, ValueError, TypeError, RuntimeError, OverflowError, AttributeError


@contextlib.contextmanager
def opened(path: Path) -> Iterator[h5py.File]:
    """Open a file for reading, and report any damage that the block meets as an InputError."""
    try:
        with h5py.File(path) as file:
            yield file
    except DAMAGE as error:
        raise InputError(f"{path} is damaged or cut short: {error}") from None


def datasets(file: h5py.File, wanted: Callable[[h5py.Dataset], bool]) -> dict[str, h5py.Dataset]:
    """Return the wanted datasets by their labels, or by their paths where labels repeat."""
    found: dict[str, h5py.Dataset] = {}

    def visit(place: str | bytes, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and wanted(item):
            name = label(as_text(place), item)
            found[as_text(place) if name in found else name] = item

    file.visititems(visit)
    return found


def label(place: str, dataset: h5py.Dataset) -> str:
    """Return `place`, unless only GWpy's `channel` or `name` attribute names a detector."""
    names = [place, *(as_text(dataset.attrs.get(key)) for key in ("channel", "name"))]
    return next(filter(detector_of, names), place)


def scale_factor(path: Path, dataset: h5py.Dataset) -> float | None:
    """Return the factor on strain that the dataset or a group above it states, if any does."""
    holder = dataset
    while SCALE_NAME not in holder.attrs:
        if holder.name == "/":
            return None
        holder = holder.parent
    return checked_scale(path, number_attribute(path, holder, SCALE_NAME))


def check_real_vector(path: Path, dataset: h5py.Dataset) -> None:
    if dataset.ndim != 1 or dataset.dtype.kind not in "fiu" or dataset.size == 0:
        raise InputError(f"{path}: {dataset.name} should be one row of real numbers, and not empty")


def number_attribute(path: Path, holder: h5py.HLObject, name: str) -> float:
    try:
        value = float(np.asarray(holder.attrs[name]).item())
    except (KeyError, TypeError, ValueError):
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{path}: {holder.name} needs a number as its attribute {name}")
    return value


def as_text(value: object) -> str:
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return value if isinstance(value, str) else ""
