"""The chi-squared test, which tells a real signal from a glitch."""

from myhdl import always, always_comb, always_seq, block

from ..config import CoreConfig
from ..lib.memories import ram, table_ram
from ..lib.primitives import (
    Circuit,
    Wire,
    delayed_flag,
    flag,
    like,
    named,
    product,
    round_saturate,
    signed,
    square_modulus,
    unsigned,
)
from ..lib.words import PRODUCT_CYCLES, ROUND_CYCLES, Table, index_bits
from ..stage import Cycles, Multiplier, Ram, Stage, TableRam

# These count cycles from the step that reads a coefficient.
_SUM_CYCLES = 2 + PRODUCT_CYCLES  # until its product can be added
_RESIDUAL_CYCLES = _SUM_CYCLES + 1 + ROUND_CYCLES  # until the total has been rounded
_SQUARE_CYCLES = _RESIDUAL_CYCLES + PRODUCT_CYCLES + 1  # until the total has been squared


def chi_squared_stage(config: CoreConfig) -> Stage:
    snr_bits, bits, steps = config.snr_bits, config.triggers.projection_bits, _steps(config)
    table = TableRam("triggers", steps * config.chains, bits, "rows", "entry_word_memory")
    operands = (snr_bits, bits), (config.triggers.residual_bits, config.triggers.residual_bits)
    return Stage(
        "chi_squared",
        chi_squared,
        tables={"row_table": table},
        rams=2 * [Ram("triggers", sum(config.groups), snr_bits)],
        multipliers=2 * [Multiplier(pair, split=True) for pair in operands],
        cycles=Cycles(searching=steps + _SQUARE_CYCLES),
    )


def _steps(config: CoreConfig) -> int:
    """Return the number of table words in one chain's projections. Each takes one cycle."""
    return config.triggers.projections * sum(config.groups) * 2


@block
def chi_squared(
    clk: Wire,
    rst: Wire,
    load: Wire,
    candidate_chain: Wire,
    value_valid: Wire,
    value_re: Wire,
    value_im: Wire,
    values_done: Wire,
    saturated_in: Wire,
    chisq: Wire,
    chisq_done: Wire,
    saturated_out: Wire,
    config: CoreConfig,
    row_table: Table,
) -> Circuit:
    """Tests whether the candidate's SNR is shared among the groups as a real signal's would be.

    Each projection is a weighted sum of the groups' values that is near zero for a real signal.
    Chi-squared is the sum of the projections' squared magnitudes. It holds until the next test.

    The table ("rows") is ordered by projection, group, real and imaginary part, and then chain.
    """
    triggers, groups = config.triggers, sum(config.groups)
    frac_bits = triggers.projection_frac_bits

    # These signals walk through the table, one word in each cycle.
    chains = config.chains  # the distance between one chain's words
    last_group, last_projection = groups - 1, triggers.projections - 1
    running = flag()
    group, projection = unsigned(index_bits(groups)), unsigned(index_bits(triggers.projections))
    imaginary = flag()  # the word is the imaginary part of a coefficient
    address = unsigned(index_bits(_steps(config) * chains))

    # These flags follow each word down the pipeline.
    swaps, subtracts = flag(), flag()  # imaginary, delayed: multiply the value by i
    continues, adds = flag(), flag()  # the product adds to the total so far
    ends, narrowed, squared = flag(), flag(), flag()  # this word is its projection's last
    finishes = flag()  # this word is the last of all

    # One part of a coefficient multiplies one group's value.
    entry_word = unsigned(triggers.projection_bits)  # projection format
    entry = signed(triggers.projection_bits)  # projection format
    kept_re, kept_im, operand_re, operand_im = (like(value_re) for _ in range(4))  # SNR format

    # The products and their total are exact, with the fractional bits of both operands.
    weighted_re, weighted_im = (signed(len(value_re) + len(entry)) for _ in range(2))
    total_bits = len(weighted_re) + index_bits(2 * groups)
    total_re, total_im, before_re, before_im = (signed(total_bits) for _ in range(4))

    # Each projection is rounded, squared, and added to the energy.
    chisq_shift = triggers.chisq_shift  # from power format to chi-squared format
    residual_re, residual_im = (signed(triggers.residual_bits) for _ in range(2))  # SNR format
    overflow_re, overflow_im = flag(), flag()
    square = unsigned(2 * triggers.residual_bits)  # power format
    energy = unsigned(chisq_shift + len(chisq))  # power format

    @always_comb
    def mark() -> None:
        continues.next = imaginary or group != 0
        ends.next = imaginary and group == last_group
        finishes.next = imaginary and group == last_group and projection == last_projection
        if adds:
            before_re.next = total_re
            before_im.next = total_im
        else:
            before_re.next = 0
            before_im.next = 0

    @always_seq(clk.posedge, rst)
    def walk() -> None:
        """The group counter addresses the values as they are stored, and then as they are read."""
        if values_done:
            running.next = True
            address.next = candidate_chain
        elif finishes:
            running.next = False
            projection.next = 0
        elif running:
            address.next = address + chains
            if ends:
                projection.next = projection + 1
        if value_valid or imaginary:
            if group == last_group:
                group.next = 0
            else:
                group.next = group + 1
        imaginary.next = running and not imaginary
        saturated_out.next = saturated_in or (narrowed and (overflow_re or overflow_im))

    @always(clk.posedge)
    def accumulate() -> None:
        swaps.next = imaginary
        entry.next = entry_word.signed()
        operand_re.next = kept_im if swaps else kept_re
        operand_im.next = kept_re if swaps else kept_im
        if subtracts:
            total_re.next = before_re - weighted_re
        else:
            total_re.next = before_re + weighted_re
        total_im.next = before_im + weighted_im

    @always(clk.posedge)
    def sum_squares() -> None:
        if values_done:
            energy.next = 0
        elif squared:
            energy.next = energy + square
        chisq.next = energy[len(energy) : chisq_shift] + energy[chisq_shift - 1]

    return (
        *(mark, walk),
        named("values_re", ram(clk, value_valid, group, value_re, group, kept_re, groups)),
        named("values_im", ram(clk, value_valid, group, value_im, group, kept_im, groups)),
        named("table", table_ram(clk, load, address, entry_word, row_table)),
        named("weigh_re", product(clk, operand_re, entry, weighted_re)),
        named("weigh_im", product(clk, operand_im, entry, weighted_im)),
        named("subtract", delayed_flag(clk, rst, imaginary, subtracts, _SUM_CYCLES)),
        named("add", delayed_flag(clk, rst, continues, adds, _SUM_CYCLES)),
        accumulate,
        named("re", round_saturate(clk, total_re, residual_re, overflow_re, frac_bits)),
        named("im", round_saturate(clk, total_im, residual_im, overflow_im, frac_bits)),
        named("check", delayed_flag(clk, rst, ends, narrowed, _RESIDUAL_CYCLES)),
        named("power", square_modulus(clk, residual_re, residual_im, square)),
        named("sum", delayed_flag(clk, rst, narrowed, squared, _SQUARE_CYCLES - _RESIDUAL_CYCLES)),
        named("finish", delayed_flag(clk, rst, finishes, chisq_done, _SQUARE_CYCLES)),
        sum_squares,
    )
