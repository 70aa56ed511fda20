"""Picks the reader for a strain file, and adds what the file's name says about it."""

import re
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

from chirpforge.errors import InputError
from chirpforge.io.channels import Channel, detector_of
from chirpforge.io.kinds import FileKind, kind_of
from chirpforge.io.series.base import Series
from chirpforge.io.series.frames import frame_series
from chirpforge.io.series.hdf5 import hdf5_series
from chirpforge.io.series.npy import npy_series
from chirpforge.io.series.text import text_series
from chirpforge.progress import log

# By convention, files are named OBSERVATORY-DESCRIPTION-START-DURATION, with a GPS start.
_STANDARD_NAME = re.compile(r"[A-Z]+-(\w+)-([0-9]{9,10})-([0-9]{1,7})\..*")
_READERS = {
    FileKind.HDF5: hdf5_series,
    FileKind.FRAME: frame_series,
    FileKind.NPY: npy_series,
    FileKind.TEXT: text_series,
}


def read_series(path: Path, channel: Channel, file_rate: float | None) -> list[Series]:
    """Return the series in one file. `file_rate` is the sample rate that the user gave, if any."""
    if path.is_dir():
        raise InputError(f"{path} is a folder: name the strain files in it")
    if not path.is_file():
        raise InputError(f"there is no strain file {path}")
    if (kind := kind_of(path)) not in _READERS:
        raise InputError(f"{path} is {kind.value}, and strain should be HDF5, frames, text or .npy")
    return [_with_name_details(series, file_rate) for series in _READERS[kind](path, channel)]


def _with_name_details(series: Series, file_rate: float | None) -> Series:
    """Fill in a missing start, rate and detector from a name like H-H1_STRAIN-1126259446-32.npy.

    The name is believed only if its duration agrees with the number of samples.
    """
    parts = _STANDARD_NAME.fullmatch(series.path.name)
    if not parts or series.start is not None:
        return series
    rate, seconds = series.sample_rate or file_rate, int(parts[3])
    if rate is None and seconds and series.length % seconds == 0:
        rate = series.length // seconds
    if rate is None or rate * seconds != series.length:
        return series
    log.warning("%s: going by its name, this starts at %s, at %d Hz", series.path, parts[2], rate)
    detector = series.detector or detector_of(parts[1])
    return replace(series, start=Fraction(parts[2]), sample_rate=int(rate), detector=detector)
