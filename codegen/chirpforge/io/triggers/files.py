"""Where trigger files may be written, and how they are put in place."""

import contextlib
import gzip
import sys
from collections.abc import Iterator
from pathlib import Path

from chirpforge.errors import InputError
from chirpforge.io.atomic import check_file, replacing
from chirpforge.io.triggers.csv import HEADER, CsvWriter
from chirpforge.io.triggers.ligolw import PROGRAM

STANDARD_OUTPUT = "-"
_ENDINGS = (".csv", ".xml", ".xml.gz")
_HEAD_BYTES = 8192


def check_trigger_path(path: Path) -> None:
    """Refuse an unknown format, and an existing file unless it is empty or holds our triggers."""
    if str(path) == STANDARD_OUTPUT:
        return
    if not path.name.lower().endswith(_ENDINGS):
        raise InputError(f"the trigger file {path} should end in one of {', '.join(_ENDINGS)}")
    check_file(path)
    if path.exists() and path.stat().st_size and not _holds_triggers(path):
        raise InputError(f"{path} exists and holds no triggers of Chirpforge's: choose another")


def is_csv(path: Path) -> bool:
    return str(path) == STANDARD_OUTPUT or path.name.lower().endswith(".csv")


@contextlib.contextmanager
def csv_file(path: Path, *, in_place: bool) -> Iterator[CsvWriter]:
    """Open a CSV file. Unless `in_place`, it takes its name only once it is complete."""
    if str(path) == STANDARD_OUTPUT:
        yield CsvWriter(sys.stdout)
        return
    destination = contextlib.nullcontext(path) if in_place else replacing(path)
    with destination as place, place.open("w", encoding="utf-8") as file:
        yield CsvWriter(file)


def write_xml(path: Path, document: bytes) -> None:
    """Write a whole document, compressed if the name ends in .gz."""
    with replacing(path) as partial:
        partial.write_bytes(gzip.compress(document, mtime=0) if _is_gzip(path) else document)


def _is_gzip(path: Path) -> bool:
    return path.suffix.lower() == ".gz"


def _holds_triggers(path: Path) -> bool:
    opener = gzip.open if _is_gzip(path) else open
    with contextlib.suppress(gzip.BadGzipFile, EOFError), opener(path, "rb") as file:
        head = bytes(file.read(_HEAD_BYTES))
        is_our_xml = b"<LIGO_LW" in head and f'"{PROGRAM}"'.encode() in head
        return is_our_xml or head.startswith(HEADER.encode())
    return False
