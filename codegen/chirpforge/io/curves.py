"""Reads a detector's noise curve from text, .npy, LIGO_LW XML, or PyCBC's or GWpy's HDF5.

A curve is a power spectral density (PSD) or its square root, an amplitude spectral density (ASD).
"""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from igwn_ligolw import ligolw

from chirpforge.arrays import Reals
from chirpforge.errors import InputError
from chirpforge.io import hdf5
from chirpforge.io.channels import Channel, detector_of
from chirpforge.io.curve_units import SCALE_NAME, checked_scale, in_strain_units
from chirpforge.io.kinds import FileKind, kind_of
from chirpforge.io.ligolw import DAMAGE, load_document
from chirpforge.io.npy import mapped_array
from chirpforge.io.tables import TextTable
from chirpforge.physics.noise import NoiseCurve, usable_curve
from chirpforge.progress import log

MAX_POINTS = 2**24
_PYCBC_NO_DETECTOR = "P1"  # PyCBC gives a curve this label in XML if it is told no detector.
_PYCBC_CUTOFF = "low_frequency_cutoff"  # Below this, PyCBC's curves are of high-passed strain.
_STATED_SCALE = re.compile(rf"{SCALE_NAME}\W+?(-?\d+(?:[.,]\d*)?(?:e[-+]?\d+)?)( *[*^])?", re.I)


@dataclass(frozen=True)
class _SavedCurve:
    frequency: Reals
    values: Reals
    scale: float | None = None  # the factor on strain, if the file states one
    cutoff: float = 0.0  # the lowest frequency that the file vouches for
    is_psd: bool = False  # This is set where the format rules out an ASD.


def read_curve(
    path: Path,
    band: tuple[float, float],
    column: int | None,
    channel: str | None = None,
    *,
    amplitude: bool,
) -> NoiseCurve:
    """Read a curve that covers `band`, in Hz. The file holds an ASD if `amplitude`, or else a PSD.

    `column` picks the noise from a table's columns, counting from 1. `channel` picks a detector.
    """
    kind = kind_of(path)
    if kind is FileKind.TEXT:
        saved = _text_curve(path, column, channel)
    elif kind is FileKind.NPY:
        saved = _npy_curve(path, column)
    elif kind not in (FileKind.HDF5, FileKind.XML):
        raise InputError(f"{path} is {kind.value}, and a curve should be text, .npy, XML or HDF5")
    elif column is not None:
        raise InputError(f"{path} is {kind.value}, and detector.column is only for text and .npy")
    else:
        saved = (_hdf5_curve if kind is FileKind.HDF5 else _ligolw_curve)(path, Channel(channel))
    if amplitude and saved.is_psd:
        raise InputError(
            f"{path} is from PyCBC's pipeline, so it looks like a PSD: give it as detector.psd in "
            "a spec, or as --psd"
        )
    frequency, values = _in_rising_order(path, saved.frequency, saved.values)
    try:
        with np.errstate(over="ignore"):
            curve = usable_curve(frequency, values * np.abs(values) if amplitude else values, band)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if band[0] < saved.cutoff:
        log.warning(
            "%s says that it holds only from %g Hz, and f_low is %g Hz, so the design may trust "
            "frequencies that are noisier than it shows",
            *(path, saved.cutoff, band[0]),
        )
    return in_strain_units(path, curve, band, saved.scale, amplitude=amplitude)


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


def _column_error(path: Path, choices: dict[str, int]) -> InputError:
    listed = [f"{n}" + f" ({name})" * (name != str(n)) for name, n in choices.items()]
    return InputError(
        f"{path} has {len(choices) + 1} columns: set detector.column in a spec, or --column, to "
        f"the one that holds the noise: {' or '.join(listed[:100])}"
    )


