"""What every reader gives: a stretch of evenly spaced samples that can be read in chunks."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

import numpy as np

from chirpforge.arrays import Integers, Reals
from chirpforge.errors import InputError

CHUNK = 2**16  # samples
_FINEST_GRID = 2**14  # Hz
_TIME_ERROR = 1.1e-5  # seconds: 15 digits, as spreadsheets keep, leave five decimals of a GPS time


@dataclass(frozen=True)
class Series:
    path: Path
    start: Fraction | None  # GPS seconds, if the file says
    sample_rate: int | None  # if the file says
    length: int
    detector: str | None
    chunks: Callable[[], Iterator[Reals]]


def exact_time(seconds: float) -> Fraction:
    """What a float stands for: a whole sample if it is one, or else its shortest decimal."""
    binary = Fraction(seconds)
    return binary if binary.denominator <= _FINEST_GRID else Fraction(repr(float(seconds)))


def rate_of(path: Path, spacing: float) -> int:
    rate = 1 / spacing if 1e-12 < spacing < math.inf else 0.0
    whole = round(rate)
    if whole < 1 or (abs(rate - whole) > 1e-9 * rate and spacing != float(np.float32(1 / whole))):
        raise _not_whole(path, spacing)
    return whole


def timing_of(
    path: Path, times: Iterable[tuple[Integers, Reals]], place: str
) -> tuple[Fraction, int, int]:
    """The start, rate and length of a column of times, given in chunks with each one's `place`."""
    first, last, count, least, most = 0.0, 0.0, 0, 0.0, math.inf
    for places, chunk in times:
        first = first if count else float(chunk[0])
        steps = count + np.arange(len(chunk), dtype=np.float64)
        with np.errstate(all="ignore"):  # the spacings that fit every time so far
            lows = np.maximum.accumulate(np.maximum((chunk - first - _TIME_ERROR) / steps, least))
            highs = np.minimum.accumulate(np.minimum((chunk - first + _TIME_ERROR) / steps, most))
        if not (fits := lows <= highs).all():
            wrong = int(np.argmin(fits))
            raise InputError(
                f"{path}, {place} {places[wrong]}: the first column should hold evenly rising "
                f"times, to five decimals or more, and {float(chunk[wrong])!r} is out of step"
            )
        least, most, last, count = lows[-1], highs[-1], float(chunk[-1]), count + len(chunk)
    if count < 2 or last - first < 1e-9:
        raise InputError(f"{path} needs two or more rising times to tell its sample rate")
    rate = round((count - 1) / (last - first))
    if rate < 1 or not least <= 1 / rate <= most:
        raise _not_whole(path, (last - first) / (count - 1))
    return exact_time(first), rate, count


def _not_whole(path: Path, spacing: float) -> InputError:
    rate = f" ({1 / spacing:.12g} Hz)" if spacing > 1e-12 else ""
    return InputError(
        f"{path} has samples {spacing:.12g} s apart{rate}, so its sample rate is no whole number "
        "of hertz: resample it"
    )
