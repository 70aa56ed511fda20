"""What runs at each sample rate, and what its words hold."""

from dataclasses import dataclass

import numpy as np

from chirpforge.design.bank import Chain
from chirpforge.design_record import Design
from chirpforge.fixed.scales import HEADROOM, LOUDEST_SNR, state_gains

NOISE_PEAKS = HEADROOM - LOUDEST_SNR  # standard deviations on top of any signal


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
    loudest_snr: float | None  # that is sure to fit every state, with noise on top


def rate_rows(design: Design) -> list[RateRow]:
    core, widths = design.core, design.core.widths
    everything, rows = Chain.joined(core.rounded.chains), []
    for level, words in enumerate(core.rates):
        filters, rate = everything.at_level(level), core.rate_plan.rate(level)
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


def loudest_input_snr(design: Design) -> float:
    """At which every template still fits the whitened input word, with noise on top."""
    core = design.core
    room = full_scale(core.widths.input_bits, core.input_frac_bits) - NOISE_PEAKS
    return max(0.0, room / float(design.metrics.peak_amplitude.max()))


def full_scale(bits: int, fraction: int) -> float:
    return float((2 ** (bits - 1) - 1) * 2.0**-fraction)
