"""The terms of a core with recombination."""

from myhdl import always, always_comb, block

from ..config import RECALL_CYCLES, CoreConfig
from ..lib.memories import deep_table, table_ram
from ..lib.primitives import Circuit, Wire, delayed, flag, indexed, like, named, signed, unsigned
from ..lib.words import DEEP_RAM_CYCLES, Table, index_bits


@block
def recombiner(
    clk: Wire,
    load: Wire,
    term_template: Wire,
    term_group: Wire,
    term_level: Wire,
    asking: Wire,
    candidate_template: Wire,
    asked_group: Wire,
    asked_level: Wire,
    asked_lag: Wire,
    recalled_re: Wire,
    recalled_im: Wire,
    recall_level: Wire,
    recall_number: Wire,
    recall_age: Wire,
    candidate_chain: Wire,
    term_re: Wire,
    term_im: Wire,
    config: CoreConfig,
    chain_table: Table,
    age_table: Table,
    weight_tables: tuple[Table, ...],
) -> Circuit:
    """One term a clock, on four multipliers: a weight times a stored sum, exactly.

    The tables give each template's chain, and for each term, the weight and the age of its sum.
    A term comes twelve clocks after the interpolator, or chi-squared, asks for it.
    """
    part, whole, term_shift = config.term_bits, 2 * config.term_bits, config.term_shift
    term_starts, sum_starts = map(config.group_starts, (config.templates, config.chains))
    address, weight_address = (unsigned(index_bits(config.terms)) for _ in range(2))
    template, level, lag = like(term_template), like(term_level), like(asked_lag)
    group, late_group, was_asking = like(term_group), like(term_group), flag()
    read_chain, chain = like(candidate_chain), like(candidate_chain)
    read_age, age = unsigned(config.shift_bits), unsigned(config.shift_bits)
    weights = unsigned(whole)
    weight_re, weight_im = signed(part), signed(part)
    re_re, re_im, im_re, im_im = (signed(part + config.snr_bits) for _ in range(4))
    product_re, product_im = (signed(part + config.snr_bits + 1) for _ in range(2))

    @always_comb
    def choose_term() -> None:
        template.next = candidate_template if asking else term_template
        group.next = asked_group if asking else term_group
        level.next = asked_level if asking else term_level
        recall_age.next = age + lag

    @always(clk.posedge)
    def locate() -> None:
        was_asking.next = asking
        chain.next = read_chain
        age.next = read_age
        if was_asking:
            candidate_chain.next = read_chain

    @always_comb
    def unpack() -> None:
        """Clock 10, when the stored sum that was asked for at clock 3 arrives."""
        weight_re.next = weights[part:].signed()
        weight_im.next = weights[whole:part].signed()

    @always(clk.posedge)
    def multiply() -> None:
        """Clocks 11 and 12."""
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
        choose_term,
        named("term", indexed(clk, group, template, address, term_starts)),
        named("chain", table_ram(clk, load, template, read_chain, chain_table)),
        named("age", table_ram(clk, load, address, read_age, age_table)),
        locate,
        named("to_sum", delayed(clk, group, late_group, 2)),
        named("sum", indexed(clk, late_group, chain, recall_number, sum_starts)),
        named("to_recall", delayed(clk, level, recall_level, 3)),
        named("to_age", delayed(clk, asked_lag, lag, 3)),
        named(
            "to_weight", delayed(clk, address, weight_address, RECALL_CYCLES + 2 - DEEP_RAM_CYCLES)
        ),
        named("weight", deep_table(clk, load, weight_address, weights, weight_tables)),
        *(unpack, multiply, rescale),
    )
