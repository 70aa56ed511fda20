"""Choosing the word lengths that the spec leaves open."""

from bisect import bisect_left
from collections.abc import Callable

from chirpforge.design.bank import FilterBank
from chirpforge.fixed.core import Widths
from chirpforge.fixed.error import ErrorBudget, error_budget
from chirpforge.fixed.quantise import quantise, widths_for
from chirpforge.spec import COEFFICIENT_BITS, INPUT_BITS, STATE_BITS, FixedSection

_USUAL_INPUT_BITS = 16
_AMPLE_STATE_BITS = 24


def choose_widths(
    bank: FilterBank, wanted: FixedSection, peak_amplitude: float, allowed_loss: float
) -> Widths:
    """The shortest words whose predicted losses fit their shares of `allowed_loss`."""

    def worst(widths: Widths, part: Callable[[ErrorBudget], float]) -> float:
        core = quantise(bank, widths, peak_amplitude)
        return max(part(error_budget(c, core, index)) for index, c in enumerate(bank.chains)) / 4

    def shortest(choices: range, fits: Callable[[int], bool]) -> int:
        return choices[bisect_left(choices[:-1], True, key=fits)]

    # The input's step also sets that of the decimators, whose rounding adds a few times as much.
    input_bits = wanted.input_bits or shortest(
        range(_USUAL_INPUT_BITS, INPUT_BITS.stop),
        lambda bits: 4.0 ** (8 - bits) / 24 <= 0.05 * wanted.max_loss,
    )
    coefficient_bits = wanted.coefficient_bits or shortest(
        COEFFICIENT_BITS,
        lambda bits: (
            worst(widths_for(input_bits, bits, _AMPLE_STATE_BITS), lambda e: e.coefficients)
            <= 0.3 * allowed_loss
        ),
    )

    def arithmetic(bits: int) -> float:
        return worst(widths_for(input_bits, coefficient_bits, bits), lambda e: e.arithmetic)

    # What short input words cost in the decimators, no longer state can win back.
    floor = arithmetic(STATE_BITS[-1])
    state_bits = wanted.state_bits or shortest(
        STATE_BITS, lambda bits: arithmetic(bits) - floor <= 0.55 * allowed_loss
    )
    return widths_for(input_bits, coefficient_bits, state_bits)
