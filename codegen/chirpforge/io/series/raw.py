"""Reads raw little-endian samples from standard input."""

import os
import sys
from collections.abc import Iterator
from typing import Literal, get_args

import numpy as np

from chirpforge.arrays import Reals
from chirpforge.errors import InputError
from chirpforge.io.kinds import form_of

RawType = Literal["float64", "float32"]
NAME = "standard input"
_MAX_BYTES = 2**20


def check_raw(kind: str) -> None:
    if kind not in get_args(RawType):
        raise InputError(f"raw samples should be one of {', '.join(get_args(RawType))}")
    if sys.stdin is None or sys.stdin.isatty():
        raise InputError(f"pipe little-endian {kind} samples into {NAME}, or name a file")


def raw_chunks(kind: RawType) -> Iterator[Reals]:
    """Yield samples as soon as they arrive, without waiting to fill a block."""
    sample, data, first = np.dtype(kind).newbyteorder("<"), b"", True
    while more := os.read(sys.stdin.fileno(), _MAX_BYTES):
        if first and (form := form_of(more)):
            raise InputError(f"{NAME} holds {form}, but takes only raw samples: name the file")
        first = False
        data += more
        count = len(data) // sample.itemsize
        yield np.frombuffer(data, sample, count)
        data = data[count * sample.itemsize :]
    if data:
        raise InputError(f"{NAME} ends in the middle of a {kind} sample")
