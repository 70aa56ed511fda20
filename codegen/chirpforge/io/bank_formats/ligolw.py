"""Reads a bank from the `sngl_inspiral` table of a LIGO_LW XML file."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from igwn_ligolw import ligolw

from chirpforge.errors import InputError
from chirpforge.io.bank_formats.base import BankTable, ColumnNamer, check_template_count
from chirpforge.io.ligolw import PlainHandler, load_document


def ligolw_table(path: Path, standard_name: ColumnNamer) -> BankTable:
    text: list[str] = []

    class RecordingHandler(PlainHandler):
        def characters(self, content: str) -> None:
            if getattr(self.current.parentNode, "Name", None) == "sngl_inspiral":
                text.append(content)
            super().characters(content)

    document = load_document(path, RecordingHandler)
    tables = ligolw.Table.getTablesByName(document, "sngl_inspiral")
    if len(tables) != 1:
        raise InputError(f"{path} has {len(tables)} sngl_inspiral tables, and a bank has one")
    check_template_count(path, len(tables[0]))
    # The library silently drops a last row that has too few values, so count the lines too.
    if sum(bool(line.strip()) for line in "".join(text).splitlines()) > len(tables[0]):
        raise InputError(f"{path}: a row of its sngl_inspiral table is short of values")
    columns: list[tuple[str, Sequence[Any]]] = []
    for name, kind in zip(tables[0].columnnames, tables[0].columntypes, strict=True):
        cells = [getattr(row, name) for row in tables[0]]
        # The text of a real_4 is a float32, written with just enough digits.
        if kind == "real_4" and standard_name(name):
            cells = [cell and float(np.float32(cell)) for cell in cells]
        columns.append((name, cells))
    return BankTable(columns)
