"""The tail of the lanes."""

from myhdl import always_seq, block

from .parameters import STATE_CLOCKS, Parameters, Table, index_bits
from .primitives import (
    Circuit,
    Wire,
    delayed,
    delayed_flag,
    flag,
    named,
    ram,
    rom,
    signed,
    unsigned,
)


@block
def accumulator(
    clk: Wire,
    rst: Wire,
    valid_in: Wire,
    slot_in: Wire,
    partial_re_in: Wire,
    partial_im_in: Wire,
    sum_address: Wire,
    sum_re: Wire,
    sum_im: Wire,
    sums_done: Wire,
    design: Parameters,
    group_end_table: Table,
) -> Circuit:
    """Sums the states of each group, that is, of one template at one level, and stores the sum.

    The sums' RAM is in the order of the groups, and answers a clock after its address.
    """
    slot, ends_group = unsigned(design.slot_bits), unsigned(1)
    valid, was_valid, continues, write = flag(), flag(), flag(), flag()
    group, groups = unsigned(index_bits(design.groups)), design.groups
    total_re, total_im = signed(design.sum_bits), signed(design.sum_bits)

    @always_seq(clk.posedge, rst)
    def accumulate() -> None:
        if valid:
            if continues:
                total_re.next = total_re + partial_re_in
                total_im.next = total_im + partial_im_in
            else:
                total_re.next = partial_re_in
                total_im.next = partial_im_in
        continues.next = valid and not ends_group[0]
        write.next = valid and ends_group[0]
        was_valid.next = valid
        sums_done.next = was_valid and not valid
        if sums_done:
            group.next = 0
        elif write:
            group.next = group + 1

    return (
        named("to_table", delayed(clk, slot_in, slot, STATE_CLOCKS - 1)),
        named("valid", delayed_flag(clk, rst, valid_in, valid, STATE_CLOCKS)),
        named("table", rom(clk, slot, ends_group, group_end_table)),
        accumulate,
        named("re", ram(clk, write, group, total_re, sum_address, sum_re, groups)),
        named("im", ram(clk, write, group, total_im, sum_address, sum_im, groups)),
    )
