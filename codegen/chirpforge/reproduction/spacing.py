"""Measures a spacing: how far A may move from a template before the match falls to BANK_MATCH."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np
from scipy import optimize

from chirpforge.arrays import Complexes, Reals
from chirpforge.errors import CheckError
from chirpforge.reproduction.published import BANK_MATCH
from chirpforge.reproduction.response import Overlaps

_MAX_DOUBLINGS = 4
_PLOTTED = np.array([0.02, 0.05, 0.1, 0.2, 0.3, 0.45, 0.6, 0.8, 1.25, 1.5])  # in spacings


@dataclass(frozen=True)
class SpacingCurve:
    """A spacing, and the matches that were measured to find it."""

    spacing: float  # This is half the width of the range of A that keeps BANK_MATCH.
    offsets: Reals  # These changes of A are in rising order, and have both signs.
    matches: Reals


def measure_spacing(
    match_at: Callable[[float], float], guess: float, *, plotted: bool = True
) -> SpacingCurve:
    """Find where `match_at`, a function of the change in A, falls to BANK_MATCH on each side.

    `guess` is a rough spacing to start from. `plotted` measures further points, for a plot.
    """
    measured: dict[float, float] = {}

    @cache
    def excess(offset: float) -> float:
        measured[offset] = match_at(offset)
        return measured[offset] - BANK_MATCH

    def limit(side: int) -> float:
        trials = (side * guess * 1.1 * 2.0**n for n in range(_MAX_DOUBLINGS))
        beyond = next((offset for offset in trials if excess(offset) < 0), None)
        if beyond is None or excess(0) < 0:
            raise CheckError(f"the match does not fall through {BANK_MATCH} as A moves")
        return optimize.brentq(excess, 0, beyond, rtol=1e-3)

    spacing = (limit(1) - limit(-1)) / 2
    for offset in spacing * _PLOTTED if plotted else ():
        excess(float(offset))
    offsets, matches = np.array(sorted(measured.items())).T
    return SpacingCurve(spacing, offsets, matches)


def recombined_spacing(
    overlaps: Overlaps, groups: list[Complexes], edges: Reals, guess: float
) -> SpacingCurve:
    """Measure the spacing of recombined groups, with the paper's delays from each band's metric."""
    shifts = np.array([overlaps.shift_by_offset(*band) for band in pairwise([0, *edges, np.inf])])
    return measure_spacing(
        lambda offset: overlaps.recombined_match(groups, shifts * offset, offset), guess
    )
