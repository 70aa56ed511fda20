"""Memories of slots that are split into segments, each with its own word length.

Data comes a clock after its address, at full width. Each segment passes on the word from the one
before, unless the address has reached its own slots.
"""

from myhdl import always, always_comb, block

from ..config import Segment
from .memories import ram, table_ram
from .primitives import Circuit, Wire, flag, like, named, signed, unsigned
from .words import Table, index_bits


def memory_names(name: str, segments: tuple[Segment, ...]) -> list[str]:
    """In the Verilog, for a split memory of this name."""
    return [f"{name}_{_name(segment)}_stored_memory" for segment in segments]


@block
def split_table(
    clk: Wire,
    load: Wire,
    slot: Wire,
    data: Wire,
    segments: tuple[Segment, ...],
    tables: tuple[Table, ...],
) -> Circuit:
    """Of unsigned words."""
    links = _links(data, len(segments))
    return [
        named(_name(segment), _word_segment(clk, load, slot, *links[i : i + 2], segment, tables[i]))
        for i, segment in enumerate(segments)
    ]


@block
def split_complex_table(
    clk: Wire,
    load: Wire,
    slot: Wire,
    real: Wire,
    imaginary: Wire,
    segments: tuple[Segment, ...],
    tables: tuple[Table, ...],
) -> Circuit:
    re, im = _links(real, len(segments)), _links(imaginary, len(segments))
    return [
        named(
            _name(s),
            _complex_segment(clk, load, slot, *re[i : i + 2], *im[i : i + 2], s, tables[i]),
        )
        for i, s in enumerate(segments)
    ]


@block
def split_ram(
    clk: Wire,
    write: Wire,
    write_slot: Wire,
    word: Wire,
    slot: Wire,
    data: Wire,
    segments: tuple[Segment, ...],
) -> Circuit:
    """Of signed words, which must fit their segments."""
    links, ports = _links(data, len(segments)), (clk, write, write_slot, word, slot)
    return [
        named(_name(s), _ram_segment(*ports, *links[i : i + 2], s, s is segments[-1]))
        for i, s in enumerate(segments)
    ]


@block
def segment_limit(clk: Wire, slot: Wire, highest: Wire, segments: tuple[Segment, ...]) -> Circuit:
    """The highest value that a slot's segment holds, a clock later."""
    first, chosen = signed(len(highest)), signed(len(highest))
    first_limit = (1 << (segments[0].bits - 1)) - 1

    @always(clk.posedge)
    def registers() -> None:
        first.next = first_limit
        highest.next = chosen

    links = first, *_links(chosen, len(segments) - 1)[1:]
    return registers, [
        named(_name(segment), _limit(slot, *links[i : i + 2], segment))
        for i, segment in enumerate(segments[1:])
    ]


def _name(segment: Segment) -> str:
    return f"level{segment.first_level}"


def _links(result: Wire, segments: int) -> tuple[Wire, ...]:
    """Before and after each segment. MyHDL would turn a list of signals into a memory."""
    return None, *(like(result) for _ in range(segments - 1)), result


@block
def _limit(slot: Wire, others: Wire, chosen: Wire, segment: Segment) -> Circuit:
    first, own = segment.first_slot, (1 << (segment.bits - 1)) - 1

    @always_comb
    def choose() -> None:
        chosen.next = own if slot >= first else others

    return choose


@block
def _word_segment(
    clk: Wire, load: Wire, slot: Wire, others: Wire, chosen: Wire, segment: Segment, table: Table
) -> Circuit:
    address, stored = unsigned(index_bits(segment.slots)), unsigned(segment.bits)
    return (
        named("read", _offset(slot, address, segment)),
        named("table", table_ram(clk, load, address, stored, table)),
        named("word", _merge(clk, slot, stored, others, chosen, segment)),
    )


@block
def _complex_segment(
    clk: Wire,
    load: Wire,
    slot: Wire,
    others_re: Wire,
    chosen_re: Wire,
    others_im: Wire,
    chosen_im: Wire,
    segment: Segment,
    table: Table,
) -> Circuit:
    part, whole = segment.bits, 2 * segment.bits
    address, stored = unsigned(index_bits(segment.slots)), unsigned(whole)
    own_re, own_im = signed(part), signed(part)

    @always_comb
    def unpack() -> None:
        own_re.next = stored[part:].signed()
        own_im.next = stored[whole:part].signed()

    return (
        named("read", _offset(slot, address, segment)),
        named("table", table_ram(clk, load, address, stored, table)),
        unpack,
        named("re", _merge(clk, slot, own_re, others_re, chosen_re, segment)),
        named("im", _merge(clk, slot, own_im, others_im, chosen_im, segment)),
    )


@block
def _ram_segment(
    clk: Wire,
    write: Wire,
    write_slot: Wire,
    word: Wire,
    slot: Wire,
    others: Wire,
    chosen: Wire,
    segment: Segment,
    is_last: bool,
) -> Circuit:
    bits, first, stop = segment.bits, segment.first_slot, segment.stop
    address, write_address = (unsigned(index_bits(segment.slots)) for _ in range(2))
    stored, cut, enable = signed(bits), signed(bits), flag()

    @always_comb
    def trim() -> None:
        cut.next = word[bits:].signed()

    def always_own() -> None:
        enable.next = write

    def below() -> None:
        enable.next = write and write_slot < stop

    def above() -> None:
        enable.next = write and write_slot >= first

    def between() -> None:
        enable.next = write and write_slot >= first and write_slot < stop

    decode = (above if is_last else between) if first else (always_own if is_last else below)
    return (
        always_comb(decode),
        trim,
        named("write", _offset(write_slot, write_address, segment)),
        named("read", _offset(slot, address, segment)),
        named("ram", ram(clk, enable, write_address, cut, address, stored, segment.slots)),
        named("word", _merge(clk, slot, stored, others, chosen, segment)),
    )


@block
def _offset(slot: Wire, address: Wire, segment: Segment) -> Circuit:
    bits = len(address)
    first = segment.first_slot % (1 << bits)

    def low_bits() -> None:
        address.next = slot[bits:]

    def from_first() -> None:
        address.next = slot[bits:] - first

    return always_comb(from_first if first else low_bits)


@block
def _merge(
    clk: Wire, slot: Wire, own: Wire, others: Wire, chosen: Wire, segment: Segment
) -> Circuit:
    first, zeros = segment.first_slot, segment.zeros
    if others is None:

        @always_comb
        def widen() -> None:
            chosen.next = own << zeros

        return widen

    hit = flag()

    @always(clk.posedge)
    def decode() -> None:
        hit.next = slot >= first

    @always_comb
    def choose() -> None:
        if hit:
            chosen.next = own << zeros
        else:
            chosen.next = others

    return decode, choose
