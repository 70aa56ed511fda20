"""Checks, before any work, that no output would replace an input or another output."""

import contextlib
import os
import stat
from collections.abc import Hashable, Iterable, Sequence
from pathlib import Path
from typing import TextIO

from chirpforge.errors import InputError

File = Path | int  # A number is the descriptor of an open file, such as standard input.
_STREAM_NAMES = {0: "standard input", 1: "standard output"}


def check_distinct(outputs: Sequence[File], inputs: Iterable[File]) -> None:
    """Refuse an output that is the same file as an input or another output, however it is spelt."""
    written: dict[Hashable, File] = {}
    for output in outputs:
        if (identity := _identity(output)) is not None and identity in written:
            raise InputError(
                f"two outputs are the same file, {_name(written[identity])} and {_name(output)}: "
                "give each a name of its own"
            )
        written[identity] = output
    check_not_inputs(outputs, inputs)


def check_not_inputs(outputs: Iterable[File], inputs: Iterable[File]) -> None:
    """Refuse an output that is the same file as an input."""
    written = {_identity(output): output for output in outputs}
    written.pop(None, None)
    for source in inputs if written else ():
        if (identity := _identity(source)) in written:
            raise InputError(
                f"writing {_name(written[identity])} would replace an input, {_name(source)}: "
                "write to another place"
            )


def descriptor_of(stream: TextIO) -> list[File]:
    """Return the file behind a standard stream, or nothing if it is closed or is not a file."""
    with contextlib.suppress(OSError, ValueError, AttributeError):
        return [stream.fileno()]
    return []


def _identity(file: File) -> Hashable | None:
    """Return a value that is equal for all names of one file, even if it does not exist yet.

    Pipes, terminals and the like give None, since writing to them replaces nothing.
    """
    try:
        status = os.stat(file)  # noqa: PTH116  Path.stat does not take a descriptor.
    except OSError:
        return None if isinstance(file, int) else os.path.realpath(file)
    return (status.st_dev, status.st_ino) if stat.S_ISREG(status.st_mode) else None


def _name(file: File) -> str:
    return _STREAM_NAMES.get(file, "an open file") if isinstance(file, int) else str(file)
