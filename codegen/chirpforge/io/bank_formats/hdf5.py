"""Reads a bank from HDF5 as PyCBC saves it, with one dataset for each column."""

from pathlib import Path
from typing import Any

import h5py

from chirpforge.errors import InputError
from chirpforge.io.bank_formats.base import BankTable, ColumnNamer, check_template_count
from chirpforge.io.hdf5 import opened


def hdf5_table(path: Path, standard_name: ColumnNamer) -> BankTable:
    with opened(path) as file:
        wanted = {name: file[name] for name in file if standard_name(str(name))}
        for name, data in wanted.items():
            if not _is_column(data):
                raise InputError(f"{path}: {name} should hold one value for each row")
            check_template_count(path, len(data))
        columns = [
            (name, (data.asstr() if h5py.check_string_dtype(data.dtype) else data)[()].tolist())
            for name, data in wanted.items()
        ]
    return BankTable(columns)


def _is_column(data: Any) -> bool:
    if not isinstance(data, h5py.Dataset) or data.ndim != 1:
        return False
    return data.dtype.kind in "fiu" or bool(h5py.check_string_dtype(data.dtype))
