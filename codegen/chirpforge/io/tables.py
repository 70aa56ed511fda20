"""Reads columns of numbers from a text file of any length, below any titles and header."""

import contextlib
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from chirpforge.arrays import Integers, Reals
from chirpforge.errors import InputError
from chirpforge.io.text import COMMENT_MARK, SPREADSHEET_ERROR, plain_number_text, text_pieces

_MAX_TITLES = 10_000
_SAMPLE_ROWS = 4096  # The layout is inferred from this many rows.
# A last number that is this many times larger than all others has lost part of its exponent.
_TRUNCATION_RATIO = 1e6
_COMMENT = re.compile(rf"[\"']?(?:{COMMENT_MARK}|%).*")
_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)([ed][-+]?\d+)?|nan|inf|infinity)", re.I | re.A)


@dataclass(frozen=True)
class Rows:
    lines: Integers  # each row's line number in the file
    values: Reals  # (rows, columns), with NaN for an empty cell


class TextTable:
    """A table whose delimiter, decimal mark and columns are inferred from its first rows."""

    def __init__(self, path: Path, min_columns: int) -> None:
        self.path, self._decimal_commas = path, False
        self.titles: list[str] = []  # every line above the first row
        sample: list[str] = []
        for line in (line for piece in text_pieces(path) for line in _lines(piece)):
            if sample or _is_data(_without_comment(line), min_columns):
                sample.append(_without_comment(line))
            else:
                self.titles.append(line)
            if len(sample) == _SAMPLE_ROWS or len(self.titles) == _MAX_TITLES:
                break
        if not sample:
            raise InputError(f"{path} has no table of numbers")
        # 1,5e-21 could be two cells, but a column of times would have decimal points.
        commas_delimit = any("." in line or line.count(",") > 1 for line in sample)
        self._decimal_commas = min_columns == 1 and not commas_delimit
        rows = [cells for line in sample if any(cells := self._cells(line))]
        # Columns that hold no numbers, at either side, are margins or notes.
        self._first_column = min(next(n for n, cell in enumerate(cells) if cell) for cells in rows)
        width = len(rows[0])
        numeric = [n for row in rows for n, c in enumerate(row[:width]) if _NUMBER.fullmatch(c)]
        self.columns = max(max(numeric, default=0) + 1 - self._first_column, min_columns)
        self._note_columns = sum(map(bool, rows[0][self._first_column + self.columns :]))
        self._delimiter = "," if "," in sample[0] and not self._decimal_commas else None

    @property
    def names(self) -> list[str]:
        """The header's column names, or the columns' numbers if it does not name each one."""
        header = next((line for line in reversed(self.titles) if re.search(r"\w", line)), "")
        header = re.sub(r"\(.*?\)|\[.*?\]|[#%\"']", "", header[:10_000])
        for delimiter in (r"[;,|\t]", r"\s"):
            names = [name.strip() for name in re.split(delimiter, header) if name.strip()]
            if len(set(names)) == len(names) == self.columns + self._note_columns:
                return names[: self.columns]
        return [str(n + 1) for n in range(self.columns)]

    def axis_column(self, pattern: str) -> int:
        """Return the index of the first column whose name matches `pattern`, or 0 if none does."""
        matches = (n for n, name in enumerate(self.names) if re.fullmatch(pattern, name, re.I))
        return next(matches, 0)

    def chunks(self) -> Iterator[Rows]:
        """Yield all the rows, many at a time, reading the file from its start."""
        done, largest = 0, 0.0
        for piece in text_pieces(self.path):
            lines = _lines(piece)
            skipped = max(len(self.titles) - done, 0)
            rows = self._rows(lines[skipped:], done + skipped + 1)
            done += len(lines)
            if len(rows.lines) == 0:
                continue
            sizes = np.nan_to_num(np.abs(rows.values[:, -1]), posinf=0)
            largest = max(largest, float(sizes[:-1].max(initial=0)))
            no_final_newline = not piece.endswith("\n") and rows.lines[-1] == done
            if no_final_newline and 0 < _TRUNCATION_RATIO * largest < min(sizes[-1], 1):
                raise InputError(f"{self.path} is cut short, in the last number of line {done}")
            largest = max(largest, float(sizes[-1]))
            yield rows

    def _rows(self, lines: list[str], first: int) -> Rows:
        numbers = first + np.arange(len(lines))
        if lines and lines[0].strip() and not self._first_column:
            with contextlib.suppress(ValueError):  # numpy is far faster, and reads most files.
                values = np.loadtxt(lines, comments=None, delimiter=self._delimiter, ndmin=2)
                if values.shape == (len(lines), self.columns):
                    return Rows(numbers, values)
        rows = {n: row for n, line in enumerate(lines, first) if (row := self._row(line, n))}
        return Rows(np.array(list(rows)), np.array(list(rows.values())))

    def _row(self, line: str, number: int) -> list[float]:
        cells, stop = self._cells(line), self._first_column + self.columns
        if not any(cells):
            # pandas writes a missing value in a single column as a pair of quotes.
            return [math.nan] * (self.columns == 1 and line == '""')
        wanted_cells, stray_cells = (
            cells[self._first_column : stop],
            cells[: self._first_column] + cells[stop + self._note_columns :],
        )
        numeric = all(_NUMBER.fullmatch(cell) for cell in wanted_cells if cell)
        if len(wanted_cells) < self.columns or any(stray_cells) or not numeric:
            wanted = f"{self.columns} numbers" if self.columns > 1 else "one number"
            raise InputError(f"{self.path}, line {number}: expected {wanted}, found {line[:80]!r}")
        return [
            float(cell.lower().replace("d", "e")) if cell else math.nan for cell in wanted_cells
        ]

    def _cells(self, line: str) -> list[str]:
        """Split a line into cells. A comma that does not separate columns is a decimal mark."""
        line = _without_comment(line)
        if re.search("[;|]", line):
            cells = re.split("[;|]", line)
        elif re.search(r"(^|\s),|,(\s|$)", line):
            cells = _comma_cells(line)
        elif line.endswith("\t"):  # The last cell may be empty.
            cells = [*line.split(), ""]
        elif len(line.split()) > 1 or self._decimal_commas:
            cells = line.split()
        else:
            cells = _comma_cells(line)
        return [cell.strip().strip("\"'").strip().replace(",", ".") for cell in cells]


def _lines(piece: str) -> list[str]:
    return piece.removesuffix("\n").split("\n")


def _comma_cells(line: str) -> list[str]:
    """Split a line at its commas. A comma between quotes is a decimal mark."""
    return re.sub(r'"[^"]*"', lambda quoted: quoted[0].replace(",", "."), line).split(",")


def _without_comment(line: str) -> str:
    line = line if line.isascii() else plain_number_text(line).replace("\ufeff", "")
    return _COMMENT.sub("", line).strip(" \x1a")


def _is_data(line: str, min_columns: int) -> bool:
    """Return whether a line looks like a row of numbers.

    The test is lenient, so that a damaged first row is reported rather than skipped as a header.
    """
    words = re.findall(r"[^\s,;|\"']+", line)
    numbers = [word for word in words if _NUMBER.fullmatch(word)]
    if re.search(SPREADSHEET_ERROR, line):
        return True
    if not numbers or 2 * len(numbers) < len(words):
        return False
    has_exponent = any(re.search(r"\d[eE][-+]", number) for number in numbers)
    several = len(words) > 1 or line.endswith((",", ";", "|", "\t"))
    return has_exponent or (words[0] == numbers[0] and (several or min_columns == 1))
