"""Reads a bank from CSV or other delimited text, under any titles and comments."""

import csv
import re
from pathlib import Path
from typing import Any

from chirpforge.errors import InputError
from chirpforge.io.bank_formats.base import BankTable, ColumnNamer, check_template_count
from chirpforge.io.text import COMMENT_MARK, plain_number_text, read_text

_COMMENT = re.compile(rf'^\s*{COMMENT_MARK}.*|\s{COMMENT_MARK}[^"]*$')
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


def csv_table(path: Path, standard_name: ColumnNamer) -> BankTable:
    lines = read_text(path, strict=False).rstrip("\x1a").split("\n")
    header_line, delimiter, names = _find_header(path, lines, standard_name)
    check_template_count(path, sum(line[:1] not in ("", "#") for line in lines[header_line:]))
    rows, line_numbers = [], []
    reader = _reader(
        [_COMMENT.sub("", line) for line in lines[header_line:]], delimiter, strict=True
    )
    try:
        for cells in reader:
            cells = [cell.strip() for cell in cells]
            if not any(cells):
                continue
            line = header_line + reader.line_num
            if any(cells[len(names) :]) or len(cells) < len(names):
                raise InputError(
                    f"{path}, line {line}: expected {len(names)} values, found {len(cells)}"
                )
            rows.append(cells)
            line_numbers.append(line)
    except csv.Error as error:
        raise InputError(f"{path}, line {header_line + reader.line_num}: {error}") from None
    marks = _decimal_marks(rows)
    return BankTable(
        [(name, [_cell(row[i], marks) for row in rows]) for i, name in enumerate(names)],
        line_numbers,
    )


def _find_header(
    path: Path, lines: list[str], standard_name: ColumnNamer
) -> tuple[int, str, list[str]]:
    """Return the header's line number, its delimiter and its column names.

    A title may mention both masses too, so the header is the last such line before the data. A
    commented line never replaces an uncommented one.
    """
    found = None
    for number, line in enumerate(lines, 1):
        without_units = re.sub(r"\(.*?\)|\[.*?\]", "", line[:10_000]).lstrip("# ")
        for delimiter in ",;\t| ":
            names: list[str] = next(_reader([without_units], delimiter, strict=False), [])
            if {"mass1", "mass2"} <= set(map(standard_name, names)):
                while not names[-1].strip():
                    names.pop()
                if not (found and line.startswith("#") and lines[found[0] - 1][0] != "#"):
                    found = number, delimiter, names
                break
        else:
            if found and re.search(r"\d", _COMMENT.sub("", line)):
                break
    if not found:
        raise InputError(
            f"{path} is not HDF5 or LIGO_LW, and has no CSV header with the columns mass1 and mass2"
        )
    return found


def _reader(lines: list[str], delimiter: str, *, strict: bool) -> Any:
    if delimiter == " ":
        lines = [" ".join(line.split()) for line in lines]
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _decimal_marks(rows: list[list[str]]) -> set[str]:
    """Return the marks that some number uses where no thousands separator could stand."""
    return {
        mark
        for mark in ".,"
        if any(
            mark in cell and _NUMBER.fullmatch(cell) and not _MAYBE_THOUSANDS.fullmatch(cell)
            for row in rows
            for cell in row
        )
    }


def _cell(text: str, decimal_marks: set[str]) -> float | str:
    """Return a cell as a number if it is one, and otherwise as text.

    A cell such as 1,200 is no number if the other rows show that decimals take the other mark.
    """
    number = plain_number_text(text).strip()
    has_thousands = _MAYBE_THOUSANDS.fullmatch(number) and decimal_marks.isdisjoint(number)
    if (decimal_marks and has_thousands) or not _NUMBER.fullmatch(number):
        return text
    return float(number.replace(",", "."))
