"""The signal-consistency test."""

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
    """Weighs the groups' values by each of the chain's rows, and sums the squares of the results.

    The table is in order of row, group, real and imaginary part, then chain. Each part of an entry
    takes a clock. `chisq` stays until the next candidate's.
    """
    shape, groups, chains = config.triggers, sum(config.groups), config.chains
    last_group, last_row = groups - 1, shape.rows - 1
    half, whole = shape.chisq_shift - 1, shape.chisq_shift
    sum_cycles = 2 + PRODUCT_CYCLES
    residual_cycles = sum_cycles + 1 + ROUND_CYCLES
    square_cycles = residual_cycles + PRODUCT_CYCLES + 1

    group, row = unsigned(index_bits(groups)), unsigned(index_bits(shape.rows))
    address = unsigned(index_bits(config.row_words))
    entry_word, entry = unsigned(shape.row_bits), signed(shape.row_bits)
    running, imaginary, swaps, subtracts, continues, adds = (flag() for _ in range(6))
    ends, finishes, narrowed, squared, over_re, over_im = (flag() for _ in range(6))
    kept_re, kept_im, for_re, for_im, residual_re, residual_im = (like(value_re) for _ in range(6))
    weighted_re, weighted_im = (signed(len(value_re) + len(entry)) for _ in range(2))
    total_re, total_im, before_re, before_im = (
        signed(len(weighted_re) + index_bits(2 * groups)) for _ in range(4)
    )
    square, energy = unsigned(2 * config.snr_bits), unsigned(whole + len(chisq))
    top = len(energy)

    @always_comb
    def mark() -> None:
        continues.next = imaginary or group != 0
        ends.next = imaginary and group == last_group
        finishes.next = imaginary and group == last_group and row == last_row
        if adds:
            before_re.next = total_re
            before_im.next = total_im
        else:
            before_re.next = 0
            before_im.next = 0

    @always_seq(clk.posedge, rst)
    def walk() -> None:
        """`group` first counts the values as they are stored."""
        if values_done:
            running.next = True
            address.next = candidate_chain
        elif finishes:
            running.next = False
            row.next = 0
        elif running:
            address.next = address + chains
            if ends:
                row.next = row + 1
        if value_valid or imaginary:
            if group == last_group:
                group.next = 0
            else:
                group.next = group + 1
        imaginary.next = running and not imaginary
        saturated_out.next = saturated_in or (narrowed and (over_re or over_im))

    @always(clk.posedge)
    def accumulate() -> None:
        swaps.next = imaginary
        entry.next = entry_word.signed()
        for_re.next = kept_im if swaps else kept_re
        for_im.next = kept_re if swaps else kept_im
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
        chisq.next = energy[top:whole] + energy[half]

    return (
        *(mark, walk),
        named("values_re", ram(clk, value_valid, group, value_re, group, kept_re, groups)),
        named("values_im", ram(clk, value_valid, group, value_im, group, kept_im, groups)),
        named("table", table_ram(clk, load, address, entry_word, row_table)),
        named("weigh_re", product(clk, for_re, entry, weighted_re)),
        named("weigh_im", product(clk, for_im, entry, weighted_im)),
        named("subtract", delayed_flag(clk, rst, imaginary, subtracts, sum_cycles)),
        named("add", delayed_flag(clk, rst, continues, adds, sum_cycles)),
        accumulate,
        named("re", round_saturate(clk, total_re, residual_re, over_re, shape.row_frac_bits)),
        named("im", round_saturate(clk, total_im, residual_im, over_im, shape.row_frac_bits)),
        named("check", delayed_flag(clk, rst, ends, narrowed, residual_cycles)),
        named("power", square_modulus(clk, residual_re, residual_im, square)),
        named("sum", delayed_flag(clk, rst, narrowed, squared, square_cycles - residual_cycles)),
        named("finish", delayed_flag(clk, rst, finishes, chisq_done, square_cycles)),
        sum_squares,
    )
