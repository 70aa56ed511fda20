"""Scaling and rounding a filter bank to given word lengths."""

from dataclasses import replace

import numpy as np

from chirpforge.arrays import Reals
from chirpforge.design.bank import Chain, FilterBank
from chirpforge.design.chisq import projection_count
from chirpforge.design.rates import HALF_BAND, HALF_BAND_FRAC_BITS
from chirpforge.errors import CheckError
from chirpforge.fixed.core import Core, Rate, Recombiner, TermWords, Widths, to_words
from chirpforge.fixed.rounding import with_rounded_poles, with_rounded_weights
from chirpforge.fixed.scales import HEADROOM, Scales, frac_bits_for, group_gains, snr_whole_bits
from chirpforge.fixed.storage import segments
from chirpforge.fixed.triggering import Triggering
from chirpforge.spec import COEFFICIENT_BITS

_MAX_GROUP_GAIN = 2  # fraction bits that stored sums may have beyond the SNR's
_WIDEST_WORD = 62  # the C and the integer model work in 64 bits


def quantise(bank: FilterBank, widths: Widths, peak_amplitude: float) -> Core:
    """`peak_amplitude` is the largest whitened sample of any template at an SNR of 1.

    The core has no conditioner yet, and a threshold that nothing reaches.
    """
    levels, widths = range(bank.rate_plan.levels), widths.for_levels(bank.rate_plan.levels)
    chains = [with_rounded_poles(chain, np.array(widths.pole_bits) - 1) for chain in bank.chains]
    snr_frac_bits = widths.snr_bits - snr_whole_bits(bank)
    scales = Scales(
        Chain.joined(chains), len(levels), widths.input_bits, snr_frac_bits, peak_amplitude
    )
    units = scales.weight_units(widths.state_bits)
    fraction, zeros = _weight_scales(scales.largest_weights(widths.state_bits), widths.weight_bits)
    steps = 2.0 ** (np.array(zeros) - fraction) / units

    filters = Chain.joined([with_rounded_weights(chain, steps) for chain in chains])
    number = np.repeat(np.arange(len(chains)), [len(chain) for chain in chains])
    group = number * np.array([bank.groups(k) for k in levels])[filters.level] + filters.group
    filters = replace(filters, group=group).select(np.argsort(group, kind="stable"))
    rates = tuple(
        Rate(
            scales.rate_frac_bits[k],
            scales.state_frac_bits(k, widths.state_bits[k]),
            zeros[k],
            own.group,
            own.delay,
            to_words(own.pole, max(widths.pole_bits) - 1),
            to_words(own.weight * units[k], fraction),
        )
        for k, own in enumerate(map(filters.at_level, levels))
    )
    groups = sum(map(bank.groups, levels))
    rows = np.zeros((len(chains), projection_count(groups), groups, 2), np.int64)
    core = Core(
        rate_plan=bank.rate_plan,
        chains=len(chains),
        widths=widths,
        taps=HALF_BAND,
        tap_frac_bits=HALF_BAND_FRAC_BITS,
        weight_frac_bits=fraction,
        snr_frac_bits=snr_frac_bits,
        rates=rates,
        recombiner=_recombiner(replace(bank, chains=tuple(chains)), widths, snr_frac_bits),
        triggering=Triggering(2**widths.snr_bits - 1, 1, rows),
    )
    widest = max(core.update_bits, core.combine_bits)
    if widest > _WIDEST_WORD:
        raise CheckError(
            f"these word lengths need sums of {widest} bits, and the limit is {_WIDEST_WORD}: "
            "lower fixed.coefficient_bits or fixed.input_bits"
        )
    return core


def _weight_scales(largest: Reals, bits: tuple[int, ...]) -> tuple[int, list[int]]:
    """One fraction for all weights, and each level's unused low bits. Each segment is filled."""
    own = {
        level: frac_bits_for(largest[segment].max(), bits[level])
        for segment in segments(bits)
        for level in range(segment.start, segment.stop)
        if largest[segment].any()
    }
    finest = min(max(own.values()), *(f + COEFFICIENT_BITS[-1] - bits[k] for k, f in own.items()))
    return finest, [max(0, finest - own.get(level, finest)) for level in range(len(bits))]


def _recombiner(bank: FilterBank, widths: Widths, snr_frac_bits: int) -> Recombiner | None:
    if not (recombination := bank.recombination):
        return None
    levels = range(bank.rate_plan.levels)
    gain = max(group_gains(bank.chains, k, bank.groups(k)).max(initial=0) for k in levels)
    fitting = frac_bits_for(HEADROOM * gain, widths.snr_bits)
    group_frac_bits = min(max(fitting, snr_frac_bits), snr_frac_bits + _MAX_GROUP_GAIN)
    largest = max(np.abs(terms.weight).max(initial=0) for terms in recombination.terms)
    weight_frac_bits = min(
        frac_bits_for(largest, widths.term_bits),
        HALF_BAND_FRAC_BITS - 1 + snr_frac_bits - group_frac_bits,  # terms are only shifted left
    )
    terms = (TermWords(t.shift, to_words(t.weight, weight_frac_bits)) for t in recombination.terms)
    return Recombiner(group_frac_bits, weight_frac_bits, recombination.chain, tuple(terms))
