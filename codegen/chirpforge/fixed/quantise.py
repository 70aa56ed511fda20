"""Scaling and rounding a filter bank to given word lengths."""

from dataclasses import replace

import numpy as np

from chirpforge.arrays import Reals
from chirpforge.design.bank import FilterBank
from chirpforge.design.chain import Chain
from chirpforge.design.chisq import projection_count
from chirpforge.design.rates import HALF_BAND, HALF_BAND_FRAC_BITS
from chirpforge.errors import CheckError
from chirpforge.fixed.core import Core
from chirpforge.fixed.forms import fixed_form
from chirpforge.fixed.level import Level
from chirpforge.fixed.rounding import with_rounded_poles, with_rounded_weights
from chirpforge.fixed.scales import USUAL_MAX_SNR, Scales, extra_whole_bits
from chirpforge.fixed.storage import segments
from chirpforge.fixed.triggering import Triggering
from chirpforge.fixed.widths import Widths
from chirpforge.fixed.words import frac_bits_for, to_words
from chirpforge.spec import COEFFICIENT_BITS

_WIDEST_WORD = 62  # The C and the integer model work in 64 bits.


def quantise(
    bank: FilterBank, widths: Widths, peak_amplitude: float, max_snr: float = USUAL_MAX_SNR
) -> Core:
    """Round a bank to these word lengths, scaled to hold a signal with an SNR of `max_snr`.

    `peak_amplitude` is the largest whitened sample of any template at an SNR of 1. The core has no
    conditioner yet, and a threshold that nothing reaches.
    """
    levels, widths = range(bank.rate_plan.levels), widths.for_levels(bank.rate_plan.levels)
    chains = [with_rounded_poles(chain, np.array(widths.pole_bits) - 1) for chain in bank.chains]
    mapping = fixed_form(bank.mapping)
    snr_frac_bits = widths.snr_bits - mapping.snr_whole_bits(bank) - extra_whole_bits(max_snr)
    scales = Scales(
        Chain.joined(chains), len(levels), widths.input_bits, snr_frac_bits, peak_amplitude, max_snr
    )
    units = scales.weight_units(widths.state_bits)
    weight_frac_bits, zeros = _weight_scales(
        scales.largest_weights(widths.state_bits), widths.weight_bits
    )
    steps = 2.0 ** (np.array(zeros) - weight_frac_bits) / units

    filters = Chain.joined([with_rounded_weights(chain, steps) for chain in chains])
    number = np.repeat(np.arange(len(chains)), [len(chain) for chain in chains])
    group = number * np.array([bank.groups(k) for k in levels])[filters.level] + filters.group
    filters = replace(filters, group=group).select(np.argsort(group, kind="stable"))
    rates = tuple(
        Level(
            scales.rate_frac_bits[k],
            scales.state_frac_bits(k, widths.state_bits[k]),
            zeros[k],
            at_level.group,
            at_level.delay,
            to_words(at_level.pole, max(widths.pole_bits) - 1),
            to_words(at_level.weight * units[k], weight_frac_bits),
        )
        for k, at_level in enumerate(map(filters.at_level, levels))
    )
    groups = sum(map(bank.groups, levels))
    projections = np.zeros((len(chains), projection_count(groups), groups, 2), np.int64)
    core = Core(
        rate_plan=bank.rate_plan,
        chains=len(chains),
        widths=widths,
        taps=HALF_BAND,
        tap_frac_bits=HALF_BAND_FRAC_BITS,
        weight_frac_bits=weight_frac_bits,
        snr_frac_bits=snr_frac_bits,
        rates=rates,
        mapping=mapping.quantise(
            replace(bank, chains=tuple(chains)), widths, snr_frac_bits, max_snr
        ),
        triggering=Triggering(2**widths.snr_bits - 1, 1, projections),
        screen=bank.screen,
    )
    widest = max(core.update_bits, core.combine_bits)
    if widest > _WIDEST_WORD:
        raise CheckError(
            f"these word lengths need sums of {widest} bits, and the limit is {_WIDEST_WORD}: "
            "lower fixed.coefficient_bits or fixed.input_bits"
        )
    return core


def _weight_scales(largest: Reals, bits: tuple[int, ...]) -> tuple[int, list[int]]:
    """Return the fractional bits that all weights share, and each level's unused low bits.

    The largest weight of each memory segment fills its word.
    """
    frac_bits = {
        level: frac_bits_for(largest[segment].max(), bits[level])
        for segment in segments(bits)
        for level in range(segment.start, segment.stop)
        if largest[segment].any()
    }
    finest = min(
        max(frac_bits.values()), *(f + COEFFICIENT_BITS[-1] - bits[k] for k, f in frac_bits.items())
    )
    return finest, [max(0, finest - frac_bits.get(level, finest)) for level in range(len(bits))]
