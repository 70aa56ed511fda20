"""Reads lists of strain files: LAL's caches, and Virgo's frame file lists (FFL)."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from itertools import islice
from pathlib import Path
from urllib.parse import unquote

from chirpforge.errors import InputError
from chirpforge.io.text import text_pieces

_NUMBER = r"[0-9]{1,18}(?:[.,][0-9]{0,18})?"
_TIMES = rf"(?P<start>{_NUMBER}|-)\s+(?P<seconds>{_NUMBER}|-)"
_LAL_LINE = re.compile(rf"(?P<sites>[A-Za-z]\w*|-)\s+\S+\s+{_TIMES}\s+(?P<place>.+)")
_FFL_LINE = re.compile(
    rf"(?P<sites>)(?P<place>.*\.[A-Za-z]\w*)\s+{_TIMES}(?:\s+{_NUMBER}\s+{_NUMBER})?"
)
_URL = re.compile(r"([A-Za-z][\w+.-]*)://([^/]*)(.*)")
_STRAIN_FILE = re.compile(r"\.(gwf|hdf5?|h5|npy|txt|gz)\b", re.IGNORECASE)
_SAMPLE_LINES = 20  # The format is recognised from this many lines.
_MAX_LINE_CHARACTERS = 8192


@dataclass(frozen=True)
class CacheEntry:
    path: Path
    start: Fraction | None  # GPS seconds
    seconds: Fraction | None


def is_cache(path: Path) -> bool:
    """Return whether most of a text file's first lines name a file, even if they are malformed."""
    lines = [line for _, line in islice(_lines(path), _SAMPLE_LINES)]
    listing = [line for line in lines if _fields(line) or _STRAIN_FILE.search(line)]
    return 2 * len(listing) >= len(lines) > 0


def read_cache(path: Path, detector: str | None) -> list[CacheEntry]:
    """Return each listed file once. If some are for the detector's site, leave out the others."""
    lines = []
    for number, line in _lines(path):
        if not (fields := _fields(line)):
            raise InputError(
                f"{path}, line {number}: expected an observatory, a description, a start, a "
                f"duration and a file, with spaces between them, found {line[:80]!r}"
            )
        lines.append((number, fields))
    at_site = [
        (number, fields)
        for number, fields in lines
        if detector and (detector[0] in fields["sites"].upper() or fields["sites"] in ("", "-"))
    ]
    entries = {}
    for number, fields in at_site or lines:
        file = _local_file(fields["place"], path.parent, f"{path}, line {number}")
        entries[file] = CacheEntry(file, _number(fields["start"]), _number(fields["seconds"]))
    return list(entries.values())


def _lines(path: Path) -> Iterator[tuple[int, str]]:
    """Yield the lines that are neither blank nor comments, with their numbers."""
    lines = (line for piece in text_pieces(path) for line in piece.removesuffix("\n").split("\n"))
    for number, line in enumerate(lines, 1):
        if (text := line.strip().strip("\ufeff\x1a")) and not text.startswith("#"):
            yield number, text


def _fields(line: str) -> re.Match[str] | None:
    if len(line) > _MAX_LINE_CHARACTERS:
        return None
    return _LAL_LINE.fullmatch(line) or _FFL_LINE.fullmatch(line)


def _number(text: str) -> Fraction | None:
    return None if text == "-" else Fraction(text.replace(",", "."))


def _local_file(place: str, folder: Path, where: str) -> Path:
    """Return the file for a path or a file URL. A relative path is tried from `folder` first."""
    if url := _URL.fullmatch(place):
        if url[1].lower() != "file" or url[2].lower() not in ("", "localhost"):
            raise InputError(
                f"{where}: {place} is not a local file. Fetch it, and list the copy's path"
            )
        choices = [Path(url[3]), Path(unquote(url[3]))]
    else:
        choices = [folder / place, Path(place)]
    for choice in choices:
        if "\0" not in str(choice) and choice.is_file():
            return choice
    raise InputError(f"{where}: there is no strain file {choices[0]}")
