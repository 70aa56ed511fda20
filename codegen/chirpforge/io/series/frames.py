"""Reads strain from frame files (.gwf), the observatories' format, one whole frame at a time."""

import contextlib
from collections.abc import Iterator
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any

import lal
import lalframe

from chirpforge.arrays import Reals
from chirpforge.errors import InputError
from chirpforge.io.channels import Channel, detector_of
from chirpforge.io.series.base import CHUNK, Series, rate_of

MAX_FRAME_SAMPLES = 2**28
_TYPES = {lal.D_TYPE_CODE: "REAL8", lal.S_TYPE_CODE: "REAL4"}
_CHECKSUM_FLAG = 39  # the byte of the header that says whether the file has checksums


def frame_series(path: Path, channel: Channel) -> list[Series]:
    """Return one series for each frame in the file."""
    with path.open("rb") as raw:
        has_checksums = any(raw.read(_CHECKSUM_FLAG + 1)[_CHECKSUM_FLAG:])
    with _opened(path) as file:
        if has_checksums and not lalframe.FrFileCksumValid(file):
            raise RuntimeError("its checksum is wrong")
    with _opened(path) as file:
        name = channel.choose(path, _channels(path))
        if not (kind := _TYPES.get(lalframe.FrFileQueryChanType(file, name, 0))):
            raise InputError(f"{path}: {name} is not strain, which is in floating point")
        series = []
        for frame in range(lalframe.FrFileQueryNFrame(file)):
            length = lalframe.FrFileQueryChanVectorLength(file, name, frame)
            if length > MAX_FRAME_SAMPLES:
                raise InputError(
                    f"{path} has a frame of {length:,} samples, and the limit is "
                    f"{MAX_FRAME_SAMPLES:,}: split it"
                )
            metadata = getattr(lalframe, f"FrFileRead{kind}TimeSeriesMetadata")(file, name, frame)
            start, rate = Fraction(metadata.epoch.ns(), 10**9), rate_of(path, metadata.deltaT)
            chunks = partial(_chunks, path, name, kind, frame)
            series.append(Series(path, start, rate, length, detector_of(name), chunks))
    return series


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[Any]:
    level = lal.GetDebugLevel()
    lal.ClobberDebugLevel(0)  # Otherwise LAL prints each error as well as raising it.
    try:
        yield lalframe.FrFileOpenURL(str(path.absolute()))
    except RuntimeError as error:
        raise InputError(f"{path} is a damaged frame file, or is cut short: {error}") from None
    except TypeError:
        raise InputError(f"LALFrame cannot open {path}, whose name is not UTF-8") from None
    finally:
        lal.ClobberDebugLevel(level)


def _channels(path: Path) -> list[str]:
    """Return the file's channel names, leaving out quality masks unless there is nothing else."""
    file = lalframe.FrameUFrFileOpen(str(path.absolute()), "r")
    contents = lalframe.FrameUFrTOCRead(file)
    names = [
        getattr(lalframe, f"FrameUFrTOCQuery{kind}Name")(contents, index)
        for kind in ("Proc", "Adc", "Sim")
        for index in range(getattr(lalframe, f"FrameUFrTOCQuery{kind}N")(contents))
    ]
    if not names:
        raise InputError(f"{path} holds no channels")
    return [name for name in names if not name.upper().endswith("MASK")] or names


def _chunks(path: Path, name: str, kind: str, frame: int) -> Iterator[Reals]:
    with _opened(path) as file:
        series = getattr(lalframe, f"FrFileRead{kind}TimeSeries")(file, name, frame)
    for first in range(0, series.data.length, CHUNK):
        yield series.data.data[first : first + CHUNK].copy()
