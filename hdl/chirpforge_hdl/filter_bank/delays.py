"""The delay memories."""

from myhdl import always, always_comb, always_seq, block

from ..config import CoreConfig
from ..lib.memories import deep_ram
from ..lib.primitives import Circuit, Wire, delayed_flag, flag, like, named, signed, unsigned
from ..lib.segments import split_table
from ..lib.words import DEEP_RAM_CYCLES, Table, index_bits


@block
def delays(
    clk: Wire,
    rst: Wire,
    load: Wire,
    sample_valid: Wire,
    sample_level: Wire,
    sample: Wire,
    slot_in: Wire,
    level_in: Wire,
    level_out: Wire,
    delayed_sample: Wire,
    config: CoreConfig,
    delay_tables: tuple[Table, ...],
) -> Circuit:
    """One RAM for each rate. Gives each slot its delayed sample, eight clocks after the slot.

    Samples from before reset read as zero, so the RAMs need no clearing.
    """
    read_delay, delay = unsigned(config.delay_bits), unsigned(config.delay_bits)
    level = like(level_in)
    nothing, chosen = signed(config.input_bits), signed(config.input_bits)

    @always(clk.posedge)
    def registers() -> None:
        level_out.next = level_in
        level.next = level_out
        delay.next = read_delay
        nothing.next = 0
        delayed_sample.next = chosen

    ports = clk, rst, sample_valid, sample_level, sample, level, delay
    # Each level passes on the word from the one before, unless the slot is its own. The links are
    # in a dict, because MyHDL would turn a list of signals into a memory.
    used = [k for k, depth in enumerate(config.depths) if depth]
    links = {i: signed(config.input_bits) for i in range(1, len(used))}
    links |= {0: nothing, len(used): chosen}
    lines = []
    for i, k in enumerate(used):
        lines.append(named(f"level{k}", _line(*ports, links[i], links[i + 1], k, config.depths[k])))
    tables = split_table(clk, load, slot_in, read_delay, config.delay_segments, delay_tables)
    return named("delay", tables), lines, registers


@block
def _line(
    clk: Wire,
    rst: Wire,
    sample_valid: Wire,
    sample_level: Wire,
    sample: Wire,
    level: Wire,
    delay: Wire,
    others: Wire,
    chosen: Wire,
    own_level: int,
    depth: int,
) -> Circuit:
    bits, last_address = index_bits(depth), depth - 1
    wrap = depth % (1 << bits)
    head, newest, address = unsigned(bits), unsigned(bits), unsigned(bits)
    behind, data = unsigned(bits + 1), signed(len(sample))
    write, full, asked, known, hit = (flag() for _ in range(5))

    @always_comb
    def decode() -> None:
        write.next = sample_valid and sample_level == own_level

    @always_seq(clk.posedge, rst)
    def advance() -> None:
        if write:
            newest.next = head
            if head == last_address:
                head.next = 0
                full.next = True
            else:
                head.next = head + 1

    @always(clk.posedge)
    def look_up() -> None:
        """A borrow means that the read wraps round, to a word that exists once the RAM is full."""
        behind.next = newest - delay[bits:]
        asked.next = level == own_level
        address.next = behind[bits:] + wrap if behind[bits] else behind[bits:]
        known.next = asked and (full or not behind[bits])

    @always_comb
    def choose() -> None:
        chosen.next = data if hit else others

    memory = named("ring", deep_ram(clk, write, head, sample, address, data, depth))
    waiting = named("to_choose", delayed_flag(clk, rst, known, hit, DEEP_RAM_CYCLES))
    return decode, advance, look_up, memory, waiting, choose
