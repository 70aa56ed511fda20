"""The terms of a core with recombination."""

from myhdl import always, always_comb, block

from .parameters import RECALL_CLOCKS, Parameters, Table
from .primitives import Circuit, Wire, delayed, named, rom, signed, unsigned


@block
def recombiner(
    clk: Wire,
    term_address: Wire,
    term_level: Wire,
    recalled_re: Wire,
    recalled_im: Wire,
    recall_level: Wire,
    recall_offset: Wire,
    term_re: Wire,
    term_im: Wire,
    design: Parameters,
    offset_table: Table,
    weight_table: Table,
) -> Circuit:
    """One term a clock, on four multipliers: a weight times a stored sum, exactly.

    A term's offset stands for its chain, its group and its shift at once. The term comes eight
    clocks after its address.
    """
    part, whole, term_shift = design.term_bits, 2 * design.term_bits, design.term_shift
    weight_address, weights = unsigned(len(term_address)), unsigned(whole)
    weight_re, weight_im = signed(part), signed(part)
    re_re, re_im, im_re, im_im = (signed(part + design.snr_bits) for _ in range(4))
    product_re, product_im = (signed(part + design.snr_bits + 1) for _ in range(2))

    @always(clk.posedge)
    def operands() -> None:
        """Clock 1 asks for the stored sum, which meets its weight at clock 6."""
        recall_level.next = term_level
        weight_re.next = weights[part:].signed()
        weight_im.next = weights[whole:part].signed()

    @always(clk.posedge)
    def multiply() -> None:
        """Clocks 7 and 8."""
        re_re.next = weight_re * recalled_re
        re_im.next = weight_re * recalled_im
        im_re.next = weight_im * recalled_re
        im_im.next = weight_im * recalled_im
        product_re.next = re_re - im_im
        product_im.next = re_im + im_re

    @always_comb
    def rescale() -> None:
        term_re.next = product_re << term_shift
        term_im.next = product_im << term_shift

    return (
        named("offset", rom(clk, term_address, recall_offset, offset_table)),
        named("to_weight", delayed(clk, term_address, weight_address, RECALL_CLOCKS - 1)),
        named("weight", rom(clk, weight_address, weights, weight_table)),
        *(operands, multiply, rescale),
    )
