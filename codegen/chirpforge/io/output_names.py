"""Names the files that are kept beside an output: unfinished results, and those of earlier runs."""

import contextlib
import os
from itertools import count
from pathlib import Path

from chirpforge.progress import log


def free_partial_path(path: Path) -> Path:
    """Return an unused name for an unfinished t.csv: t.partial.csv, t.partial.1.csv or the like."""
    return _free(_tagged(path, "partial"), first_number=0)


def segments_path(path: Path) -> Path:
    """Return the name of the file that lists the time searched for a CSV file of triggers."""
    return path.with_name(f"{path.name}.segments.txt")


def create_partial(path: Path) -> Path:
    """Create an empty file for an unfinished `path`, under a name that nothing else has."""
    while True:
        with contextlib.suppress(FileExistsError):  # Another run has just taken the name.
            (name := free_partial_path(path)).touch(exist_ok=False)
            return name


def set_aside(path: Path) -> None:
    """Rename any file at `path` to t.1.csv, t.2.csv or the like, along with its segments."""
    kept = _free(path, first_number=1)
    if path.exists() and path.stat().st_size:
        path.rename(kept)
        log.info("the earlier %s is kept as %s", path, kept)
    if segments_path(path).exists():
        segments_path(path).rename(segments_path(kept))


def _free(path: Path, first_number: int) -> Path:
    """Return the first numbered form of a name that is not in use. Number 0 is the name itself."""
    names = (_tagged(path, str(number)) if number else path for number in count(first_number))
    return next(n for n in names if not (os.path.lexists(n) or os.path.lexists(segments_path(n))))


def _tagged(path: Path, tag: str) -> Path:
    """Put a tag before the ending, so that other programs still recognise the format."""
    ending = "".join(path.suffixes[-2:]) if path.suffix.lower() == ".gz" else path.suffix
    return path.with_name(f"{path.name.removesuffix(ending)}.{tag}{ending}")
