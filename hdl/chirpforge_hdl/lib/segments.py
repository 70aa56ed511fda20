"""Memories that are addressed by slot and split into segments, each with its own word length.

Data comes one cycle after its address, at full width. The segments form a chain: each passes on the
word from the segment before it, unless the address has reached its own slots.
"""

from myhdl import always, always_comb, block

from ..config import Segment
from ..stage import TableRam
from .memories import ram, table_ram
from .primitives import Circuit, Wire, flag, like, named, signed, unsigned
from .words import Table, index_bits


def segment_memories(name: str, segments: tuple[Segment, ...]) -> list[str]:
    """Return the Verilog names of the arrays in the split memory that has this name."""
    return [f"{name}_{_name(segment)}_stored_memory" for segment in segments]


def table_names(table: str, lane: int, segments: tuple[Segment, ...]) -> tuple[str, ...]:
    """Return the public name of each segment of one lane's table."""
    if len(segments) == 1:
        return (f"{table}_{lane}",)
    return tuple(f"{table}_{lane}_{_name(segment)}" for segment in segments)


def filter_tables(
    word: str, lane: int, segments: tuple[Segment, ...], *, parts: int
) -> tuple[TableRam, ...]:
    """Declare one lane's table of poles, weights or delays. A complex word has two parts."""
    names, memories = table_names(f"{word}s", lane, segments), segment_memories(word, segments)
    return tuple(
        TableRam("filters", segment.slots, parts * segment.bits, name, memory)
        for segment, name, memory in zip(segments, names, memories, strict=True)
    )


@block
def split_table(
    clk: Wire,
    load: Wire,
    slot: Wire,
    data: Wire,
    segments: tuple[Segment, ...],
    tables: tuple[Table, ...],
) -> Circuit:
    """Look up `data` for `slot`, in one cycle."""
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
    """Look up `real` and `imaginary` for `slot`, in one cycle."""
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
    """Store `word` for `write_slot`, and give `data` one cycle after `slot`.

    The words are signed, and must already fit their segments.
    """
    links, ports = _links(data, len(segments)), (clk, write, write_slot, word, slot)
    return [
        named(_name(s), _ram_segment(*ports, *links[i : i + 2], s, s is segments[-1]))
        for i, s in enumerate(segments)
    ]


@block
def segment_limit(clk: Wire, slot: Wire, highest: Wire, segments: tuple[Segment, ...]) -> Circuit:
    """`highest` is the largest word that the segment of `slot` can hold, one cycle later."""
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
    """Return the signals before and after each segment. MyHDL would turn a list into a memory."""
    return None, *(like(result) for _ in range(segments - 1)), result


@block
def _limit(slot: Wire, others: Wire, chosen: Wire, segment: Segment) -> Circuit:
    first_slot, highest = segment.first_slot, (1 << (segment.bits - 1)) - 1

    @always_comb
    def choose() -> None:
        chosen.next = highest if slot >= first_slot else others

    return choose


@block
def _word_segment(
    clk: Wire, load: Wire, slot: Wire, others: Wire, chosen: Wire, segment: Segment, table: Table
) -> Circuit:
    address = unsigned(index_bits(segment.slots))  # address in this segment
    stored = unsigned(segment.bits)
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
    part_bits = segment.bits
    address = unsigned(index_bits(segment.slots))  # address in this segment
    stored = unsigned(2 * part_bits)  # {imaginary, real}
    stored_re, stored_im = signed(part_bits), signed(part_bits)

    @always_comb
    def unpack() -> None:
        stored_re.next = stored[part_bits:].signed()
        stored_im.next = stored[len(stored) : part_bits].signed()

    return (
        named("read", _offset(slot, address, segment)),
        named("table", table_ram(clk, load, address, stored, table)),
        unpack,
        named("re", _merge(clk, slot, stored_re, others_re, chosen_re, segment)),
        named("im", _merge(clk, slot, stored_im, others_im, chosen_im, segment)),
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
    first_slot, end_slot = segment.first_slot, segment.stop
    address, write_address = (unsigned(index_bits(segment.slots)) for _ in range(2))
    stored, cut = signed(segment.bits), signed(segment.bits)  # at this segment's word length
    enable = flag()

    @always_comb
    def trim() -> None:
        cut.next = word[len(cut) :].signed()

    def only_segment() -> None:
        enable.next = write

    def below() -> None:
        enable.next = write and write_slot < end_slot

    def above() -> None:
        enable.next = write and write_slot >= first_slot

    def between() -> None:
        enable.next = write and write_slot >= first_slot and write_slot < end_slot

    decode = (above if is_last else between) if first_slot else (only_segment if is_last else below)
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
    first_slot = segment.first_slot % (1 << len(address))  # modulo the range of the address

    def low_bits() -> None:
        address.next = slot[len(address) :]

    def from_first() -> None:
        address.next = slot[len(address) :] - first_slot

    return always_comb(from_first if first_slot else low_bits)


@block
def _merge(
    clk: Wire, slot: Wire, word: Wire, others: Wire, chosen: Wire, segment: Segment
) -> Circuit:
    first_slot = segment.first_slot
    zeros = segment.zeros  # low bits that are not stored
    if others is None:

        @always_comb
        def widen() -> None:
            chosen.next = word << zeros

        return widen

    hit = flag()  # the slot has reached this segment

    @always(clk.posedge)
    def decode() -> None:
        hit.next = slot >= first_slot

    @always_comb
    def choose() -> None:
        if hit:
            chosen.next = word << zeros
        else:
            chosen.next = others

    return decode, choose
