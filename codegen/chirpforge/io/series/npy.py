"""Reads strain from .npy: either samples alone, or columns of times and samples as PyCBC saves."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from chirpforge.arrays import Reals
from chirpforge.errors import InputError
from chirpforge.io.channels import Channel
from chirpforge.io.npy import mapped_array
from chirpforge.io.series.base import CHUNK, Series, timing_of


def npy_series(path: Path, channel: Channel) -> list[Series]:
    length, columns = _mapped(path).shape
    chunks = partial(_column, path, columns - 1)
    if columns == 1:
        return [Series(path, None, None, length, None, chunks)]
    times = ((n * CHUNK + np.arange(len(t)), t) for n, t in enumerate(_column(path, 0)))
    return [Series(path, *timing_of(path, times, "row"), None, chunks)]


def _mapped(path: Path) -> Any:
    """Return the file as a memory-mapped array of shape (rows, columns)."""
    array = mapped_array(path)
    table = array.reshape(-1, 1) if array.size in array.shape else array
    if array.dtype.kind not in "fiu" or table.shape[1:] not in [(1,), (2,)] or array.size == 0:
        raise InputError(
            f"{path} holds {array.dtype} of shape {array.shape}, and strain should be one row of "
            "real numbers, or two columns for times and samples"
        )
    return table


def _column(path: Path, column: int) -> Iterator[Reals]:
    # Map the file afresh for each chunk, since a map keeps all that it has read in memory.
    for first in range(0, len(_mapped(path)), CHUNK):
        yield np.array(_mapped(path)[first : first + CHUNK, column], np.float64)
