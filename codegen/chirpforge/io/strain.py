"""Strain files of any form, as one stream at the design's sample rate."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import islice, pairwise
from pathlib import Path

import numpy as np

from chirpforge.arrays import Reals
from chirpforge.errors import InputError
from chirpforge.io.channels import Channel, detector_of
from chirpforge.io.decimation import decimated, reblocked
from chirpforge.io.kinds import FileKind, kind_of
from chirpforge.io.series.base import CHUNK, Series, exact_time
from chirpforge.io.series.frames import frame_series
from chirpforge.io.series.hdf5 import hdf5_series
from chirpforge.io.series.npy import npy_series
from chirpforge.io.series.raw import NAME, RawType, check_raw, raw_chunks
from chirpforge.io.series.text import text_series
from chirpforge.progress import log

LONGEST_GAP = 4096  # seconds between files
MAX_DECIMATION = 1024
_LAST_TIME = 2**31 - 2**18  # LIGO_LW has 32 bits for seconds, and early warning looks ahead
_LARGEST_STRAIN = 1e100  # the filters could overflow on more
_LARGEST_BLOCK = 2**20
_JOIN_ERROR = 0.2  # of a sample, since files round their times
_EMPTY = "holds no strain: it is all zeros or NaN"
_STANDARD_NAME = re.compile(r"[A-Z]+-(\w+)-([0-9]{9,10})-([0-9]{1,7})\..*")
_READERS = {
    FileKind.HDF5: hdf5_series,
    FileKind.FRAME: frame_series,
    FileKind.NPY: npy_series,
    FileKind.TEXT: text_series,
}


@dataclass(frozen=True)
class Strain:
    """Invalid samples are NaN."""

    name: str  # for messages
    start: Fraction  # GPS seconds
    sample_rate: int
    length: int  # 0 for a live stream, whose end is not known
    detector: str | None
    chunks: Callable[[], Iterator[Reals]]  # of any sizes, from the start each time

    def blocks(self, size: int) -> Iterator[Reals]:
        """Of that size, or less where it would take too much memory or wait for a live stream."""
        if not self.length:
            return (own[at : at + size] for own in self.chunks() for at in range(0, len(own), size))
        return reblocked(self.chunks(), min(size, _LARGEST_BLOCK))

    def read(self, stop: int | None = None) -> Reals:
        stop = self.length if stop is None else stop
        return np.concatenate(list(islice(self.blocks(CHUNK), stop // CHUNK + 1)))[:stop]


@dataclass(frozen=True)
class _Placed:
    series: Series
    first: int  # its first sample, in the stream


def open_strain(
    paths: Path | Sequence[Path],
    sample_rate: int,
    channel: Channel | None = None,
    *,
    file_rate: float | None = None,
    start: float | str | None = None,
    timed: bool = False,
) -> Strain:
    """Check the files, and give their samples at `sample_rate`.

    `file_rate` and `start` are the user's word for them. Unless `timed`, the start is of no matter.
    """
    paths, channel = [paths] if isinstance(paths, Path) else paths, channel or Channel()
    if not paths:
        raise InputError("give one or more strain files")
    given_rate = _whole_rate(file_rate)
    given_start = None if start is None else start_time(start)
    name = str(paths[0]) + f" and {len(paths) - 1} more" * (len(paths) > 1)
    found = [_named(own, file_rate) for path in paths for own in _series(path, channel)]
    detector = _common_detector(found) or detector_of(channel.name)
    rate = _common_rate(found, name, given_rate, sample_rate)
    placed = _in_order(found, rate)
    length = (placed[-1].first + placed[-1].series.length) * sample_rate // rate
    begins = _start(name, placed[0].series.start, given_start, timed)
    _check_times(name, begins, length // sample_rate)

    def chunks() -> Iterator[Reals]:
        joined = _joined(placed)
        return joined if rate == sample_rate else decimated(joined, rate // sample_rate)

    if not any(np.nan_to_num(chunk).any() for chunk in _joined(placed)):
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
    """From standard input, so it can be read only once."""
    check_raw(kind)
    rate = _common_rate([], NAME, _whole_rate(file_rate), sample_rate)
    begins = _start(NAME, None, None if start is None else start_time(start), timed=True)
    _check_times(NAME, begins, 0)

    def samples() -> Iterator[Reals]:
        empty = True
        for chunk in map(_widened, raw_chunks(kind)):
            empty = empty and not np.nan_to_num(chunk).any()
            yield chunk
        if empty:
            raise InputError(f"{NAME} {_EMPTY}")

    def chunks() -> Iterator[Reals]:
        return samples() if rate == sample_rate else decimated(samples(), rate // sample_rate)

    return Strain(NAME, begins, sample_rate, 0, detector_of(channel.name), chunks)


def _widened(samples: Reals) -> Reals:
    """To float64, since the square of float32 strain underflows. Invalid samples become NaN."""
    with np.errstate(over="ignore", invalid="ignore"):
        wide = samples.astype(np.float64)
    return np.where(np.abs(wide) < _LARGEST_STRAIN, wide, np.nan)


def _whole_rate(rate: float | None) -> int | None:
    if rate is not None and not (1 <= rate < math.inf and rate % 1 == 0):
        raise InputError(f"the sample rate should be a whole number of hertz, not {rate}")
    return None if rate is None else int(rate)


def _check_times(name: str, start: Fraction, seconds: int) -> None:
    if not -_LAST_TIME < start < _LAST_TIME - seconds:
        raise InputError(f"{name} does not lie within {_LAST_TIME:,} s of GPS time 0")


def _series(path: Path, channel: Channel) -> list[Series]:
    if path.is_dir():
        raise InputError(f"{path} is a folder: name the strain files in it")
    if not path.is_file():
        raise InputError(f"there is no strain file {path}")
    if (kind := kind_of(path)) not in _READERS:
        raise InputError(f"{path} is {kind.value}, and strain should be HDF5, frames, text or .npy")
    return _READERS[kind](path, channel)


def _named(series: Series, file_rate: float | None) -> Series:
    """With what only a standard file name tells, such as H-H1_STRAIN-1126259446-32.npy."""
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


def start_time(given: float | str) -> Fraction:
    if isinstance(given, str) and re.fullmatch(r"\s*[-+]?[0-9]{1,18}(\.[0-9]{0,30})?\s*", given):
        return Fraction(given)
    if isinstance(given, str) or not math.isfinite(given):
        raise InputError(f"the start should be a GPS time such as 1187008867.25, not {given!r}")
    return exact_time(float(given))


def _common_rate(found: list[Series], name: str, given: int | None, design: int) -> int:
    stated = {own.sample_rate: own.path for own in found if own.sample_rate}
    rate = given or next(iter(stated), design)
    for other, path in stated.items():
        if other != rate:
            whose = "the given sample rate is" if given else f"{stated[rate]} at"
            raise InputError(f"{path} is sampled at {other} Hz, and {whose} {rate} Hz")
    if not given and (silent := [own.path for own in found if not own.sample_rate]):
        log.warning(
            "%s does not state its sample rate, so it is taken as %d Hz. Give it with "
            "--sample-rate, or detector.strain_sample_rate in a spec",
            *(silent[0], rate),
        )
    if rate % design or rate > MAX_DECIMATION * design:
        relation = "no whole multiple of" if rate % design else f"over {MAX_DECIMATION} times"
        raise InputError(
            f"{name} is sampled at {rate} Hz, which is {'below' if rate < design else relation} "
            f"the design's detector.sample_rate of {design} Hz"
        )
    if rate > design:
        log.info("decimating %s from %d Hz to %d Hz", name, rate, design)
    return rate


def _common_detector(found: list[Series]) -> str | None:
    named = {own.detector: own.path for own in found if own.detector}
    if len(named) > 1:
        each = " and ".join(f"{path} holds {detector}" for detector, path in named.items())
        raise InputError(f"one stream is of one detector, but {each}")
    return next(iter(named), None)


def _in_order(found: list[Series], rate: int) -> list[_Placed]:
    """By their times, or end to end as given if they have none."""
    timeless = [own.path for own in found if own.start is None]
    if 0 < len(timeless) < len(found):
        raise InputError(f"{timeless[0]} does not state its start, so it cannot join files that do")
    found = sorted(found, key=lambda own: own.start or 0)
    placed = [_Placed(found[0], 0)]
    for before, own in pairwise(found):
        end = placed[-1].first + before.length
        first = Fraction(end) if own.start is None else (own.start - (found[0].start or 0)) * rate
        gap, pair = (round(first) - end) / rate, f"{before.path} and {own.path}"
        if gap < 0:
            raise InputError(f"{pair} overlap by {-gap:g} s: give each stretch once")
        if gap > LONGEST_GAP:
            raise InputError(f"{pair} are {gap:,.0f} s apart, and a gap may last {LONGEST_GAP} s")
        if abs(first - round(first)) > _JOIN_ERROR:
            raise InputError(f"{pair} are not a whole number of samples apart")
        if gap:
            log.warning("there is a gap of %g s between %s, which counts as invalid", gap, pair)
        placed.append(_Placed(own, round(first)))
    return placed


def _start(name: str, own: Fraction | None, given: Fraction | None, timed: bool) -> Fraction:
    if given is not None and own is not None and given != own:
        log.warning("%s says that it starts at %.15g, and the given start replaces that", name, own)
    if given is None and own is None and timed:
        log.warning("%s does not state its start, so times count from 0. Give --start", name)
    return given if given is not None else own or Fraction(0)


def _joined(placed: list[_Placed]) -> Iterator[Reals]:
    done = 0
    for piece in placed:
        for first in range(done, piece.first, CHUNK):
            yield np.full(min(CHUNK, piece.first - first), np.nan)
        done = piece.first
        for chunk in piece.series.chunks():
            yield _widened(chunk)
            done += len(chunk)
        if done != piece.first + piece.series.length:
            raise InputError(f"{piece.series.path} changed while it was being read")