def _text_curve(path: Path, column: int | None, channel: str | None) -> _SavedCurve:
    table = TextTable(path, min_columns=2)
    names, axis = table.names, table.axis_column(r"f|freq.*")
    others = {name: n for n, name in enumerate(names, 1) if n != axis + 1}
    if column is None and (table.columns == 2 or (channel and not names[1].isdigit())):
        column = others[Channel(channel).choose(path, list(others))]
    if column is None or column not in others.values():
        raise _column_error(path, others)
    held, wanted = detector_of(names[column - 1]), detector_of(channel)
    if held and wanted and held != wanted:
        raise InputError(f"{path}: column {column} holds {held}, and the channel is {channel}")
    parts, points = [], 0
    for rows in table.chunks():
        parts.append(rows.values[:, [axis, column - 1]])
        _check_size(path, points := points + len(rows.lines))
    frequency, values = np.concatenate(parts).T
    return _SavedCurve(frequency, values, _scale_in_titles(table))


def _scale_in_titles(table: TextTable) -> float | None:
    if not (stated := _STATED_SCALE.search("\n".join(table.titles))):
        return None
    if stated[2]:
        raise InputError(f"{table.path}: write {SCALE_NAME} as one number, such as 5.902958e20")
    return checked_scale(table.path, float(stated[1].replace(",", ".")))


def _npy_curve(path: Path, column: int | None) -> _SavedCurve:
    array = mapped_array(path)
    if array.dtype.kind not in "fiu" or array.ndim != 2 or min(array.shape) < 2:
        raise InputError(
            f"{path} holds {array.dtype} of shape {array.shape}, and a curve should be two "
            "columns of real numbers, for frequencies and values"
        )
    columns = array if len(array) < array.shape[1] else array.T
    _check_size(path, columns.shape[1])
    if not (column or len(columns) == 2) or (column or 2) > len(columns):
        raise _column_error(path, {str(n): n for n in range(2, len(columns) + 1)})
    frequency, values = np.array(columns[[0, (column or 2) - 1]], np.float64)
    return _SavedCurve(frequency, values)


def _hdf5_curve(path: Path, channel: Channel) -> _SavedCurve:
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
        frequency = first + step * np.arange(len(dataset), dtype=np.float64)
        values, scale = dataset[()].astype(np.float64), hdf5.scale_factor(path, dataset)
        has_cutoff = isinstance(file.attrs.get(_PYCBC_CUTOFF), np.number)
        cutoff = hdf5.number_attribute(path, file, _PYCBC_CUTOFF) if has_cutoff else 0.0
        is_psd = "delta_f" in dataset.attrs and scale not in (None, 1)
    return _SavedCurve(frequency, values, scale, cutoff, is_psd)


def _ligolw_curve(path: Path, channel: Channel) -> _SavedCurve:
    elements = load_document(path).getElementsByTagName(ligolw.LIGO_LW.tagName)
    series = [e for e in elements if getattr(e, "Name", "").endswith("FrequencySeries")]
    if not series:
        raise InputError(f"{path} holds no frequency series in LIGO_LW XML")
    try:
        found: dict[str, tuple[dict[str, Any], Any]] = {}
        for element in series:
            params = {p.Name: p.value for p in element.getElementsByTagName(ligolw.Param.tagName)}
            (array,) = element.getElementsByTagName(ligolw.Array.tagName)
            name = str(params.get("instrument", array.Name)).strip()
            found[f"{name}/{len(found)}" if name in found else name] = params, array
        is_unlabelled = list(found) == [_PYCBC_NO_DETECTOR]
        params, array = found[(Channel() if is_unlabelled else channel).choose(path, list(found))]
        _, values = np.asarray(array.array, np.float64)
        _check_size(path, len(values))
        axis = array.getElementsByTagName(ligolw.Dim.tagName)[0]
        first = float(params.get("f0", getattr(axis, "Start", 0)))
        frequency = first + float(axis.Scale) * np.arange(len(values), dtype=np.float64)
        scale = checked_scale(path, float(params[SCALE_NAME])) if SCALE_NAME in params else None
        return _SavedCurve(frequency, values, scale)
    except DAMAGE as error:
        raise InputError(f"{path} holds no real series as LALSuite writes one: {error}") from None
