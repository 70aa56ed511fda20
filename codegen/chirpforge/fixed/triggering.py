"""The integers that turn SNR into triggers."""

import math
from dataclasses import dataclass

import numpy as np

from chirpforge.arrays import Integers
from chirpforge.design.rates import Ladder

ROW_BITS, ROW_FRACTION = 9, 5
PHASE_TAP_BITS, PHASE_TAP_FRACTION = 16, 14
_CHISQ_FRACTION = 8


@dataclass(frozen=True)
class Triggering:
    """At a peak, with parts that have an SNR word's length and scale:

    part = narrow(a group's term, from a sum that is `lag` samples older, snr_shift)
    value = narrow(sum over lags(phase tap * part), PHASE_TAP_FRACTION)
    residual = narrow(sum over groups(row * value), ROW_FRACTION)
    chisq = narrow(sum over rows(|residual|^2), to chisq_fraction)
    """

    threshold: int  # an SNR word
    window: int  # output samples
    rows: Integers  # (chains, rows, groups, 2)

    @property
    def degrees_of_freedom(self) -> Integers:
        """For each chain."""
        return np.asarray(2 * np.count_nonzero(self.rows.any(axis=(2, 3)), axis=1))


def threshold_word(snr: float, bits: int, fraction: int) -> int:
    """Rounded up, so that no trigger is below `snr`. The largest word is above any SNR."""
    return math.ceil(min(snr * 2.0**fraction, 2**bits - 1))


def phase_tap_words(ladder: Ladder, level: int) -> Integers:
    return np.rint(np.ldexp(ladder.phase_taps(level), PHASE_TAP_FRACTION)).astype(np.int64)


def chisq_fraction(snr_fraction: int) -> int:
    return min(_CHISQ_FRACTION, 2 * snr_fraction - 1)
