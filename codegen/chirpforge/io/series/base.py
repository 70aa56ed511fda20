"""Defines `Series`, which every strain reader returns, and the checks that the readers share."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import numpy as np

from chirpforge.arrays import Integers, Reals
from chirpforge.errors import InputError

CHUNK = 2**16  # samples
_MAX_STRAIN = 1e100  # Larger samples could overflow the filters.
_FINEST_GRID = 2**14  # Hz
# In seconds. Spreadsheets keep 15 digits, which leaves five decimals of a GPS time.
_TIME_TOLERANCE = 1.1e-5


class Span(NamedTuple):
    """A stretch of time in GPS seconds, which includes its start and not its end."""

    start: Fraction
    end: Fraction


@dataclass(frozen=True)
class EmptyFrame:
    """A frame that lacks the strain channel, as frames do while a detector is not observing."""

    path: Path
    span: Span


@dataclass(frozen=True)
class Series:
    """A stretch of evenly spaced samples in one file, which can be read in chunks."""

    path: Path
    start: Fraction | None  # GPS seconds, or None if the file does not state it
    sample_rate: int | None  # Hz, or None if the file does not state it
    length: int
    detector: str | None
    chunks: Callable[[], Iterator[Reals]]
    bad_spans: tuple[Span, ...] = ()  # the times that fail the file's quality mask, in order
    injections: tuple[Span, ...] = ()  # the times of hardware injections, in order
    channel: str | None = None  # the name that the file gives the samples
    cache: Path | None = None  # the cache that listed the file
    start_from_name: bool = False  # This and the next mark what only the file's name says.
    rate_from_name: bool = False


def sanitised(samples: Reals) -> Reals:
    """Return the samples as float64, with NaN for any that is infinite or absurdly large.

    Strain is so small that its square would underflow in float32.
    """
    with np.errstate(over="ignore", invalid="ignore"):
        wide = samples.astype(np.float64)
    return np.where(np.abs(wide) < _MAX_STRAIN, wide, np.nan)


def exact_time(seconds: float) -> Fraction:
    """Return the exact time that a float stands for.

    That is the float itself if it lies on the finest sample grid, or else its shortest decimal.
    """
    binary = Fraction(seconds)
    return binary if binary.denominator <= _FINEST_GRID else Fraction(repr(float(seconds)))


def rate_of(path: Path, spacing: float) -> int:
    """Return the sample rate for a spacing in seconds. It must be a whole number of hertz."""
    rate = 1 / spacing if 1e-12 < spacing < math.inf else 0.0
    whole = round(rate)
    if whole < 1 or (abs(rate - whole) > 1e-9 * rate and spacing != float(np.float32(1 / whole))):
        raise _fractional_rate_error(path, spacing)
    return whole


def timing_of(
    path: Path, times: Iterable[tuple[Integers, Reals]], place: str
) -> tuple[Fraction, int, int]:
    """Return the start, sample rate and length of a column of evenly spaced times.

    `times` yields chunks of positions in the file and their times. `place` is the word that
    messages use for a position, such as "line".
    """
    first, last, count, min_spacing, max_spacing = 0.0, 0.0, 0, 0.0, math.inf
    for places, chunk in times:
        first = first if count else float(chunk[0])
        steps = count + np.arange(len(chunk), dtype=np.float64)
        # Narrow the range of spacings that fit every time so far.
        with np.errstate(all="ignore"):
            lows = np.maximum.accumulate(
                np.maximum((chunk - first - _TIME_TOLERANCE) / steps, min_spacing)
            )
            highs = np.minimum.accumulate(
                np.minimum((chunk - first + _TIME_TOLERANCE) / steps, max_spacing)
            )
        if not (fits := lows <= highs).all():
            wrong = int(np.argmin(fits))
            raise InputError(
                f"{path}, {place} {places[wrong]}: the first column should hold evenly rising "
                f"times, to five decimals or more, and {float(chunk[wrong])!r} is out of step"
            )
        min_spacing, max_spacing, last, count = (
            lows[-1],
            highs[-1],
            float(chunk[-1]),
            count + len(chunk),
        )
    if count < 2 or last - first < 1e-9:
        raise InputError(f"{path} needs two or more rising times to tell its sample rate")
    rate = round((count - 1) / (last - first))
    if rate < 1 or not min_spacing <= 1 / rate <= max_spacing:
        raise _fractional_rate_error(path, (last - first) / (count - 1))
    return exact_time(first), rate, count


def _fractional_rate_error(path: Path, spacing: float) -> InputError:
    rate = f" ({1 / spacing:.12g} Hz)" if spacing > 1e-12 else ""
    return InputError(
        f"{path} has samples {spacing:.12g} s apart{rate}, so its sample rate is no whole number "
        "of hertz: resample it"
    )
