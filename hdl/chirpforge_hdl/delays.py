"""The delay memories."""

from myhdl import always, always_comb, always_seq, block

from .parameters import Parameters, Table, index_bits
from .primitives import Circuit, Wire, flag, named, ram, signed, unsigned
from .segments import split_rom


@block
def delays(
    clk: Wire,
    rst: Wire,
    sample_valid: Wire,
    sample_level: Wire,
    sample: Wire,
    slot_in: Wire,
    level_in: Wire,
    level_out: Wire,
    delayed_sample: Wire,
    design: Parameters,
    delay_tables: tuple[Table, ...],
) -> Circuit:
    """One RAM for each rate. Gives each slot its delayed sample, five clocks after the slot.

    Samples from before reset read as zero, so the RAMs need no clearing.
    """
    delay = unsigned(design.delay_bits)
    nothing, chosen = signed(design.input_bits), signed(design.input_bits)

    @always(clk.posedge)
    def registers() -> None:
        level_out.next = level_in
        nothing.next = 0
        delayed_sample.next = chosen

    ports = clk, rst, sample_valid, sample_level, sample, level_out, delay
    # Each level passes on the word from the one before, unless the slot is its own. The links are
    # in a dict, because MyHDL would turn a list of signals into a memory.
    used = [level for level, depth in enumerate(design.depths) if depth]
    links = {i: signed(design.input_bits) for i in range(1, len(used))}
    links |= {0: nothing, len(used): chosen}
    lines = []
    for i, level in enumerate(used):
        line = _line(*ports, links[i], links[i + 1], level, design.depths[level])
        lines.append(named(f"level{level}", line))
    tables = split_rom(clk, slot_in, delay, design.delay_segments, delay_tables)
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
        hit.next = known

    @always_comb
    def choose() -> None:
        chosen.next = data if hit else others

    memory = named("ram", ram(clk, write, head, sample, address, data, depth))
    return decode, advance, look_up, memory, choose
