"""Choosing the word lengths that the spec leaves open."""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from chirpforge.design.bank import FilterBank
from chirpforge.fixed.core import Widths
from chirpforge.fixed.error import ErrorBudget, error_budget
from chirpforge.fixed.quantise import quantise, snr_whole_bits, widths_for
from chirpforge.spec import COEFFICIENT_BITS, INPUT_BITS, STATE_BITS, FixedSection

_USUAL_INPUT_BITS = 16
_AMPLE_STATE_BITS = 24
_SNR_BITS = range(12, 29)
_TERM_BITS = range(6, 19)


def choose_widths(
    bank: FilterBank, wanted: FixedSection, peak_amplitude: float, allowed_loss: float
) -> Widths:
    """The shortest words whose predicted losses fit their shares of `allowed_loss`."""
    # The input's step also sets that of the decimators, whose rounding adds a few times as much.
    input_bits = wanted.input_bits or _shortest(
        range(_USUAL_INPUT_BITS, INPUT_BITS.stop),
        lambda bits: 4.0 ** (8 - bits) / 24 <= 0.05 * wanted.max_loss,
    )
    # The templates of one chain have nearly the same errors.
    probes = list({bank.chain_number(t): t for t in range(bank.templates)}.values())

    def worst(widths: Widths, part: Callable[[ErrorBudget], float]) -> float:
        core = quantise(bank, widths, peak_amplitude)
        return max(part(error_budget(bank, core, template)) for template in probes) / 4

    def ample(coefficient_bits: int, state_bits: int) -> Widths:
        widths = widths_for(input_bits, coefficient_bits, state_bits)
        if bank.recombination:
            return replace(widths, snr_bits=_AMPLE_STATE_BITS, term_bits=_TERM_BITS[-1])
        return widths

    # A recombined template is not at its chain's best fit, so it feels these at first order too.
    coefficient_share = 0.06 if bank.recombination else 0.3
    coefficient_bits = wanted.coefficient_bits or _shortest(
        COEFFICIENT_BITS,
        lambda bits: (
            worst(ample(bits, _AMPLE_STATE_BITS), lambda e: e.coefficients)
            <= coefficient_share * allowed_loss
        ),
    )

    def arithmetic(bits: int) -> float:
        return worst(ample(coefficient_bits, bits), lambda e: e.arithmetic)

    # What short input words cost in the decimators, no longer state can win back.
    floor, share = arithmetic(STATE_BITS[-1]), 0.25 if bank.recombination else 0.55
    state_bits = wanted.state_bits or _shortest(
        STATE_BITS, lambda bits: arithmetic(bits) - floor <= share * allowed_loss
    )
    if not bank.recombination:
        return widths_for(input_bits, coefficient_bits, state_bits)

    # Every template stores SNR words and terms, so these are kept short too.
    levels = range(bank.ladder.levels)
    roundings = len(levels) - bank.ladder.output_level + sum(map(bank.groups, levels)) / 4
    whole = snr_whole_bits(bank)
    snr_bits = _shortest(
        _SNR_BITS, lambda bits: roundings * 4.0 ** (whole - bits) / 24 <= allowed_loss / 4
    )
    largest = max(np.abs(terms.weight).max(initial=0) for terms in bank.recombination.terms)
    term_range = 2.0 ** np.ceil(np.log2(largest))
    term_bits = _shortest(
        _TERM_BITS, lambda bits: (term_range * 2.0 ** (1 - bits)) ** 2 / 12 <= 0.1 * allowed_loss
    )
    chosen = Widths(input_bits, coefficient_bits, state_bits, snr_bits, term_bits)
    return with_lengths(chosen, coefficient_bits, state_bits) if wanted.coefficient_bits else chosen


def with_lengths(widths: Widths, coefficient_bits: int, state_bits: int) -> Widths:
    """The same design's words at other given lengths. Terms count as coefficients."""
    if not widths.term_bits:
        return widths_for(widths.input_bits, coefficient_bits, state_bits)
    term_bits = min(widths.term_bits, coefficient_bits)
    return Widths(widths.input_bits, coefficient_bits, state_bits, widths.snr_bits, term_bits)


def _shortest(choices: range, fits: Callable[[int], bool]) -> int:
    return choices[bisect_left(choices[:-1], True, key=fits)]
