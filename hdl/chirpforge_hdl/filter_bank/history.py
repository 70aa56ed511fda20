"""The stored group sums, from which recombined terms and chi-squared are made."""

from itertools import accumulate

from myhdl import always, always_comb, always_seq, block

from ..config import CoreConfig
from ..lib.memories import deep_ram, table_ram
from ..lib.primitives import (
    Circuit,
    Wire,
    delayed,
    flag,
    ignores_bits,
    named,
    round_saturate,
    signed,
    unsigned,
)
from ..lib.words import DEEP_RAM_CYCLES, Table, index_bits, memory_depth
from ..stage import Cycles, Part, Stage, TableRam, banked_rams
from .resonators import STATE_CYCLES

RECALL_CYCLES = 4 + DEEP_RAM_CYCLES  # from requesting a stored sum until it is valid


def history_stage(config: CoreConfig, part: Part) -> Stage:
    """Declare the stage, with its memories counted under `part`."""
    depth = sum(config.ring_sizes)
    table = TableRam(part, config.sums, config.offset_bits, "sum_offsets", "sum_offset_memory")
    return Stage(
        "history",
        history,
        tables={"offset_table": table},
        rams=2 * banked_rams(part, depth, config.snr_bits),
        cycles=Cycles(clearing=depth + 1),
    )


@block
@ignores_bits(recall_age="No age is as long as its ring.")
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
    """Rounds each group's sum, and keeps its latest values in a RAM that is cleared after reset.

    Each level has a ring in the RAM, whose head advances by one word for each sample of that level.
    A sum is written at a fixed offset behind the head. After n samples it is n words further
    behind, until the next group overwrites it. Recalling a sum takes seven cycles.

    Sums are never written while terms are being read, so the two share the address logic.
    """
    depth, shifts = sum(config.ring_sizes), config.sum_shifts
    edges = [edge % (1 << index_bits(depth)) for edge in accumulate(config.ring_sizes, initial=0)]
    ring_starts, ring_ends = tuple(edges[:-1]), tuple(edges[1:])
    last_heads = tuple(max(0, size - 1) for size in config.ring_sizes)

    # Each level's head is a position within its ring.
    heads = [unsigned(config.offset_bits) for _ in range(memory_depth(config.levels))]
    last_head = unsigned(config.offset_bits)  # the position at which a head wraps around

    # A new sum is shifted to the scale that all levels share, and is then rounded.
    early_level, sum_level = unsigned(config.level_bits), unsigned(config.level_bits)
    shift = unsigned(index_bits(max(shifts) + 1))  # bits
    scaled_re, scaled_im = (signed(config.combine_bits) for _ in range(2))  # before rounding
    narrowed_re, narrowed_im = (signed(config.snr_bits) for _ in range(2))  # stored-sum format
    overflow_re, overflow_im = flag(), flag()

    # A sum is at head - offset in its ring. A suffix gives the cycle of the pipeline.
    address_bits = index_bits(depth)
    number = unsigned(len(sum_number))  # the sum that is being stored or recalled
    level_1, level_2 = unsigned(config.level_bits), unsigned(config.level_bits)
    age = unsigned(min(config.age_bits, config.offset_bits))  # samples; 0 for a new sum
    sum_offset = unsigned(config.offset_bits)  # the offset of the sum's newest value
    offset = unsigned(config.offset_bits)  # sum_offset + age
    behind = unsigned(address_bits + 1)  # {borrow, head - offset}
    ring_start, ring_end, address = (unsigned(address_bits) for _ in range(3))

    # The write port first clears the RAM, and then stores sums.
    last_address = depth - 1
    stores_1, stores_2, stores_3 = flag(), flag(), flag()  # sum_valid, delayed
    write = flag()
    word_re, word_im = signed(config.snr_bits), signed(config.snr_bits)  # stored-sum format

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
        """Cycle 1 shifts a new sum. Cycles 2 and 3 round it."""
        sum_level.next = early_level
        shift.next = shifts[early_level]
        scaled_re.next = sum_re << shift
        scaled_im.next = sum_im << shift

    @always_comb
    def choose_sum() -> None:
        number.next = sum_number if sum_valid else recall_number

    @always(clk.posedge)
    def locate() -> None:
        """Cycles 1 to 3 find the position of a new sum, or of a recalled one."""
        if sum_valid:
            level_1.next = sum_level
            age.next = 0
        else:
            level_1.next = recall_level
            age.next = recall_age[len(age) :]
        level_2.next = level_1
        offset.next = sum_offset + age
        behind.next = heads[level_2] - offset
        ring_start.next = ring_starts[level_2]
        ring_end.next = ring_ends[level_2]

    @always_seq(clk.posedge, rst)
    def access() -> None:
        """Cycle 4 forms the address. After a borrow, it counts back from the ring's end."""
        stores_1.next = sum_valid
        stores_2.next = stores_1
        stores_3.next = stores_2
        if sums_ready:
            if behind[address_bits]:
                address.next = ring_end + behind[address_bits:]
            else:
                address.next = ring_start + behind[address_bits:]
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
