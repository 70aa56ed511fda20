"""Presents strain files, or standard input, as one stream at the design's sample rate.

Strain is the detector's output: the relative change in the length of its arms.
"""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import islice
from pathlib import Path

import numpy as np

from chirpforge.arrays import Reals
from chirpforge.errors import InputError
from chirpforge.io.channels import Channel, detector_of
from chirpforge.io.decimation import decimated, reblocked
from chirpforge.io.series.base import CHUNK, Series, exact_time, sanitised
from chirpforge.io.series.joining import common_detector, joined_chunks, place_in_order
from chirpforge.io.series.raw import NAME, RawType, check_raw, raw_chunks
from chirpforge.io.series.readers import read_series
from chirpforge.progress import log

MAX_DECIMATION = 1024
# LIGO_LW stores GPS seconds in 32 bits. The margin is for triggers that predict a later merger.
_MAX_GPS_TIME = 2**31 - 2**18
_MAX_BLOCK = 2**20
_EMPTY = "holds no strain: it is all zeros or NaN"


@dataclass(frozen=True)
class Strain:
    """A stream of strain from one detector. Invalid samples are NaN."""

    name: str  # for messages
    start: Fraction  # GPS seconds
    sample_rate: int
    length: int  # 0 for a live stream, whose end is not known
    detector: str | None
    chunks: Callable[[], Iterator[Reals]]  # Each call on files starts again. Chunks vary in size.

    def blocks(self, size: int) -> Iterator[Reals]:
        """Yield blocks of at most `size` samples.

        Blocks are shorter at the end, when `size` would take too much memory, and when filling one
        would mean waiting for a live stream.
        """
        if not self.length:
            return (
                chunk[at : at + size]
                for chunk in self.chunks()
                for at in range(0, len(chunk), size)
            )
        return reblocked(self.chunks(), min(size, _MAX_BLOCK))

    def read(self, stop: int | None = None) -> Reals:
        """Return the first `stop` samples, or all of them."""
        stop = self.length if stop is None else stop
        return np.concatenate(list(islice(self.blocks(CHUNK), stop // CHUNK + 1)))[:stop]


def open_strain(
    paths: Path | Sequence[Path],
    sample_rate: int,
    channel: Channel | None = None,
    *,
    file_rate: float | None = None,
    start: float | str | None = None,
    timed: bool = False,
) -> Strain:
    """Check the files, and return them as one stream at `sample_rate`.

    `file_rate` and `start` are the files' sample rate and GPS start as the user gave them. Set
    `timed` if the caller reports times, so that an unknown start gets a warning.
    """
    paths, channel = [paths] if isinstance(paths, Path) else paths, channel or Channel()
    if not paths:
        raise InputError("give one or more strain files")
    given_rate = _whole_rate(file_rate)
    given_start = None if start is None else start_time(start)
    name = str(paths[0]) + f" and {len(paths) - 1} more" * (len(paths) > 1)
    found = [series for path in paths for series in read_series(path, channel, file_rate)]
    detector = common_detector(found) or detector_of(channel.name)
    rate = _common_rate(found, name, given_rate, sample_rate)
    placed = place_in_order(found, rate)
    length = placed[-1].stop * sample_rate // rate
    begins = _choose_start(name, placed[0].series.start, given_start, timed)
    _check_times(name, begins, length // sample_rate)

    def chunks() -> Iterator[Reals]:
        joined = joined_chunks(placed)
        return joined if rate == sample_rate else decimated(joined, rate // sample_rate)

    if not any(np.nan_to_num(chunk).any() for chunk in joined_chunks(placed)):
        raise InputError(f"{name} {_EMPTY}")
    if length == 0:
        raise InputError(f"{name} is shorter than one sample at {sample_rate} Hz")
    return Strain(name, begins, sample_rate, length, detector, chunks)


def live_strain(
    kind: RawType,
    sample_rate: int,
    channel: Channel,
    *,
    file_rate: float | None,
    start: float | str | None,
) -> Strain:
    """Return the raw samples on standard input as a stream, which can be read only once."""
    check_raw(kind)
    rate = _common_rate([], NAME, _whole_rate(file_rate), sample_rate)
    begins = _choose_start(NAME, None, None if start is None else start_time(start), timed=True)
    _check_times(NAME, begins, 0)

    def samples() -> Iterator[Reals]:
        empty = True
        for chunk in map(sanitised, raw_chunks(kind)):
            empty = empty and not np.nan_to_num(chunk).any()
            yield chunk
        if empty:
            raise InputError(f"{NAME} {_EMPTY}")

    def chunks() -> Iterator[Reals]:
        return samples() if rate == sample_rate else decimated(samples(), rate // sample_rate)

    return Strain(NAME, begins, sample_rate, 0, detector_of(channel.name), chunks)


def _whole_rate(rate: float | None) -> int | None:
    if rate is not None and not (1 <= rate < math.inf and rate % 1 == 0):
        raise InputError(f"the sample rate should be a whole number of hertz, not {rate}")
    return None if rate is None else int(rate)


def _check_times(name: str, start: Fraction, seconds: int) -> None:
    if not -_MAX_GPS_TIME < start < _MAX_GPS_TIME - seconds:
        raise InputError(f"{name} does not lie within {_MAX_GPS_TIME:,} s of GPS time 0")


def start_time(given: float | str) -> Fraction:
    """Parse a GPS start time exactly. A string keeps digits that a float would lose."""
    if isinstance(given, str) and re.fullmatch(r"\s*[-+]?[0-9]{1,18}(\.[0-9]{0,30})?\s*", given):
        return Fraction(given)
    if isinstance(given, str) or not math.isfinite(given):
        raise InputError(f"the start should be a GPS time such as 1187008867.25, not {given!r}")
    return exact_time(float(given))


def _common_rate(found: list[Series], name: str, given: int | None, design_rate: int) -> int:
    """Return the input's one sample rate, which must be a whole multiple of the design's."""
    stated = {series.sample_rate: series.path for series in found if series.sample_rate}
    rate = given or next(iter(stated), design_rate)
    for other, path in stated.items():
        if other != rate:
            whose = "the given sample rate is" if given else f"{stated[rate]} at"
            raise InputError(f"{path} is sampled at {other} Hz, and {whose} {rate} Hz")
    if not given and (unstated := [series.path for series in found if not series.sample_rate]):
        log.warning(
            "%s does not state its sample rate, so it is taken as %d Hz. Give it with "
            "--sample-rate, or detector.strain_sample_rate in a spec",
            *(unstated[0], rate),
        )
    if rate % design_rate or rate > MAX_DECIMATION * design_rate:
        relation = "no whole multiple of" if rate % design_rate else f"over {MAX_DECIMATION} times"
        relation = "below" if rate < design_rate else relation
        raise InputError(
            f"{name} is sampled at {rate} Hz, which is {relation} "
            f"the design's detector.sample_rate of {design_rate} Hz"
        )
    if rate > design_rate:
        log.info("decimating %s from %d Hz to %d Hz", name, rate, design_rate)
    return rate


def _choose_start(
    name: str, stated: Fraction | None, given: Fraction | None, timed: bool
) -> Fraction:
    """Return the start that the user gave, or else the one that the file states, or else 0."""
    if given is not None and stated is not None and given != stated:
        log.warning(
            "%s says that it starts at %.15g, and the given start replaces that", name, stated
        )
    if given is None and stated is None and timed:
        log.warning("%s does not state its start, so times count from 0. Give --start", name)
    return given if given is not None else stated or Fraction(0)
