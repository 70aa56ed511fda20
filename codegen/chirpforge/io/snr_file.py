"""Complex SNR as HDF5, from a stream of any length."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from pathlib import Path

import h5py
import numpy as np

from chirpforge.arrays import Complexes, Reals
from chirpforge.errors import InputError
from chirpforge.io.atomic import check_file, replacing
from chirpforge.io.hdf5_output import hdf5_output

_CHUNK_TEMPLATES = 32


class SnrWriter:
    """Writes whole chunks, since a short block would otherwise be scattered over the file."""

    def __init__(self, dataset: h5py.Dataset, check_written: Callable[[], None]) -> None:
        self._dataset, self._check_written, self._filled = dataset, check_written, 0
        self._pending = np.zeros((len(dataset), dataset.chunks[1]), np.complex128)

    def add(self, snr: Complexes) -> None:
        while count := min(snr.shape[1], self._pending.shape[1] - self._filled):
            self._pending[:, self._filled : self._filled + count] = snr[:, :count]
            self._filled, snr = self._filled + count, snr[:, count:]
            if self._filled == self._pending.shape[1]:
                self.flush()

    def flush(self) -> None:
        done = self._dataset.shape[1]
        self._dataset.resize(done + self._filled, axis=1)
        self._dataset[:, done:] = self._pending[:, : self._filled]
        self._filled = 0
        self._check_written()


@contextlib.contextmanager
def snr_file(
    path: Path,
    templates: Sequence[int],
    chunk: int,
    t0: Fraction,
    dt: float,
    time_offset: Reals,
    phase_offset: Reals,
) -> Iterator[SnrWriter]:
    """Open an SNR file, which takes its name only once it is complete.

    `chunk` is the length of HDF5's chunks. Sample m stands for a coalescence at
    `t0 + m * dt + time_offset`. Each offset has a value for each of `templates`.
    """
    check_snr_path(path)
    rows = len(templates)
    with replacing(path) as temporary, hdf5_output(temporary) as (file, check_written):
        file["templates"] = templates
        file["time_offset"], file["phase_offset"] = time_offset, phase_offset
        shapes = {"maxshape": (rows, None), "chunks": (min(rows, _CHUNK_TEMPLATES), chunk)}
        dataset = file.create_dataset("snr", (rows, 0), np.complex128, **shapes)
        for holder in (file, dataset):
            holder.attrs.update(dt=dt, t0=float(t0))
        # A float holds a GPS time only to about 100 ns.
        file.attrs["t0_seconds"], file.attrs["t0_nanoseconds"] = divmod(round(t0 * 10**9), 10**9)
        yield (writer := SnrWriter(dataset, check_written))
        writer.flush()


def check_snr_path(path: Path) -> None:
    """Refuse to replace any file but an earlier SNR file or an empty one."""
    check_file(path)
    if not path.is_file() or path.stat().st_size == 0:
        return
    with contextlib.suppress(OSError), h5py.File(path) as file:
        if "snr" in file and set(file) <= {"snr", "templates", "time_offset", "phase_offset"}:
            return
    raise InputError(f"{path} exists and is not an SNR file: write the SNR to another file")
