"""Complex SNR as HDF5, from a stream of any length."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path

import h5py
import numpy as np

from chirpforge.arrays import Complexes, Reals
from chirpforge.errors import InputError
from chirpforge.io.atomic import replacing

_CHUNK_TEMPLATES = 32


class SnrWriter:
    """Writes whole chunks, since a short block would otherwise be scattered over the file."""

    def __init__(self, dataset: h5py.Dataset) -> None:
        self._dataset, self._filled = dataset, 0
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


@contextlib.contextmanager
def snr_file(
    path: Path,
    templates: Sequence[int],
    chunk: int,
    t0: float,
    dt: float,
    time_offset: Reals,
    phase_offset: Reals,
) -> Iterator[SnrWriter]:
    """Open an SNR file, which takes its name only once it is complete.

    `chunk` is the length of HDF5's chunks. Sample m stands for a coalescence at
    `t0 + m * dt + time_offset`. Each offset has a value for each of `templates`.
    """
    _check_replaceable(path)
    rows = len(templates)
    with replacing(path) as temporary:
        # Without a cache, a full disk ends the run as soon as it happens.
        file = h5py.File(temporary, "w", rdcc_nbytes=0)
        try:
            file["templates"] = templates
            file["time_offset"], file["phase_offset"] = time_offset, phase_offset
            shapes = {"maxshape": (rows, None), "chunks": (min(rows, _CHUNK_TEMPLATES), chunk)}
            dataset = file.create_dataset("snr", (rows, 0), np.complex128, **shapes)
            for holder in (file, dataset):
                holder.attrs.update(dt=dt, t0=t0)
            yield (writer := SnrWriter(dataset))
            writer.flush()
        finally:
            try:
                file.close()
            except RuntimeError as error:  # This is how h5py reports a failed final write.
                raise InputError(f"{path} could not be written: {error}") from None


def _check_replaceable(path: Path) -> None:
    """Refuse to replace any file but an earlier SNR file or an empty one."""
    if not path.is_file() or path.stat().st_size == 0:
        return
    with contextlib.suppress(OSError), h5py.File(path) as file:
        if "snr" in file and set(file) <= {"snr", "templates", "time_offset", "phase_offset"}:
            return
    raise InputError(f"{path} exists and is not an SNR file: write the SNR to another file")
