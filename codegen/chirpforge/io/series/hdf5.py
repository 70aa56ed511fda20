"""Reads strain from HDF5 as GWOSC (the open data centre), GWpy and PyCBC save it."""

import io
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import h5py

from chirpforge.arrays import Reals
from chirpforge.errors import InputError
from chirpforge.io import hdf5
from chirpforge.io.channels import Channel, detector_of
from chirpforge.io.series.base import CHUNK, Series, exact_time, rate_of

_GWOSC_DATASET = "strain/Strain"
# GWOSC, GWpy and PyCBC, in that order, use these attributes for the spacing and the start.
_TIMING = {"Xspacing": "Xstart", "dx": "x0", "delta_t": "start_time"}


def hdf5_series(path: Path, channel: Channel) -> list[Series]:
    with hdf5.opened(path) as file:
        found = _candidates(file)
        if not found:
            raise InputError(
                f"{path} is not strain: it has no dataset {_GWOSC_DATASET}, as GWOSC's files do, "
                "and no time series as GWpy or PyCBC saves one"
            )
        name = channel.choose(path, list(found))
        dataset = found[name]
        hdf5.check_real_vector(path, dataset)
        if (unit := hdf5.as_text(dataset.attrs.get("xunit"))) not in ("", "s"):
            raise InputError(f"{path} is not strain: the axis of {name} is in {unit}, not seconds")
        spacing = next((key for key in _TIMING if key in dataset.attrs), "Xspacing")
        rate = rate_of(path, hdf5.number_attribute(path, dataset, spacing))
        start = exact_time(hdf5.number_attribute(path, dataset, _TIMING[spacing]))
        chunks = partial(_chunks, path, dataset.name)
        return [Series(path, start, rate, len(dataset), detector_of(name), chunks)]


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


def _chunks(path: Path, name: str) -> Iterator[Reals]:
    with hdf5.opened(path) as file:
        dataset = file[name]
        # Smaller reads would decompress each stored chunk many times.
        size = max(CHUNK, *dataset.chunks or [0])
        for first in range(0, len(dataset), size):
            yield dataset[first : first + size]
