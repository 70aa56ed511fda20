"""Tabulates the filters at each sample rate, their word formats and their headroom."""

from dataclasses import dataclass

import numpy as np

from chirpforge.arrays import Reals
from chirpforge.design.chain import Chain
from chirpforge.fixed.core import Core
from chirpforge.fixed.scales import NOISE_PEAKS, state_gains


@dataclass(frozen=True)
class RateRow:
    rate: int
    filters: int
    groups: int  # in each chain
    frequencies: tuple[float, float] | None  # of the poles, in Hz
    longest_delay: float  # seconds
    sample_frac_bits: int
    sample_range: float  # in standard deviations of unit white noise, decimated to this rate
    pole_bits: int
    weight_bits: int
    state_bits: int
    state_frac_bits: int
    loudest_snr: float | None  # the largest SNR that cannot saturate a state, allowing for noise


def rate_rows(core: Core) -> list[RateRow]:
    widths = core.widths
    all_filters, rows = Chain.joined(core.rounded.chains), []
    for level, words in enumerate(core.rates):
        filters, rate = all_filters.at_level(level), core.rate_plan.rate(level)
        hertz = np.abs(np.angle(filters.pole)) * rate / (2 * np.pi)
        gain = float(state_gains(filters).max(initial=0))
        states = full_scale(widths.state_bits[level], words.state_frac_bits)
        row = RateRow(
            rate=rate,
            filters=len(words),
            groups=core.groups(level),
            frequencies=(float(hertz.min()), float(hertz.max())) if len(words) else None,
            longest_delay=int(words.delay.max(initial=0)) / rate,
            sample_frac_bits=words.sample_frac_bits,
            sample_range=full_scale(widths.input_bits, words.sample_frac_bits) * 2 ** (level / 2),
            pole_bits=widths.pole_bits[level],
            weight_bits=widths.weight_bits[level],
            state_bits=widths.state_bits[level],
            state_frac_bits=words.state_frac_bits,
            loudest_snr=max(0.0, states / gain - NOISE_PEAKS) if gain else None,
        )
        rows.append(row)
    return rows


def loudest_input_snr(core: Core, peak_amplitudes: Reals) -> float:
    """Return the largest SNR at which no template saturates the input word, allowing for noise.

    `peak_amplitudes` holds each template's largest whitened sample at an SNR of 1.
    """
    headroom = full_scale(core.widths.input_bits, core.input_frac_bits) - NOISE_PEAKS
    return max(0.0, headroom / float(peak_amplitudes.max()))


def full_scale(bits: int, frac_bits: int) -> float:
    """Return the largest value of a signed fixed-point word."""
    return float((2 ** (bits - 1) - 1) * 2.0**-frac_bits)
