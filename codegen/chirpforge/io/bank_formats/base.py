"""The result that every bank reader returns, and the size limit that each applies."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from chirpforge.errors import InputError
from chirpforge.spec import MAX_LISTED_TEMPLATES

# Maps a column's name in a file to its standard name, or to None if the column is not read.
ColumnNamer = Callable[[str], str | None]


@dataclass(frozen=True)
class BankTable:
    """A file's columns, even those that are not read, so that they can be named in a warning."""

    columns: list[tuple[str, Sequence[Any]]]  # each column's name in the file, and its cells
    line_numbers: Sequence[int] = ()  # one for each row, if the file is text
    other_items: Sequence[str] = ()  # the names of anything else that could define a waveform


def check_template_count(path: Path, count: int) -> None:
    if count > MAX_LISTED_TEMPLATES:
        raise InputError(f"{path} is over the limit of {MAX_LISTED_TEMPLATES:,} templates")
