"""The stored sums, from which terms and chi-squared are made."""

from itertools import accumulate

from myhdl import always, always_comb, always_seq, block

from ..config import STATE_CYCLES, CoreConfig
from ..lib.memories import deep_ram, table_ram
from ..lib.primitives import Circuit, Wire, delayed, flag, named, round_saturate, signed, unsigned
from ..lib.words import Table, index_bits, memory_depth


@block
def history(
    clk: Wire,
    rst: Wire,
    load: Wire,
    sample_valid: Wire,
    sample_level: Wire,
    level_in: Wire,
    sum_valid: Wire,
    sum_number: Wire,
    sum_re: Wire,
    sum_im: Wire,
    recall_level: Wire,
    recall_number: Wire,
    recall_age: Wire,
    saturated_in: Wire,
    sums_ready: Wire,
    recalled_re: Wire,
    recalled_im: Wire,
    saturated_out: Wire,
    config: CoreConfig,
    offset_table: Table,
) -> Circuit:
    """Narrows each group's sum and keeps its latest values, in a RAM that is cleared after reset.

    Each level has a ring in the RAM, whose head moves on one word for each of the level's samples.
    A sum is written at its own offset behind the head, so that n samples later it is n words
    further behind, until the next group overwrites it. A recall takes seven clocks.

    Sums are never written while terms are read, so the two share the table and the address.
    """
    depth, shifts = sum(config.ring_sizes), config.sum_shifts
    bits, last_address = index_bits(depth), depth - 1
    edges = [edge % (1 << bits) for edge in accumulate(config.ring_sizes, initial=0)]
    ring_starts, ring_ends = tuple(edges[:-1]), tuple(edges[1:])
    last_heads = tuple(max(0, size - 1) for size in config.ring_sizes)

    heads = [unsigned(config.offset_bits) for _ in range(memory_depth(config.levels))]
    last_head, sum_offset, offset = (unsigned(config.offset_bits) for _ in range(3))
    early_level, sum_level, level_1, level_2 = (unsigned(config.level_bits) for _ in range(4))
    number, age = unsigned(len(sum_number)), unsigned(min(config.age_bits, config.offset_bits))
    age_bits = len(age)
    ring_start, ring_end, address = (unsigned(bits) for _ in range(3))
    behind, shift = unsigned(bits + 1), unsigned(index_bits(max(shifts) + 1))
    scaled_re, scaled_im = signed(config.combine_bits), signed(config.combine_bits)
    narrowed_re, narrowed_im, word_re, word_im = (signed(config.snr_bits) for _ in range(4))
    stores_1, stores_2, stores_3, write, overflow_re, overflow_im = (flag() for _ in range(6))

    @always_comb
    def end_of_ring() -> None:
        last_head.next = last_heads[sample_level]

    @always_seq(clk.posedge, rst)
    def rotate() -> None:
        if sample_valid:
            if heads[sample_level] == last_head:
                heads[sample_level].next = 0
            else:
                heads[sample_level].next = heads[sample_level] + 1

    @always(clk.posedge)
    def rescale() -> None:
        """Clock 1 of a sum. It is narrowed in clocks 2 and 3."""
        sum_level.next = early_level
        shift.next = shifts[early_level]
        scaled_re.next = sum_re << shift
        scaled_im.next = sum_im << shift

    @always_comb
    def choose_sum() -> None:
        number.next = sum_number if sum_valid else recall_number

    @always(clk.posedge)
    def locate() -> None:
        """Clocks 1 to 3, of a new sum or of a recall."""
        if sum_valid:
            level_1.next = sum_level
            age.next = 0
        else:
            level_1.next = recall_level
            age.next = recall_age[age_bits:]
        level_2.next = level_1
        offset.next = sum_offset + age
        behind.next = heads[level_2] - offset
        ring_start.next = ring_starts[level_2]
        ring_end.next = ring_ends[level_2]

    @always_seq(clk.posedge, rst)
    def access() -> None:
        """Clock 4. A borrow means that the word is counted back from the ring's end."""
        stores_1.next = sum_valid
        stores_2.next = stores_1
        stores_3.next = stores_2
        if sums_ready:
            if behind[bits]:
                address.next = ring_end + behind[bits:]
            else:
                address.next = ring_start + behind[bits:]
            write.next = stores_3
            word_re.next = narrowed_re
            word_im.next = narrowed_im
        elif write:
            address.next = address + 1
            write.next = address != last_address
            sums_ready.next = address == last_address
        else:
            write.next = True
        saturated_out.next = saturated_in or (stores_3 and (overflow_re or overflow_im))

    return (
        *(end_of_ring, rotate),
        named("to_sum", delayed(clk, level_in, early_level, STATE_CYCLES)),
        named("table", table_ram(clk, load, number, sum_offset, offset_table)),
        rescale,
        named("re", round_saturate(clk, scaled_re, narrowed_re, overflow_re, config.snr_shift)),
        named("im", round_saturate(clk, scaled_im, narrowed_im, overflow_im, config.snr_shift)),
        *(choose_sum, locate, access),
        named("ring_re", deep_ram(clk, write, address, word_re, address, recalled_re, depth)),
        named("ring_im", deep_ram(clk, write, address, word_im, address, recalled_im, depth)),
    )
