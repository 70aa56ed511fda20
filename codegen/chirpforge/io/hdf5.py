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
    """Return the wanted datasets by name.

    The name is the dataset's path, unless only GWpy's `channel` or `name` attribute has a detector.
    """
    found: dict[str, h5py.Dataset] = {}

    def visit(place: str | bytes, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and wanted(item):
            names = [as_text(place), *(as_text(item.attrs.get(a)) for a in ("channel", "name"))]
            found[next((n for n in names if detector_of(n) and n not in found), names[0])] = item

    file.visititems(visit)
    return found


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
