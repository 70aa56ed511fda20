"""The terms of a core with recombination."""

from myhdl import always, always_comb, block

from .parameters import RECALL_CLOCKS, Parameters, Table, index_bits
from .primitives import Circuit, Wire, delayed, indexed, named, rom, signed, unsigned


@block
def recombiner(
    clk: Wire,
    term_template: Wire,
    term_group: Wire,
    term_level: Wire,
    recalled_re: Wire,
    recalled_im: Wire,
    recall_level: Wire,
    recall_number: Wire,
    recall_age: Wire,
    term_re: Wire,
    term_im: Wire,
    design: Parameters,
    chain_table: Table,
    age_table: Table,
    weight_table: Table,
) -> Circuit:
    """One term a clock, on four multipliers: a weight times a stored sum, exactly.

    The tables give each template's chain, and for each term, the weight and the age of its sum.
    A term comes ten clocks after it is asked for.
    """
    part, whole, term_shift = design.term_bits, 2 * design.term_bits, design.term_shift
    term_starts, sum_starts = map(design.group_starts, (design.templates, design.chains))
    address, weight_address = (unsigned(index_bits(design.terms)) for _ in range(2))
    group, chain = unsigned(len(term_group)), unsigned(index_bits(design.chains))
    weights = unsigned(whole)
    weight_re, weight_im = signed(part), signed(part)
    re_re, re_im, im_re, im_im = (signed(part + design.snr_bits) for _ in range(4))
    product_re, product_im = (signed(part + design.snr_bits + 1) for _ in range(2))

    @always(clk.posedge)
    def operands() -> None:
        """Clock 8, when the stored sum that was asked for at clock 2 arrives."""
        weight_re.next = weights[part:].signed()
        weight_im.next = weights[whole:part].signed()

    @always(clk.posedge)
    def multiply() -> None:
        """Clocks 9 and 10."""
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
        named("term", indexed(clk, term_group, term_template, address, term_starts)),
        named("chain", rom(clk, term_template, chain, chain_table)),
        named("to_sum", delayed(clk, term_group, group, 1)),
        named("sum", indexed(clk, group, chain, recall_number, sum_starts)),
        named("to_recall", delayed(clk, term_level, recall_level, 2)),
        named("age", rom(clk, address, recall_age, age_table)),
        named("to_weight", delayed(clk, address, weight_address, RECALL_CLOCKS - 1)),
        named("weight", rom(clk, weight_address, weights, weight_table)),
        *(operands, multiply, rescale),
    )
