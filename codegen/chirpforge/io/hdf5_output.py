"""Writes an HDF5 file so that a full disk gives the system's own error."""

import contextlib
import io
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import h5py


class _QuietFile(io.FileIO):
    """Hides a failed write from the HDF5 library, which cannot close a file cleanly after one."""

    error: OSError | None = None

    def write(self, data: Any) -> int:
        whole = memoryview(data).cast("B")
        end = self.tell() + len(whole)
        with self._noting_errors():
            rest = whole
            while rest and not self.error:
                rest = rest[os.write(self.fileno(), rest) :]
        self.seek(end)
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        with self._noting_errors():
            super().truncate(size)
        return size or 0

    def check_written(self) -> None:
        if self.error:
            raise self.error

    @contextlib.contextmanager
    def _noting_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.error = self.error or error


@contextlib.contextmanager
def hdf5_output(path: Path) -> Iterator[tuple[h5py.File, Callable[[], None]]]:
    """Yield a new file, and a function that raises OSError if any write to it has failed.

    That function is also called once the file is closed.
    """
    with _QuietFile(path, "w+") as raw:
        try:
            # Without a cache, a full disk is noticed as soon as it happens.
            with h5py.File(raw, "w", rdcc_nbytes=0) as file:
                yield file, raw.check_written
        finally:  # A failed write is the cause of any other error, such as a failure to read back.
            raw.check_written()
