"""Signals, and the few circuits that several stages share."""

from typing import Any

from myhdl import Signal, always, always_comb, always_seq, block, intbv, modbv

from .words import PRODUCT_CYCLES

Wire = Any  # a MyHDL signal
Circuit = Any  # a MyHDL block or process, or a sequence of them
_MULTIPLIER_BITS = 18


def flag() -> Wire:
    return Signal(False)


def unsigned(bits: int) -> Wire:
    """Wraps around, as the Verilog does."""
    return Signal(modbv(0)[bits:])


def signed(bits: int) -> Wire:
    return Signal(intbv(0, min=-(1 << (bits - 1)), max=1 << (bits - 1)))


def like(other: Wire) -> Wire:
    return signed(len(other)) if other.min < 0 else unsigned(len(other))


def named(name: str, instance: Circuit) -> Circuit:
    """Gives a block's signals this prefix. MyHDL's own would count all calls so far."""
    instance.name = name
    return instance


@block
def delayed(clk: Wire, source: Wire, result: Wire, clocks: int) -> Circuit:
    """A word, at least one clock later."""
    if clocks == 1:

        @always(clk.posedge)
        def register() -> None:
            result.next = source

        return register

    stages = [like(source) for _ in range(clocks - 1)]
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
def product(
    clk: Wire, first: Wire, second: Wire, result: Wire, clocks: int = PRODUCT_CYCLES
) -> Circuit:
    """Of signed words. Long ones are split, so that no clock holds both a multiplier and a sum."""
    longer, other = (first, second) if len(first) >= len(second) else (second, first)
    size, cut = len(longer), _MULTIPLIER_BITS - 1
    if clocks == 1:

        @always(clk.posedge)
        def multiply() -> None:
            result.next = longer * other

        return multiply

    if size <= _MULTIPLIER_BITS:
        early = like(result)
        return (
            named("of", product(clk, longer, other, early, 1)),
            named("wait", delayed(clk, early, result, clocks - 1)),
        )
    low, high = signed(cut + 1), signed(size - cut)
    low_part, high_part = signed(len(low) + len(other)), signed(len(high) + len(other))

    @always_comb
    def split() -> None:
        low.next = longer[cut:]
        high.next = longer[size:cut].signed()

    @always(clk.posedge)
    def join() -> None:
        result.next = (high_part << cut) + low_part

    return (
        split,
        named("low", product(clk, low, other, low_part, clocks - 1)),
        named("high", product(clk, high, other, high_part, clocks - 1)),
        join,
    )


@block
def square_modulus(clk: Wire, real: Wire, imaginary: Wire, result: Wire) -> Circuit:
    """Exact and unsigned, a clock later than a product."""
    bits = len(result)
    real_squared, imaginary_squared = signed(bits), signed(bits)

    @always(clk.posedge)
    def add() -> None:
        result.next = real_squared[bits:] + imaginary_squared[bits:]

    return (
        named("re", product(clk, real, real, real_squared)),
        named("im", product(clk, imaginary, imaginary, imaginary_squared)),
        add,
    )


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
def round_saturate(
    clk: Wire, wide: Wire, result: Wire, overflow: Wire, shift: int, highest: Wire = None
) -> Circuit:
    """Drops `shift` bits and saturates, in NARROW_CYCLES clocks. `highest` is read in the last."""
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
