"""Joins the series of one or more strain files into one run of samples, with NaN in the gaps."""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise

import numpy as np

from chirpforge.arrays import Reals
from chirpforge.errors import InputError
from chirpforge.io.series.base import CHUNK, Series, sanitised
from chirpforge.progress import log

MAX_GAP_SECONDS = 4096  # between files
_JOIN_TOLERANCE = 0.2  # in samples, since files round their start times


@dataclass(frozen=True)
class PlacedSeries:
    series: Series
    first: int  # the index of its first sample in the joined stream

    @property
    def stop(self) -> int:
        return self.first + self.series.length


def common_detector(found: list[Series]) -> str | None:
    """Return the one detector that the series name, or None if none of them names one."""
    named = {series.detector: series.path for series in found if series.detector}
    if len(named) > 1:
        each = " and ".join(f"{path} holds {detector}" for detector, path in named.items())
        raise InputError(f"a stream must come from one detector, but {each}")
    return next(iter(named), None)


def place_in_order(found: list[Series], rate: int) -> list[PlacedSeries]:
    """Place the series by their start times, or end to end in the given order if they have none."""
    untimed = [series.path for series in found if series.start is None]
    if 0 < len(untimed) < len(found):
        raise InputError(f"{untimed[0]} does not state its start, so it cannot join files that do")
    found = sorted(found, key=lambda series: series.start or 0)
    placed = [PlacedSeries(found[0], 0)]
    for before, series in pairwise(found):
        end = placed[-1].stop
        first = (
            Fraction(end) if series.start is None else (series.start - (found[0].start or 0)) * rate
        )
        gap, pair = (round(first) - end) / rate, f"{before.path} and {series.path}"
        if gap < 0:
            raise InputError(f"{pair} overlap by {-gap:g} s: give each stretch once")
        if gap > MAX_GAP_SECONDS:
            raise InputError(
                f"{pair} are {gap:,.0f} s apart, and a gap may last {MAX_GAP_SECONDS} s"
            )
        if abs(first - round(first)) > _JOIN_TOLERANCE:
            raise InputError(f"{pair} are not a whole number of samples apart")
        if gap:
            log.warning("there is a gap of %g s between %s, which counts as invalid", gap, pair)
        placed.append(PlacedSeries(series, round(first)))
    return placed


def joined_chunks(placed: list[PlacedSeries]) -> Iterator[Reals]:
    """Yield all the samples in order, with NaN for gaps and invalid samples."""
    done = 0
    for piece in placed:
        for first in range(done, piece.first, CHUNK):
            yield np.full(min(CHUNK, piece.first - first), np.nan)
        done = piece.first
        for chunk in piece.series.chunks():
            yield sanitised(chunk)
            done += len(chunk)
        if done != piece.stop:
            raise InputError(f"{piece.series.path} changed while it was being read")
