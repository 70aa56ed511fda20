"""Choosing the word lengths that the spec leaves open."""

from collections.abc import Callable, Sequence

import numpy as np

from chirpforge.design.bank import Chain, FilterBank
from chirpforge.fixed.allocate import Allocator
from chirpforge.fixed.core import MIN_SNR_BITS, Widths
from chirpforge.fixed.scales import Scales, frac_bits_for, group_gains, snr_whole_bits
from chirpforge.spec import COEFFICIENT_BITS, INPUT_BITS, STATE_BITS, FixedSection

_USUAL_INPUT_BITS = 16
_SNR_BITS = range(12, 29)
_TERM_BITS = range(6, 19)
_GAIN_ERROR = 4e-4  # rms, from rounded terms. It costs no match, but it scales the SNR.


def choose_widths(
    bank: FilterBank,
    wanted: FixedSection,
    peak_amplitude: float,
    allowed_loss: float,
    snr_loss: float,
    slots: Sequence[int],
) -> Widths:
    """The cheapest words whose predicted losses fit their shares of `allowed_loss`.

    SNR words take their share of `snr_loss` instead. `slots` is the number of words that
    each level has in one lane's memories.
    """
    # The input's step also sets that of the decimators, whose rounding adds a few times as much.
    input_bits = wanted.input_bits or _shortest(
        range(_USUAL_INPUT_BITS, INPUT_BITS.stop),
        lambda bits: 4.0 ** (8 - bits) / 24 <= 0.05 * wanted.max_loss,
    )
    levels, whole = range(bank.rate_plan.levels), snr_whole_bits(bank)
    roundings: float = len(levels) - bank.rate_plan.output_level
    if bank.recombination:
        # Every template stores SNR words and terms, so these are kept short too.
        roundings += sum(map(bank.groups, levels)) / 4
        snr_share, filter_share, least_snr_bits = 0.25, 0.6, 0
    else:
        snr_share, filter_share = 0.05, 0.95
        least_snr_bits = max(MIN_SNR_BITS, wanted.state_bits or 0)
    snr_bits = _shortest(
        _SNR_BITS, lambda bits: roundings * 4.0 ** (whole - bits) / 24 <= snr_share * snr_loss
    )
    snr_bits = max(snr_bits, least_snr_bits)

    coefficients = _choices(wanted.coefficient_bits, COEFFICIENT_BITS)
    states = _choices(wanted.state_bits, STATE_BITS)
    choices = {"state": states, "pole": coefficients, "weight": coefficients}
    filter_share *= sum(len(choice) > 1 for choice in choices.values()) / len(choices)
    filters = Chain.joined(bank.chains)
    scales = Scales(filters, len(levels), input_bits, snr_bits - whole, peak_amplitude)
    lengths = Allocator(bank, scales, slots).shortest(choices, filter_share * allowed_loss)
    term_bits = min(_term_bits(bank, 0.1 * allowed_loss), coefficients[-1])
    return Widths(
        input_bits, lengths["pole"], lengths["weight"], lengths["state"], snr_bits, term_bits
    )


def with_lengths(widths: Widths, coefficient_bits: int, state_bits: int) -> Widths:
    """The same design's words at other given lengths. Terms count as coefficients."""
    term_bits = min(widths.term_bits, coefficient_bits)
    snr_bits = widths.snr_bits if term_bits else 0
    return Widths.uniform(widths.input_bits, coefficient_bits, state_bits, snr_bits, term_bits)


def _term_bits(bank: FilterBank, allowed_loss: float) -> int:
    if not bank.recombination:
        return 0
    largest, leverage = 0.0, np.zeros(bank.templates)
    for level, terms in enumerate(bank.recombination.terms):
        gains = group_gains(bank.chains, level, bank.groups(level))[bank.recombination.chain]
        largest = max(largest, np.abs(terms.weight).max(initial=0))
        leverage += np.sum(np.abs(terms.weight * gains**2) ** 2, axis=1)
    variance = min(allowed_loss, _GAIN_ERROR**2 / leverage.max())
    return _shortest(_TERM_BITS, lambda bits: 4.0 ** -frac_bits_for(largest, bits) / 12 <= variance)


def _choices(given: int | None, possible: range) -> range:
    return range(given, given + 1) if given else possible


def _shortest(choices: range, fits: Callable[[int], bool]) -> int:
    return next(filter(fits, choices), choices[-1])
