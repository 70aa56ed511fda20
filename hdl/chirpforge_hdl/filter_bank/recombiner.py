"""The terms of a core with recombination, in which many templates share one chain's sums."""

from myhdl import always, always_comb, block

from ..config import CoreConfig
from ..lib.memories import bank_memories, deep_table, table_ram
from ..lib.primitives import Circuit, Wire, delayed, flag, indexed, like, named, signed, unsigned
from ..lib.words import DEEP_RAM_CYCLES, Table, bank_depths, bank_names, index_bits
from ..stage import Multiplier, Stage, TableRam
from .history import RECALL_CYCLES

RECOMBINER_CYCLES = 5 + RECALL_CYCLES  # from requesting a term until it is valid


def recombiner_stage(config: CoreConfig) -> Stage:
    def table(words: int, bits: int, name: str, memory: str) -> TableRam:
        return TableRam("recombination", words, bits, name, memory)

    terms, chain_bits = config.terms, index_bits(config.chains)
    names, memories = bank_names("term_weights", terms), bank_memories("weight", terms)
    weights = tuple(
        table(words, 2 * config.term_bits, name, memory)
        for words, name, memory in zip(bank_depths(terms), names, memories, strict=True)
    )
    return Stage(
        "recombiner",
        recombiner,
        tables={
            "chain_table": table(config.templates, chain_bits, "chains", "read_chain_memory"),
            "age_table": table(terms, config.shift_bits, "term_ages", "read_age_memory"),
            "weight_tables": weights,
        },
        multipliers=4 * [Multiplier((config.term_bits, config.snr_bits))],
    )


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
    """Computes one term in each cycle: the exact complex product of a weight and a stored sum.

    The tables give each template's chain, and each term's weight and the age of its sum. A term is
    valid twelve cycles after the interpolator or the chi-squared test requests it.
    """
    term_starts, sum_starts = map(config.group_starts, (config.templates, config.chains))

    # The request comes from the chi-squared test if it is asking, or else from the interpolator.
    template, level = like(term_template), like(term_level)
    group, late_group = like(term_group), like(term_group)
    lag = like(asked_lag)  # samples; 0 for the interpolator
    was_asking = flag()

    # The tables locate the term's stored sum. Terms are ordered by group, then template.
    address, weight_address = (unsigned(index_bits(config.terms)) for _ in range(2))
    read_chain, chain = like(candidate_chain), like(candidate_chain)
    read_age, age = unsigned(config.shift_bits), unsigned(config.shift_bits)  # samples

    # The weight is in term-weight format.
    weight_bits = config.term_bits
    weights = unsigned(2 * weight_bits)  # {imaginary, real}
    weight_re, weight_im = signed(weight_bits), signed(weight_bits)

    # The product is exact. It is then aligned to term format.
    term_shift = config.term_shift
    re_re, re_im, im_re, im_im = (signed(weight_bits + config.snr_bits) for _ in range(4))
    product_re, product_im = (signed(weight_bits + config.snr_bits + 1) for _ in range(2))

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
        """The weight arrives in cycle 10, with the stored sum that was requested in cycle 3."""
        weight_re.next = weights[weight_bits:].signed()
        weight_im.next = weights[len(weights) : weight_bits].signed()

    @always(clk.posedge)
    def multiply() -> None:
        """Cycle 11 multiplies, and cycle 12 adds."""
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
