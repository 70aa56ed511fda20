"""The terms of a core without recombination."""

from myhdl import always, block

from .parameters import Parameters, index_bits
from .primitives import Circuit, Wire, named, ram, signed, unsigned


@block
def sums(
    clk: Wire,
    sum_valid: Wire,
    sum_number: Wire,
    sum_re: Wire,
    sum_im: Wire,
    term_address: Wire,
    term_level: Wire,
    sums_ready: Wire,
    term_re: Wire,
    term_im: Wire,
    design: Parameters,
) -> Circuit:
    """Keeps the latest sum of each template at each level. A term is one of them, rescaled.

    It comes three clocks after its address.
    """
    shifts, depth = design.sum_shifts, design.sums
    shift_1, shift_2 = (unsigned(index_bits(max(shifts) + 1)) for _ in range(2))
    kept_re, kept_im, latest_re, latest_im = (signed(design.sum_bits) for _ in range(4))

    @always(clk.posedge)
    def rescale() -> None:
        """Each sum is written before it is read, so there is nothing to clear after reset."""
        sums_ready.next = True
        shift_1.next = shifts[term_level]
        shift_2.next = shift_1
        latest_re.next = kept_re
        latest_im.next = kept_im
        term_re.next = latest_re << shift_2
        term_im.next = latest_im << shift_2

    return (
        named("re", ram(clk, sum_valid, sum_number, sum_re, term_address, kept_re, depth)),
        named("im", ram(clk, sum_valid, sum_number, sum_im, term_address, kept_im, depth)),
        rescale,
    )
