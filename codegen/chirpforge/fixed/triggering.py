"""The integers that turn SNR into triggers."""

import math
from dataclasses import dataclass

import numpy as np

from chirpforge.arrays import Integers
from chirpforge.design.rates import RatePlan

PROJECTION_BITS, PROJECTION_FRAC_BITS = 9, 5
PHASE_TAP_BITS, PHASE_TAP_FRAC_BITS = 16, 14
_CHISQ_BITS, _CHISQ_FRAC_BITS = 29, 8
# A residual with more bits above its point would leave chi-squared no fractional bit.
_MAX_RESIDUAL_WHOLE_BITS = 13


@dataclass(frozen=True)
class Triggering:
    """The threshold, the clustering window and the chi-squared test.

    At a peak, chi-squared is computed as follows. Parts and values are SNR words.

    part = round_saturate(a group's term, from a sum that is `lag` samples older, snr_shift)
    value = round_saturate(sum over lags(phase tap * part), PHASE_TAP_FRAC_BITS)
    residual = round_saturate(sum over groups(projection * value), PROJECTION_FRAC_BITS)
    chisq = round(sum over projections(|residual|^2), ChisqFormat.shift)
    """

    threshold: int  # This is an SNR word.
    window: int  # This is in output samples.
    projections: Integers  # The shape is (chains, projections, groups, 2).

    @property
    def degrees_of_freedom(self) -> Integers:
        """The degrees of freedom of each chain's chi-squared."""
        return np.asarray(2 * np.count_nonzero(self.projections.any(axis=(2, 3)), axis=1))


def threshold_word(snr: float, bits: int, frac_bits: int) -> int:
    """Round a threshold up, so that no trigger is below it. No SNR reaches the largest word."""
    return math.ceil(min(snr * 2.0**frac_bits, 2**bits - 1))


def phase_tap_words(rate_plan: RatePlan, level: int) -> Integers:
    return np.rint(np.ldexp(rate_plan.phase_taps(level), PHASE_TAP_FRAC_BITS)).astype(np.int64)


@dataclass(frozen=True)
class ChisqFormat:
    """The words of the chi-squared test, chosen so that the sum of squares cannot overflow."""

    residual_bits: int  # A residual has the fractional bits of an SNR word, and may be shorter.
    frac_bits: int
    shift: int  # This many bits are rounded off the sum of squares.

    @classmethod
    def for_snr_words(cls, bits: int, frac_bits: int) -> "ChisqFormat":
        whole_bits = min(bits - frac_bits, _MAX_RESIDUAL_WHOLE_BITS)
        # Each squared modulus is at most 2^(2 * whole_bits - 1), and there are fewer than eight.
        room = _CHISQ_BITS - (2 * whole_bits + 2)
        chisq_frac_bits = min(_CHISQ_FRAC_BITS, room, 2 * frac_bits - 1)
        return cls(whole_bits + frac_bits, chisq_frac_bits, 2 * frac_bits - chisq_frac_bits)
