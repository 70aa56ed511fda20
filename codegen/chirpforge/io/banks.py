"""Template banks in files: PyCBC HDF5, LIGO_LW `sngl_inspiral` and CSV, told apart by content."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from igwn_ligolw import ligolw

from chirpforge.errors import InputError
from chirpforge.io.hdf5 import opened
from chirpforge.io.kinds import FileKind, kind_of
from chirpforge.io.ligolw import PlainHandler, load_document
from chirpforge.io.text import COMMENT_MARK, plain_number_text, read_text
from chirpforge.progress import log
from chirpforge.spec import MAX_LISTED_TEMPLATES

NUMBERS = "mass1", "mass2", "spin1z", "spin2z", "f_lower"
# These would change a waveform, and templates have no place for them.
UNSUPPORTED = "spin1x", "spin1y", "spin2x", "spin2y", "lambda1", "lambda2", "eccentricity"
_COLUMNS = (*NUMBERS, *UNSUPPORTED, "approximant")
_OTHER_NAMES = {
    "alpha6": "f_lower",  # where PyCBC keeps it in LIGO_LW
    "waveform": "approximant",  # as in a build's templates.csv
    "flow": "f_lower",
    "fmin": "f_lower",
    "m1": "mass1",
    "m2": "mass2",
    "s1z": "spin1z",
    "s2z": "spin2z",
    "chi1": "spin1z",
    "chi2": "spin2z",
}
_COMMENT = re.compile(rf'^\s*{COMMENT_MARK}.*|\s{COMMENT_MARK}[^"]*$')

_Columns = list[tuple[str, Sequence[Any]]]  # each with its name in the file


@dataclass(frozen=True)
class BankRow:
    place: str  # as the user would look for it
    values: dict[str, Any]  # floats, or else the text as it stands. Empty cells are left out.


def read_bank(path: Path) -> list[BankRow]:
    """Columns that are not in NUMBERS or UNSUPPORTED, or `approximant`, are not read."""
    kind, lines = kind_of(path), list[int]()
    if kind is FileKind.HDF5:
        columns = _hdf5_columns(path)
    elif kind is FileKind.XML:
        columns = _ligolw_columns(path)
    elif kind is FileKind.TEXT:
        columns, lines = _csv_columns(path)
    else:
        raise InputError(f"{path} is {kind.value}, and a bank should be HDF5, LIGO_LW or CSV")

    known: dict[str, Sequence[Any]] = {}
    for given, cells in columns:
        if (name := _column_name(given)) in known:
            raise InputError(f"{path} has two columns for {name}")
        if name:
            known[name] = cells
        elif given.strip().lower().startswith("spin"):
            log.warning("%s: the column %s is not read, unlike spin1z and spin2z", path, given)
        elif kind is FileKind.TEXT and (near := get_close_matches(given.lower(), _COLUMNS, 1, 0.8)):
            log.warning("%s: the column %s is not read. Did you mean %s?", path, given, near[0])
    if missing := [name for name in ("mass1", "mass2") if name not in known]:
        raise InputError(f"{path} has no column {' or '.join(missing)}")
    if len(lengths := {len(cells) for cells in known.values()}) > 1:
        raise InputError(f"{path} has columns of different lengths: {sorted(lengths)}")
    if lengths == {0}:
        raise InputError(f"{path} has no templates")
    return [
        BankRow(
            f"row {index}" + (f" (line {lines[index]})" if lines else ""),
            {name: cell for name, cell in zip(known, cells, strict=True) if cell not in (None, "")},
        )
        for index, cells in enumerate(zip(*known.values(), strict=True))
    ]


def _column_name(given: str) -> str | None:
    """In any letter case, with or without underscores, and with any unit in brackets."""

    def bare(name: str) -> str:
        return re.sub(r"[(\[].*|[\W_]", "", name.lower())

    names = {bare(name): name for name in _COLUMNS} | _OTHER_NAMES
    return names.get(bare(given))


def _check_count(path: Path, rows: int) -> None:
    if rows > MAX_LISTED_TEMPLATES:
        raise InputError(f"{path} is over the limit of {MAX_LISTED_TEMPLATES:,} templates")


def _hdf5_columns(path: Path) -> _Columns:
    with opened(path) as file:
        wanted = {name: file[name] for name in file if _column_name(str(name))}
        for name, data in wanted.items():
            if not _is_column(data):
                raise InputError(f"{path}: {name} should hold one value for each row")
            _check_count(path, len(data))
        return [
            (name, (data.asstr() if h5py.check_string_dtype(data.dtype) else data)[()].tolist())
            for name, data in wanted.items()
        ]


def _is_column(data: Any) -> bool:
    if not isinstance(data, h5py.Dataset) or data.ndim != 1:
        return False
    return data.dtype.kind in "fiu" or bool(h5py.check_string_dtype(data.dtype))


def _ligolw_columns(path: Path) -> _Columns:
    text: list[str] = []

    class Handler(PlainHandler):
        def characters(self, content: str) -> None:
            if getattr(self.current.parentNode, "Name", None) == "sngl_inspiral":
                text.append(content)
            super().characters(content)

    document = load_document(path, Handler)
    tables = ligolw.Table.getTablesByName(document, "sngl_inspiral")
    if len(tables) != 1:
        raise InputError(f"{path} has {len(tables)} sngl_inspiral tables, and a bank has one")
    _check_count(path, len(tables[0]))
    # The library drops a last row that is short of values, without a word.
    if sum(bool(line.strip()) for line in "".join(text).splitlines()) > len(tables[0]):
        raise InputError(f"{path}: a row of its sngl_inspiral table is short of values")
    columns: _Columns = []
    for name, kind in zip(tables[0].columnnames, tables[0].columntypes, strict=True):
        if _column_name(name):
            cells = [getattr(row, name) for row in tables[0]]
            if kind == "real_4":  # the text is a float32, written with just enough digits
                cells = [cell and float(np.float32(cell)) for cell in cells]
            columns.append((name, cells))
    return columns


def _csv_columns(path: Path) -> tuple[_Columns, list[int]]:
    """Also the line of each row."""
    lines = read_text(path, strict=False).rstrip("\x1a").split("\n")
    first, delimiter, names = _header(path, lines)
    _check_count(path, sum(line[:1] not in ("", "#") for line in lines[first:]))
    rows, numbers = [], []
    reader = _reader([_COMMENT.sub("", line) for line in lines[first:]], delimiter, strict=True)
    try:
        for cells in reader:
            cells = [cell.strip() for cell in cells]
            if not any(cells):
                continue
            line = first + reader.line_num
            if any(cells[len(names) :]) or len(cells) < len(names):
                raise InputError(
                    f"{path}, line {line}: there are {len(cells)} values for {len(names)} columns"
                )
            rows.append(cells)
            numbers.append(line)
    except csv.Error as error:
        raise InputError(f"{path}, line {first + reader.line_num}: {error}") from None
    return [(name, [_cell(row[i]) for row in rows]) for i, name in enumerate(names)], numbers


def _header(path: Path, lines: list[str]) -> tuple[int, str, list[str]]:
    """Its line number, the delimiter and the names. Titles above it may name the masses too."""
    found = None
    for number, line in enumerate(lines, 1):
        bare = re.sub(r"\(.*?\)|\[.*?\]", "", line[:10_000]).lstrip("# ")  # without units
        for delimiter in ",;\t| ":
            names: list[str] = next(_reader([bare], delimiter, strict=False), [])
            if {"mass1", "mass2"} <= set(map(_column_name, names)):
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


def _cell(text: str) -> float | str:
    """A comma that has not parted two columns is a decimal mark: no value here is in thousands."""
    number = plain_number_text(text).strip().replace(",", ".")
    return float(number) if re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", number) else text
