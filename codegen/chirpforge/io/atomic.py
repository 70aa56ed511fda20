"""Writes a file so that it appears whole or not at all."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

from chirpforge.errors import InputError, is_disk_full
from chirpforge.io.output_names import set_aside


def check_file(path: Path) -> None:
    """Raise InputError unless `path` could name an output file."""
    if not path.parent.is_dir() or (path.exists() and not path.is_file()):
        raise InputError(f"cannot write {path}: it must be a file in a folder that exists")
    if not os.access(path.parent, os.W_OK | os.X_OK):
        raise InputError(f"cannot write {path}: its folder is read-only")


@contextlib.contextmanager
def writing(path: Path, stand_in: Path | None = None) -> Iterator[None]:
    """Name `path` in a full disk's error, which names no file or else the temporary `stand_in`."""
    try:
        yield
    except OSError as error:
        if is_disk_full(error) and error.filename in (None, str(stand_in)):
            error.filename = str(path)
        raise


def create(path: Path, data: bytes) -> None:
    """Write a file that does not exist yet, and leave none if that fails."""
    file = path.open("xb")
    try:
        with writing(path), file:
            file.write(data)
    except OSError:
        path.unlink()
        raise


@contextlib.contextmanager
def replacing(path: Path, *, keep_earlier: bool = False) -> Iterator[Path]:
    """Yield a temporary path, and rename it to `path` if the block ends without an error.

    With `keep_earlier`, a file that already has the name is given a numbered one.
    """
    check_file(path)
    partial = path.with_name(f".{os.getpid()}.{path.name}")
    try:
        with writing(path, partial):
            yield partial
        if keep_earlier:
            set_aside(path)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
