"""Template banks in files: PyCBC HDF5, LIGO_LW `sngl_inspiral` and CSV, told apart by content."""

import csv
import re
import xml.sax
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from igwn_ligolw import ligolw
from igwn_ligolw import utils as ligolw_utils

from chirpforge.errors import InputError
from chirpforge.io.text import plain_number_text, read_text
from chirpforge.progress import log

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
_COMMENT = re.compile(r'^\s*#.*|\s#[^"]*$')
_GZIP = b"\x1f\x8b"

_Columns = list[tuple[str, Sequence[Any]]]  # each with its name in the file


@dataclass(frozen=True)
class BankRow:
    place: str  # as the user would look for it
    values: dict[str, Any]  # floats, or else the text as it stands. Empty cells are left out.


def read_bank(path: Path) -> list[BankRow]:
    """Columns that are not in NUMBERS or UNSUPPORTED, or `approximant`, are not read."""
    with path.open("rb") as file:
        start = file.read(256)
    lines: list[int] = []
    if h5py.is_hdf5(path):
        columns = _hdf5_columns(path)
    elif start.startswith(_GZIP) or re.match(rb"\W*<(\?xml|!DOCTYPE|LIGO_LW)", start):
        columns = _ligolw_columns(path)
    else:
        columns, lines = _csv_columns(path)

    known: dict[str, Sequence[Any]] = {}
    for given, cells in columns:
        if (name := _column_name(given)) in known:
            raise InputError(f"{path} has two columns for {name}")
        if name:
            known[name] = cells
        elif given.strip().lower().startswith("spin"):
            log.warning("%s: the column %s is not read, unlike spin1z and spin2z", path, given)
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


def _hdf5_columns(path: Path) -> _Columns:
    try:
        with h5py.File(path) as file:
            wanted = {name: file[name] for name in file if _column_name(str(name))}
            for name, data in wanted.items():
                if not _is_column(data):
                    raise InputError(f"{path}: {name} should hold one value for each row")
            return [
                (name, (data.asstr() if h5py.check_string_dtype(data.dtype) else data)[()].tolist())
                for name, data in wanted.items()
            ]
    except (OSError, KeyError, UnicodeDecodeError) as error:
        raise InputError(f"{path} is damaged: {error}") from None


def _is_column(data: Any) -> bool:
    if not isinstance(data, h5py.Dataset) or data.ndim != 1:
        return False
    return data.dtype.kind in "fiu" or bool(h5py.check_string_dtype(data.dtype))


def _ligolw_columns(path: Path) -> _Columns:
    text: list[str] = []

    class Handler(ligolw.LIGOLWContentHandler):  # type: ignore[misc]
        def characters(self, content: str) -> None:
            if getattr(self.current.parentNode, "Name", None) == "sngl_inspiral":
                text.append(content)
            super().characters(content)

    try:
        document = ligolw_utils.load_filename(str(path), contenthandler=Handler)
    except (
        *(OSError, EOFError, ValueError, LookupError, AttributeError, TypeError, zlib.error),
        *(xml.sax.SAXException, ligolw.ElementError),
    ) as error:
        raise InputError(f"{path} is damaged, or is not LIGO_LW XML: {error}") from None
    tables = ligolw.Table.getTablesByName(document, "sngl_inspiral")
    if len(tables) != 1:
        raise InputError(f"{path} has {len(tables)} sngl_inspiral tables, and a bank has one")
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
    # Titles may be in any code page. A damaged character in a number still fails as a number.
    lines = read_text(path, errors="replace").rstrip("\x1a").split("\n")
    first, delimiter, names = _header(path, lines)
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
