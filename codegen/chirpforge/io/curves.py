"""Reads a detector's noise curve from text, LIGO_LW XML, or PyCBC's or GWpy's HDF5.

A curve is a power spectral density (PSD) or its square root, an amplitude spectral density (ASD).
"""

from pathlib import Path
from typing import Any

import h5py
import numpy as np
from igwn_ligolw import ligolw

from chirpforge.arrays import Reals
from chirpforge.errors import InputError
from chirpforge.io import hdf5
from chirpforge.io.channels import Channel
from chirpforge.io.kinds import FileKind, kind_of
from chirpforge.io.ligolw import DAMAGE, load_document
from chirpforge.io.tables import TextTable
from chirpforge.physics.noise import NoiseCurve, usable_curve

MAX_POINTS = 2**24
# Real detectors' ASDs lie in the first range and their PSDs in the second, with room to spare.
_ASD_LIKE = (1e-27, 1e-16)
_PSD_LIKE = (1e-54, 1e-32)
_PYCBC_SCALE = "dynamic_range_factor"  # PyCBC's pipeline multiplies strain by this attribute.


def read_curve(
    path: Path,
    band: tuple[float, float],
    column: int | None,
    channel: str | None = None,
    *,
    amplitude: bool,
) -> NoiseCurve:
    """Read a curve that covers `band`, in Hz. The file holds an ASD if `amplitude`, or else a PSD.

    `column` picks the noise from a text file's columns, counting from 1. `channel` picks a
    detector.
    """
    kind = kind_of(path)
    if kind is FileKind.TEXT:
        frequency, values = _text_curve(path, column, channel)
    elif kind not in (FileKind.HDF5, FileKind.XML):
        raise InputError(f"{path} is {kind.value}, and a curve should be text, LIGO_LW or HDF5")
    elif column is not None:
        raise InputError(f"{path} is {kind.value}, and detector.column applies only to text")
    else:
        reader = _hdf5_curve if kind is FileKind.HDF5 else _ligolw_curve
        frequency, values = reader(path, Channel(channel))
    frequency, values = _in_rising_order(path, frequency, values)
    try:
        with np.errstate(over="ignore"):
            curve = usable_curve(frequency, values * np.abs(values) if amplitude else values, band)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    typical = np.median(curve.at(np.geomspace(*band))) ** (0.5 if amplitude else 1)
    low, high = _PSD_LIKE if amplitude else _ASD_LIKE
    if low < typical < high:
        what, key = ("a PSD", "psd") if amplitude else ("an ASD", "asd")
        raise InputError(
            f"{path} has values near {typical:.1e}, so it looks like {what}: give it as "
            f"detector.{key} in a spec, or as --{key}"
        )
    return curve


def _in_rising_order(path: Path, frequency: Reals, values: Reals) -> tuple[Reals, Reals]:
    """Reverse a curve whose frequencies fall, and refuse one whose frequencies are out of order."""
    if len(frequency) < 2:
        raise InputError(f"{path} has no table of frequencies and values")
    if np.count_nonzero(frequency[1:] < frequency[:-1]) > len(frequency) / 2 - 1 / 2:
        frequency, values = frequency[::-1], values[::-1]
    in_order = np.isfinite(frequency) & (frequency >= np.maximum.accumulate(frequency))
    if not in_order.all():
        raise InputError(
            f"{path}: the first column should hold frequencies in order, and "
            f"{frequency[~in_order][0]:g} is out of place"
        )
    return frequency, values


def _check_size(path: Path, points: int) -> None:
    if points > MAX_POINTS:
        raise InputError(f"{path} is over the limit of {MAX_POINTS:,} points in a curve")


def _text_curve(path: Path, column: int | None, channel: str | None) -> tuple[Reals, Reals]:
    table = TextTable(path, min_columns=2)
    names, axis = table.names, table.axis_column(r"f|freq.*")
    others = {name: n for n, name in enumerate(names, 1) if n != axis + 1}
    if column is None and (table.columns == 2 or (channel and not names[1].isdigit())):
        column = others[Channel(channel).choose(path, list(others))]
    if column is None or column not in others.values():
        choices = [f"{n}" + f" ({name})" * (name != str(n)) for name, n in others.items()]
        raise InputError(
            f"{path} has {table.columns} columns: set detector.column in a spec, or --column, to "
            f"the one that holds the noise: {' or '.join(choices[:100])}"
        )
    parts, points = [], 0
    for rows in table.chunks():
        parts.append(rows.values[:, [axis, column - 1]])
        _check_size(path, points := points + len(rows.lines))
    frequency, values = np.concatenate(parts).T
    return frequency, values


def _hdf5_curve(path: Path, channel: Channel) -> tuple[Reals, Reals]:
    def is_spectrum(dataset: h5py.Dataset) -> bool:
        return "delta_f" in dataset.attrs or hdf5.as_text(dataset.attrs.get("xunit")) == "Hz"

    with hdf5.opened(path) as file:
        if not (found := hdf5.datasets(file, is_spectrum)):
            raise InputError(
                f"{path} holds no spectrum as PyCBC or GWpy saves one. If it is strain, give it "
                "as detector.strain in a spec, or as --strain"
            )
        dataset = found[channel.choose(path, list(found))]
        hdf5.check_real_vector(path, dataset)
        _check_size(path, len(dataset))
        if "delta_f" in dataset.attrs:
            first, step = 0.0, hdf5.number_attribute(path, dataset, "delta_f")
        else:
            first, step = (hdf5.number_attribute(path, dataset, name) for name in ("x0", "dx"))
        values = dataset[()].astype(np.float64)
        if _PYCBC_SCALE in file.attrs:
            values /= hdf5.number_attribute(path, file, _PYCBC_SCALE) ** 2
    return first + step * np.arange(len(values), dtype=np.float64), values


def _ligolw_curve(path: Path, channel: Channel) -> tuple[Reals, Reals]:
    elements = load_document(path).getElementsByTagName(ligolw.LIGO_LW.tagName)
    series = [e for e in elements if getattr(e, "Name", "").endswith("FrequencySeries")]
    if not series:
        raise InputError(f"{path} holds no frequency series in LIGO_LW XML")
    try:
        found: dict[str, tuple[float, Any]] = {}
        for element in series:
            params = {p.Name: p.value for p in element.getElementsByTagName(ligolw.Param.tagName)}
            (array,) = element.getElementsByTagName(ligolw.Array.tagName)
            name = str(params.get("instrument", array.Name)).strip()
            found[f"{name}/{len(found)}" if name in found else name] = params.get("f0", 0), array
        first, array = found[channel.choose(path, list(found))]
        _, values = np.asarray(array.array, np.float64)
        step = float(array.getElementsByTagName(ligolw.Dim.tagName)[0].Scale)
        _check_size(path, len(values))
        return float(first) + step * np.arange(len(values), dtype=np.float64), values
    except DAMAGE as error:
        raise InputError(f"{path} holds no real series as LALSuite writes one: {error}") from None
