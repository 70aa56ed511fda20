"""Reads strain from HDF5 as GWOSC (the open data centre), GWpy and PyCBC save it."""

import io
import re
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from functools import partial
from pathlib import Path

import h5py
import numpy as np

from chirpforge.arrays import Reals
from chirpforge.errors import InputError
from chirpforge.io import hdf5
from chirpforge.io.channels import Channel, detector_of
from chirpforge.io.series import quality
from chirpforge.io.series.base import CHUNK, Series, exact_time, rate_of, sanitised

_GWOSC_DATASET = "strain/Strain"
# GWOSC, GWpy and PyCBC, in that order, use these attributes for the spacing and the start.
_TIMING = {"Xspacing": "Xstart", "dx": "x0", "delta_t": "start_time"}
_SEGMENT = re.compile(r"(?:(.*)/)?[0-9]+(?:[-_.][0-9]+)?")  # such as H1/1238166018
# Beside each of its masks, GWOSC lists the names of the bits in this dataset.
_BIT_NAMES = {quality.QUALITY_MASK: "DQShortnames", quality.INJECTION_MASK: "InjShortnames"}


def hdf5_series(path: Path, channel: Channel) -> list[Series]:
    """Return one series for each segment of the wanted channel. Most files have only one."""
    with hdf5.opened(path) as file:
        found = _candidates(file)
        if not found:
            raise InputError(
                f"{path} is not strain: it has no dataset {_GWOSC_DATASET}, as GWOSC's files do, "
                "and no time series as GWpy or PyCBC saves one"
            )
        channels = _by_channel(found, channel.name)
        name = channel.choose(path, list(channels))
        segments = [_series(path, dataset, name) for dataset in channels[name]]
        start = min(segment.start or Fraction(0) for segment in segments)
        bad = quality.bad_spans(_mask(path, file, quality.QUALITY_MASK, name, start))
        injections = quality.injection_spans(_mask(path, file, quality.INJECTION_MASK, name, start))
        return [replace(segment, bad_spans=bad, injections=injections) for segment in segments]


def strain_bytes(strain: Reals, start: float, sample_rate: int) -> bytes:
    """Return the contents of an HDF5 file that holds this strain in GWOSC's layout."""
    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as file:
        dataset = file.create_dataset(_GWOSC_DATASET, data=strain)
        dataset.attrs.update(Xstart=start, Xspacing=1 / sample_rate)
    return buffer.getvalue()


def _candidates(file: h5py.File) -> dict[str, h5py.Dataset]:
    if isinstance(dataset := file.get(_GWOSC_DATASET), h5py.Dataset):
        detector = file.get("meta/Detector")
        named = isinstance(detector, h5py.Dataset) and detector.shape == ()
        return {hdf5.as_text(detector[()]) if named else _GWOSC_DATASET: dataset}
    found = hdf5.datasets(file, lambda dataset: any(key in dataset.attrs for key in _TIMING))
    # In a file that has floating-point series, the integer ones are data-quality flags.
    return {name: data for name, data in found.items() if data.dtype.kind == "f"} or found


def _by_channel(
    found: dict[str, h5py.Dataset], wanted: str | None
) -> dict[str, list[h5py.Dataset]]:
    """Gather the datasets that are segments of one channel, unless one is wanted by its name."""
    if wanted in found:
        return {wanted: [found[wanted]]}
    channels: dict[str, list[h5py.Dataset]] = {}
    for name, dataset in found.items():
        if segment := _SEGMENT.fullmatch(hdf5.as_text(dataset.name).lstrip("/")):
            name = hdf5.label(segment[1] or "/", dataset)
        channels.setdefault(name, []).append(dataset)
    return channels


def _series(path: Path, dataset: h5py.Dataset, name: str) -> Series:
    hdf5.check_real_vector(path, dataset)
    if (unit := hdf5.as_text(dataset.attrs.get("xunit"))) not in ("", "s"):
        raise InputError(f"{path} is not strain: the axis of {name} is in {unit}, not seconds")
    start, spacing = _timing(path, dataset)
    chunks = partial(_chunks, path, dataset.name, hdf5.scale_factor(path, dataset) or 1)
    rate = rate_of(path, spacing)
    return Series(path, start, rate, len(dataset), detector_of(name), chunks, channel=name)


def _timing(path: Path, dataset: h5py.Dataset) -> tuple[Fraction, float]:
    """Return a dataset's GPS start and the seconds between its samples."""
    key = next((key for key in _TIMING if key in dataset.attrs), "Xspacing")
    spacing = hdf5.number_attribute(path, dataset, key)
    return exact_time(hdf5.number_attribute(path, dataset, _TIMING[key])), spacing


def _mask(
    path: Path, file: h5py.File, kind: str, name: str, start: Fraction
) -> quality.Mask | None:
    """Return the channel's mask of this kind. Unless it says otherwise, it begins at `start`."""
    datasets = hdf5.datasets(file, lambda dataset: True)
    if not (mask_name := quality.find_mask(kind, list(datasets), name)):
        return None
    dataset, spacing = datasets[mask_name], 1.0
    hdf5.check_real_vector(path, dataset)
    if any(key in dataset.attrs for key in _TIMING):
        start, spacing = _timing(path, dataset)
    if spacing <= 0:
        raise InputError(f"{path}: {dataset.name} should have a positive spacing")
    listed = dataset.parent.get(_BIT_NAMES[kind], ())
    bit_names = [hdf5.as_text(bit_name).strip() for bit_name in listed]
    words = np.nan_to_num(dataset[()]).astype(np.int64)
    return quality.Mask(words, start, exact_time(spacing), bit_names)


def _chunks(path: Path, name: str, scale: float) -> Iterator[Reals]:
    with hdf5.opened(path) as file:
        dataset = file[name]
        # Smaller reads would decompress each stored chunk many times.
        size = max(CHUNK, *dataset.chunks or [0])
        for first in range(0, len(dataset), size):
            yield sanitised(dataset[first : first + size]) / scale
