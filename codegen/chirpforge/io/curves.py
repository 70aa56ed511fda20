"""Noise curves in text files: a column of frequencies, and one or more of values."""

import re
from pathlib import Path

import numpy as np

from chirpforge.arrays import Reals
from chirpforge.errors import InputError
from chirpforge.io.text import plain_number_text, read_text
from chirpforge.physics.noise import NoiseCurve, usable_curve

# Real detectors' ASDs lie in the first range and their PSDs in the second, with room to spare.
_ASD_LIKE = (1e-27, 1e-16)
_PSD_LIKE = (1e-54, 1e-32)


def read_curve(
    path: Path, band: tuple[float, float], column: int | None, *, amplitude: bool
) -> NoiseCurve:
    """`column` counts from 1, which is the frequency."""
    table = _read_table(path)
    columns = table.shape[1]
    if (column is None and columns > 2) or (column or 2) > columns:
        raise InputError(
            f"{path} has {columns} columns: set detector.column to the one that holds the noise, "
            f"from 2 to {columns}"
        )
    table = table[::-1] if np.median(np.diff(table[:, 0])) < 0 else table
    frequency, values = table[:, 0], table[:, (column or 2) - 1]
    in_order = np.isfinite(frequency) & (frequency >= np.maximum.accumulate(frequency))
    if not in_order.all():
        raise InputError(
            f"{path}: the first column should hold frequencies in order, and "
            f"{frequency[~in_order][0]:g} is out of place"
        )
    try:
        curve = usable_curve(frequency, values * np.abs(values) if amplitude else values, band)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    typical = np.median(curve.at(np.geomspace(*band))) ** (0.5 if amplitude else 1)
    low, high = _PSD_LIKE if amplitude else _ASD_LIKE
    if low < typical < high:
        right = "a PSD: give it as detector.psd" if amplitude else "an ASD: give it as detector.asd"
        raise InputError(f"{path} has values near {typical:.1e}, so it looks like {right}")
    return curve


def _read_table(path: Path) -> Reals:
    rows: list[list[float]] = []
    # Titles may be in any code page. A damaged character in a number still fails as a number.
    for number, line in enumerate(read_text(path, errors="replace").split("\n"), 1):
        fields = _fields(line)
        if not fields:
            continue
        try:
            row = [float(field) for field in fields]
        except ValueError:
            row = []
        if len(row) < 2 and not rows and not _looks_like_data(fields):
            continue  # a title or a header
        if len(row) < 2 or (rows and len(row) != len(rows[0])):
            wanted = len(rows[0]) if rows else "two or more"
            raise InputError(
                f"{path}, line {number}: expected {wanted} numbers, found {line[:80]!r}"
            )
        rows.append(row)
    if len(rows) < 2:
        raise InputError(f"{path} has no table of frequencies and values")
    return np.array(rows)


def _fields(line: str) -> list[str]:
    """Commas are decimal marks only where something else parts the columns."""
    line = re.sub(r"[#%].*|[\"']", "", plain_number_text(line)).strip(" \t,;\x1a")
    spaced = line.split()
    if ";" in line or (len(spaced) > 1 and not any(f[0] == "," or f[-1] == "," for f in spaced)):
        return [field.replace(",", ".") for field in re.split(r"\s*;\s*|\s+", line)]
    return [field.strip() for field in line.split(",")] if line.strip() else []


def _looks_like_data(fields: list[str]) -> bool:
    """So that a damaged first row is reported, and not skipped as a header."""
    starts_with_number = len(fields) > 1 and re.fullmatch(r"[-+]?[\d.]+", fields[0])
    return bool(starts_with_number or any(re.fullmatch(r"[\d.]+[eE][-+]\d+", f) for f in fields))
