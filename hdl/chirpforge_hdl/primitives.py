"""Signals, memories and the few circuits that several stages share."""

from typing import Any

from myhdl import Signal, always, always_comb, always_seq, block, intbv, modbv

from .parameters import Table, memory_depth

Wire = Any  # a MyHDL signal
Circuit = Any  # a MyHDL block or process, or a sequence of them


def flag() -> Wire:
    return Signal(False)


def unsigned(bits: int) -> Wire:
    """Wraps around, as the Verilog does."""
    return Signal(modbv(0)[bits:])


def signed(bits: int) -> Wire:
    return Signal(intbv(0, min=-(1 << (bits - 1)), max=1 << (bits - 1)))


def named(name: str, instance: Circuit) -> Circuit:
    """Gives a block's signals this prefix. MyHDL's own would count all calls so far."""
    instance.name = name
    return instance


# The two memories carry their own Verilog. Converting them would take a signal for each word, and
# would spell the tables out in the source.


@block
def ram(
    clk: Wire, write: Wire, write_address: Wire, word: Wire, address: Wire, data: Wire, depth: int
) -> Circuit:
    """One write port, and one read port whose data comes a clock after its address."""
    memory = [0] * (1 << len(address))
    _declaration = f"reg {'signed ' if data.min < 0 else ''}[{len(data) - 1}:0]"
    _last = memory_depth(depth) - 1

    @always(clk.posedge)
    def access() -> None:
        data.next = memory[int(address)]
        if write:
            memory[int(write_address)] = int(word)

    data.driven = "reg"
    for port in (clk, write, write_address, word, address):
        port.read = True
    return access


ram.verilog_code = """\
$_declaration ${data}_memory [0:$_last];

always @(posedge $clk) begin
    if ($write) begin
        ${data}_memory[$write_address] <= $word;
    end
    $data <= ${data}_memory[$address];
end
"""


@block
def rom(clk: Wire, address: Wire, data: Wire, table: Table) -> Circuit:
    """Data comes a clock after its address."""
    memory = table.words + (0,) * ((1 << len(address)) - len(table.words))
    _top, _last, _file = len(data) - 1, len(table.words) - 1, table.file

    @always(clk.posedge)
    def access() -> None:
        data.next = memory[int(address)]

    data.driven = "reg"
    clk.read = address.read = True
    return access


rom.verilog_code = """\
reg [$_top:0] ${data}_memory [0:$_last];
initial $$readmemh($_file, ${data}_memory);

always @(posedge $clk) begin
    $data <= ${data}_memory[$address];
end
"""


@block
def delayed(clk: Wire, source: Wire, result: Wire, clocks: int) -> Circuit:
    """An unsigned word, at least one clock later."""
    if clocks == 1:

        @always(clk.posedge)
        def register() -> None:
            result.next = source

        return register

    stages = [unsigned(len(source)) for _ in range(clocks - 1)]
    count, last = len(stages), len(stages) - 1

    @always(clk.posedge)
    def shift() -> None:
        stages[0].next = source
        for i in range(1, count):
            stages[i].next = stages[i - 1]
        result.next = stages[last]

    return shift


@block
def delayed_flag(clk: Wire, rst: Wire, source: Wire, result: Wire, clocks: int) -> Circuit:
    """A flag, at least three clocks later. Reset drops all that are on their way."""
    stages = unsigned(clocks - 1)
    last = clocks - 2

    @always_seq(clk.posedge, rst)
    def shift() -> None:
        stages.next[:1] = stages[last:]
        stages.next[0] = source
        result.next = stages[last]

    return shift


@block
def indexed(clk: Wire, row: Wire, column: Wire, address: Wire, starts: tuple[int, ...]) -> Circuit:
    """The address of a word in rows that begin at `starts`, a clock later, with no multiplier."""
    start = unsigned(len(address))

    @always_comb
    def find_row() -> None:
        start.next = starts[row]

    @always(clk.posedge)
    def add_column() -> None:
        address.next = start + column

    return find_row, add_column


@block
def clip(wide: Wire, result: Wire, overflow: Wire) -> Circuit:
    """Saturates a signed word to the width of `result`."""
    size, bits = len(wide), len(result)
    sign, top = size - 1, bits - 1
    lowest, highest = -(1 << top), (1 << top) - 1
    ones = (1 << (size - top)) - 1

    @always_comb
    def saturate() -> None:
        """The value fits if the bits to be dropped all repeat its sign."""
        if wide[size:top] == 0 or wide[size:top] == ones:
            result.next = wide[bits:].signed()
            overflow.next = False
        else:
            result.next = lowest if wide[sign] else highest
            overflow.next = True

    return saturate


@block
def clip_to(wide: Wire, highest: Wire, result: Wire, overflow: Wire) -> Circuit:
    """Saturates a signed word to a limit that may change."""
    bits, lowest = len(result), signed(len(result))

    @always_comb
    def invert() -> None:
        lowest.next = ~highest

    @always_comb
    def saturate() -> None:
        overflow.next = True
        if wide > highest:
            result.next = highest
        elif wide < lowest:
            result.next = lowest
        else:
            result.next = wide[bits:].signed()
            overflow.next = False

    return invert, saturate


@block
def narrow(
    clk: Wire, wide: Wire, result: Wire, overflow: Wire, shift: int, highest: Wire = None
) -> Circuit:
    """Drops `shift` bits and saturates, in NARROW_CLOCKS clocks. `highest` is read in the last."""
    size, half = len(wide), shift - 1
    rounded = signed(max(size - shift + 1, len(result)))
    clipped, clipping = signed(len(result)), flag()

    @always(clk.posedge)
    def rounding() -> None:
        """Round to nearest, with ties upwards."""
        # In the other order, MyHDL would convert this to an unsigned sum.
        rounded.next = wide[half] + wide[size:shift].signed()
        result.next = clipped
        overflow.next = clipping

    if highest is None:
        return rounding, named("limit", clip(rounded, clipped, clipping))
    return rounding, named("limit", clip_to(rounded, highest, clipped, clipping))
