"""What each group adds to the candidate's SNR."""

from myhdl import always, always_comb, always_seq, block, concat

from ..config import LAG_BITS, CoreConfig
from ..lib.memories import table_ram
from ..lib.primitives import (
    Circuit,
    Wire,
    delayed,
    delayed_flag,
    flag,
    like,
    named,
    product,
    round_saturate,
    signed,
    unsigned,
)
from ..lib.words import PRODUCT_CYCLES, ROUND_CYCLES, Table, index_bits


@block
def group_values(
    clk: Wire,
    rst: Wire,
    load: Wire,
    examine: Wire,
    count: Wire,
    part_re: Wire,
    part_im: Wire,
    saturated_in: Wire,
    asking: Wire,
    asked_group: Wire,
    asked_level: Wire,
    asked_lag: Wire,
    value_valid: Wire,
    value_re: Wire,
    value_im: Wire,
    values_done: Wire,
    saturated_out: Wire,
    config: CoreConfig,
    phase_tap_table: Table,
) -> Circuit:
    """Asks for each group's latest terms, and filters them up to the present output sample.

    One polyphase filter stands for all the interpolators between a level and the output. A level
    with n output samples to each of its own has rows n to 2n - 1 of the table.
    """
    shape, output_level = config.triggers, config.output_level
    levels = tuple(k for k, groups in enumerate(config.groups) for _ in range(groups))
    last_lags, last_group = tuple(shape.lags[k] - 1 for k in levels), len(levels) - 1
    first_rows = tuple(1 << max(0, k - output_level) for k in range(config.levels))
    masks = tuple(first - 1 for first in first_rows)
    row_bits, fraction = index_bits(config.phase_rows), shape.phase_tap_frac_bits
    operand_cycles = config.part_cycles + ROUND_CYCLES
    value_cycles = operand_cycles + PRODUCT_CYCLES + 1 + ROUND_CYCLES

    last_lag, lag, level = unsigned(LAG_BITS), unsigned(LAG_BITS), like(asked_level)
    first_row, mask, phase, row = (unsigned(row_bits) for _ in range(4))
    address = unsigned(row_bits + LAG_BITS)
    tap_word, tap = unsigned(shape.phase_tap_bits), signed(shape.phase_tap_bits)
    ends, finishes, continues, adds, narrowed = (flag() for _ in range(5))
    operand_re, operand_im = like(value_re), like(value_im)
    weighted_re, weighted_im = (signed(len(value_re) + len(tap)) for _ in range(2))
    total_re, total_im = (signed(len(weighted_re) + 1) for _ in range(2))
    part_over_re, part_over_im, over_re, over_im = (flag() for _ in range(4))

    @always_comb
    def look_up() -> None:
        asked_level.next = levels[asked_group]
        last_lag.next = last_lags[asked_group]
        first_row.next = first_rows[level]
        mask.next = masks[level]
        phase.next = count[row_bits + output_level : output_level]

    @always_comb
    def mark() -> None:
        continues.next = asked_lag != 0
        ends.next = asking and asked_lag == last_lag
        finishes.next = asking and asked_lag == last_lag and asked_group == last_group
        row.next = first_row | (phase & mask)

    @always_seq(clk.posedge, rst)
    def walk() -> None:
        if examine:
            asking.next = True
        elif finishes:
            asking.next = False
            asked_group.next = 0
            asked_lag.next = 0
        elif ends:
            asked_group.next = asked_group + 1
            asked_lag.next = 0
        elif asking:
            asked_lag.next = asked_lag + 1
        saturated_out.next = (
            saturated_in
            or (narrowed and (part_over_re or part_over_im))
            or (value_valid and (over_re or over_im))
        )

    @always(clk.posedge)
    def accumulate() -> None:
        address.next = concat(row, lag)
        tap.next = tap_word.signed()
        if adds:
            total_re.next = total_re + weighted_re
            total_im.next = total_im + weighted_im
        else:
            total_re.next = weighted_re
            total_im.next = weighted_im

    return (
        *(look_up, mark, walk),
        named("to_row", delayed(clk, asked_level, level, operand_cycles - 3)),
        named("to_tap", delayed(clk, asked_lag, lag, operand_cycles - 3)),
        named("table", table_ram(clk, load, address, tap_word, phase_tap_table)),
        named("in_re", round_saturate(clk, part_re, operand_re, part_over_re, config.snr_shift)),
        named("in_im", round_saturate(clk, part_im, operand_im, part_over_im, config.snr_shift)),
        named("weigh_re", product(clk, operand_re, tap, weighted_re)),
        named("weigh_im", product(clk, operand_im, tap, weighted_im)),
        named("check", delayed_flag(clk, rst, asking, narrowed, operand_cycles)),
        named("add", delayed_flag(clk, rst, continues, adds, operand_cycles + PRODUCT_CYCLES)),
        accumulate,
        named("re", round_saturate(clk, total_re, value_re, over_re, fraction)),
        named("im", round_saturate(clk, total_im, value_im, over_im, fraction)),
        named("end", delayed_flag(clk, rst, ends, value_valid, value_cycles)),
        named("finish", delayed_flag(clk, rst, finishes, values_done, value_cycles)),
    )
