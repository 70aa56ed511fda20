"""The end of the lanes, where the states of each group of filters are added up."""

from myhdl import always_seq, block

from ..config import CoreConfig
from ..lib.memories import table_ram
from ..lib.primitives import Circuit, Wire, delayed, delayed_flag, flag, named, unsigned
from ..lib.words import Table
from ..stage import Cycles, Stage, TableRam
from .resonators import STATE_CYCLES


def accumulator_stage(config: CoreConfig) -> Stage:
    table = TableRam("filters", config.slot_count, 1, "group_ends", "ends_group_memory")
    return Stage(
        "accumulator",
        accumulator,
        tables={"group_end_table": table},
        cycles=Cycles(filtering=lambda deepest: STATE_CYCLES + 2),
    )


@block
def accumulator(
    clk: Wire,
    rst: Wire,
    load: Wire,
    valid_in: Wire,
    slot_in: Wire,
    partial_re_in: Wire,
    partial_im_in: Wire,
    sum_valid: Wire,
    sum_number: Wire,
    sum_re: Wire,
    sum_im: Wire,
    sums_done: Wire,
    config: CoreConfig,
    group_end_table: Table,
) -> Circuit:
    """Adds up the states of each group of filters. A sum comes one cycle after its last state."""
    # The slot and its valid flag are delayed to meet the states from the last lane.
    slot = unsigned(config.slot_bits)  # one cycle early, to read the table
    valid, was_valid = flag(), flag()
    ends_group = unsigned(1)  # this slot is the last of its group
    continues = flag()  # this slot adds to the sum of the slot before

    @always_seq(clk.posedge, rst)
    def accumulate() -> None:
        if valid:
            if continues:
                sum_re.next = sum_re + partial_re_in
                sum_im.next = sum_im + partial_im_in
            else:
                sum_re.next = partial_re_in
                sum_im.next = partial_im_in
        continues.next = valid and not ends_group[0]
        sum_valid.next = valid and ends_group[0]
        was_valid.next = valid
        sums_done.next = was_valid and not valid
        if sums_done:
            sum_number.next = 0
        elif sum_valid:
            sum_number.next = sum_number + 1

    return (
        named("to_table", delayed(clk, slot_in, slot, STATE_CYCLES - 1)),
        named("valid", delayed_flag(clk, rst, valid_in, valid, STATE_CYCLES)),
        named("table", table_ram(clk, load, slot, ends_group, group_end_table)),
        accumulate,
    )
