"""Reads strain from text: one column, with or without GWOSC's header, or columns with times."""

import re
from collections.abc import Iterator
from fractions import Fraction
from functools import partial
from pathlib import Path

import numpy as np

from chirpforge.arrays import Reals
from chirpforge.errors import InputError
from chirpforge.io.channels import Channel, detector_of
from chirpforge.io.series.base import Series, rate_of, timing_of
from chirpforge.io.tables import TextTable
from chirpforge.io.text import plain_number_text

_MIN_EVEN_STEPS = 16  # More even steps than this mark a column of times, and not noise.
_NUMBER = r"(-?[0-9]{1,18}(?:[.,][0-9]{1,18})?)"


def text_series(path: Path, channel: Channel) -> list[Series]:
    table = TextTable(path, min_columns=1)
    if table.columns == 1:
        return [_single_column(table, channel)]
    names, axis = table.names, table.axis_column(r"t|times?|gps.*")
    name = channel.choose(path, names[:axis] + names[axis + 1 :])
    times = ((rows.lines, rows.values[:, axis]) for rows in table.chunks())
    timing = timing_of(path, times, "line")
    chunks = partial(_column, table, names.index(name))
    return [Series(path, *timing, detector_of(name), chunks, channel=name)]


def _single_column(table: TextTable, channel: Channel) -> Series:
    """Return a lone column of samples, with whatever timing and detector its header states."""
    # A spreadsheet may have split the header's words into cells, and quoted them.
    path, header = table.path, plain_number_text("\n".join(table.titles))
    header = re.sub(r"(?:[^\S\n]|[;|\"]|(?<!\d),|,(?!\d))+", " ", header)

    def number(pattern: str) -> Fraction | None:
        found = re.search(pattern.format(_NUMBER), header, re.IGNORECASE)
        return Fraction(found[1].replace(",", ".")) if found else None

    named = re.search(r"strain\b.*\bfor ([A-Z][0-9])\b", header, re.IGNORECASE)
    detector = detector_of(channel.choose(path, [named[1] if named else table.names[0]]))
    stated, seconds = number("has {} samples per second"), number("GPS.* duration {}")
    rate = None if stated is None else rate_of(path, float(1 / stated) if stated else 0)
    length = sum(len(rows.lines) for rows in table.chunks())
    if rate and seconds is not None and abs(length - seconds * rate) >= 1:
        raise InputError(
            f"{path} has {length:,} samples, and its header says {float(seconds):g} s at {rate} "
            "Hz: it is cut short, or the header is wrong"
        )
    with np.errstate(all="ignore"):
        steps = np.diff(next(_column(table, 0)))
        if len(steps) > _MIN_EVEN_STEPS and 0 < steps.max() < 1.5 * steps.min():
            raise InputError(f"{path} has only a column of times, and no strain")
    start = number("starting GPS {}")
    return Series(path, start, rate, length, detector, partial(_column, table, 0))


def _column(table: TextTable, column: int) -> Iterator[Reals]:
    return (rows.values[:, column] for rows in table.chunks())
