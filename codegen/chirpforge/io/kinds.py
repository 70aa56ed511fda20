"""Detects a file's format from its content, never from its name."""

import codecs
import contextlib
import gzip
import re
import zlib
from collections.abc import Iterator
from enum import Enum
from pathlib import Path
from typing import BinaryIO, cast

import h5py

from chirpforge.errors import InputError

_GZIP = b"\x1f\x8b"


class FileKind(Enum):
    HDF5 = "an HDF5 file"
    FRAME = "a frame file"
    NPY = "a .npy file"
    ZIP = "a zip archive, such as .npz or .xlsx"
    XML = "an XML or HTML file"
    TEXT = "a text file"


_SIGNATURES = {
    b"\x89HDF": FileKind.HDF5,
    b"IGWD": FileKind.FRAME,
    b"\x93NUMPY": FileKind.NPY,
    b"PK\3\4": FileKind.ZIP,
}


@contextlib.contextmanager
def unpacked(path: Path) -> Iterator[BinaryIO]:
    """Open a file for reading bytes, and decompress it if it is gzipped."""
    try:
        with path.open("rb") as file:
            gzipped = file.peek(2).startswith(_GZIP)
            yield cast(BinaryIO, gzip.GzipFile(fileobj=file)) if gzipped else file
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{path} is damaged or cut short: {error}") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None


def form_of(head: bytes) -> str | None:
    """Name the format of a stream that starts with `head`, or return None if it may be raw."""
    if kind := _kind_by_signature(head):
        return kind.value
    if head.startswith(_GZIP + b"\x08") and head[3:4] < b" ":  # These are the method and flags.
        return "a gzipped file"
    text = head[:256].removeprefix(codecs.BOM_UTF8)
    return FileKind.TEXT.value if b"\n" in text and re.fullmatch(rb"[ -~\s]{32,}", text) else None


def _kind_by_signature(head: bytes) -> FileKind | None:
    return next(
        (kind for signature, kind in _SIGNATURES.items() if head.startswith(signature)), None
    )


def kind_of(path: Path) -> FileKind:
    with unpacked(path) as file:
        head, gzipped = file.read(256), isinstance(file, gzip.GzipFile)
    if head.startswith(b"version https://git-lfs"):
        raise InputError(f"{path} is only a Git LFS pointer: fetch the data with `git lfs pull`")
    kind = _kind_by_signature(head)
    if kind and gzipped:
        raise InputError(f"{path} is {kind.value} that has been gzipped: unpack it first")
    if kind:
        return kind
    if h5py.is_hdf5(path):  # HDF5's signature may come after a user block.
        return FileKind.HDF5
    is_xml = re.match(rb"\W*<(\?xml|!DOCTYPE|LIGO_LW|html)", head.replace(b"\0", b""), re.I)
    return FileKind.XML if is_xml else FileKind.TEXT
