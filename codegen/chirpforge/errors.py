"""Defines the errors that users see."""

import contextlib
from collections.abc import Iterator


class ChirpforgeError(Exception):
    """This is the base of every error that Chirpforge raises on purpose."""


class InputError(ChirpforgeError):
    """A spec, file or argument is wrong, or a tool is missing. Commands exit with status 2."""


class CheckError(ChirpforgeError):
    """A target is out of reach, or generated code failed. Commands exit with status 1."""


@contextlib.contextmanager
def plain_errors() -> Iterator[None]:
    """Turn system errors, such as a full disk or too little memory, into `InputError`.

    This works both as a context manager and as a decorator.
    """
    try:
        yield
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        raise InputError(f"{where}{error.strerror or error}") from error
    except MemoryError as error:
        raise InputError(f"this needs more memory than the machine has. {error}") from error
