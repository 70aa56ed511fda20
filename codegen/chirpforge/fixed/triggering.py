"""The integers that turn SNR into triggers."""

import math
from dataclasses import dataclass

import numpy as np

from chirpforge.arrays import Integers
from chirpforge.design.rates import RatePlan

ROW_BITS, ROW_FRAC_BITS = 9, 5
PHASE_TAP_BITS, PHASE_TAP_FRAC_BITS = 16, 14
_CHISQ_FRAC_BITS = 8


@dataclass(frozen=True)
class Triggering:
    """At a peak, with parts that have an SNR word's length and scale:

    part = round_saturate(a group's term, from a sum that is `lag` samples older, snr_shift)
    value = round_saturate(sum over lags(phase tap * part), PHASE_TAP_FRAC_BITS)
    residual = round_saturate(sum over groups(row * value), ROW_FRAC_BITS)
    chisq = round_saturate(sum over rows(|residual|^2), to chisq_frac_bits)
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


def phase_tap_words(rate_plan: RatePlan, level: int) -> Integers:
    return np.rint(np.ldexp(rate_plan.phase_taps(level), PHASE_TAP_FRAC_BITS)).astype(np.int64)


def chisq_frac_bits(snr_frac_bits: int) -> int:
    return min(_CHISQ_FRAC_BITS, 2 * snr_frac_bits - 1)
