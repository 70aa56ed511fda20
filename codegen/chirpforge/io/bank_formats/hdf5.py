"""Reads a bank from HDF5 as PyCBC saves it, with one dataset for each column."""

from pathlib import Path
from typing import Any

import h5py

from chirpforge.errors import InputError
from chirpforge.io.bank_formats.base import BankTable, ColumnNamer, check_template_count
from chirpforge.io.hdf5 import opened


def hdf5_table(path: Path, standard_name: ColumnNamer) -> BankTable:
    with opened(path) as file:
        items = {str(name): file.get(name) for name in file}
        for name, data in items.items():
            if standard_name(name):
                if not _is_column(data):
                    raise InputError(f"{path}: {name} should hold one value for each row")
                check_template_count(path, len(data))
        rows = {len(data) for name, data in items.items() if standard_name(name)}
        columns = {name: _cells(d) for name, d in items.items() if _is_column(d) and len(d) in rows}
        others = [name for name in items if name not in columns]
        others += [f"the attribute {name}" for name in file.attrs if standard_name(str(name))]
    return BankTable(list(columns.items()), other_items=others)


def _cells(data: h5py.Dataset) -> list[Any]:
    is_text = h5py.check_string_dtype(data.dtype)
    cells: list[Any] = (data.asstr(errors="replace") if is_text else data)[()].tolist()
    return cells


def _is_column(data: Any) -> bool:
    if not isinstance(data, h5py.Dataset) or data.ndim != 1:
        return False
    return data.dtype.kind in "fiu" or bool(h5py.check_string_dtype(data.dtype))
