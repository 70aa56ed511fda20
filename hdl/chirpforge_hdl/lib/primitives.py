"""Signal types, and the small circuits that several stages share."""

from collections.abc import Callable
from typing import Any, TypeVar

from myhdl import Signal, always, always_comb, always_seq, block, intbv, modbv

from .words import PRODUCT_CYCLES

Wire = Any  # a MyHDL signal
Circuit = Any  # a MyHDL block or process, or a sequence of them
_Function = TypeVar("_Function", bound=Callable[..., Circuit])
_MULTIPLIER_BITS = 18


def flag() -> Wire:
    return Signal(False)


def unsigned(bits: int) -> Wire:
    """Return an unsigned signal that wraps around, as it does in Verilog."""
    return Signal(modbv(0)[bits:])


def signed(bits: int) -> Wire:
    """Return a signed signal. MyHDL's simulator raises an error if it ever overflows."""
    return Signal(intbv(0, min=-(1 << (bits - 1)), max=1 << (bits - 1)))


def like(other: Wire) -> Wire:
    return signed(len(other)) if other.min < 0 else unsigned(len(other))


def named(name: str, instance: Circuit) -> Circuit:
    """Set the prefix of a block's signals. MyHDL's default depends on how many calls came first."""
    instance.name = name
    return instance


def ignores_bits(**reasons: str) -> Callable[[_Function], _Function]:
    """Record why a block reads only part of each named signal.

    If nothing else reads the other bits, the signal's declaration gets a lint waiver with this
    reason. Unread bits that have no reason get no waiver, so lint reports them.
    """

    def record(function: _Function) -> _Function:
        vars(function)["ignored_bits"] = reasons
        return function

    return record


def synchronises(*names: str) -> Callable[[_Function], _Function]:
    """Record which of a block's registers form a synchroniser, so that synthesis can be told."""

    def record(function: _Function) -> _Function:
        vars(function)["synchroniser"] = names
        return function

    return record


@block
def delayed(clk: Wire, source: Wire, result: Wire, cycles: int) -> Circuit:
    """`result` is `source`, delayed by `cycles` cycles."""
    if cycles == 1:

        @always(clk.posedge)
        def register() -> None:
            result.next = source

        return register

    stages = [like(source) for _ in range(cycles - 1)]

    @always(clk.posedge)
    def shift() -> None:
        stages[0].next = source
        for i in range(1, cycles - 1):
            stages[i].next = stages[i - 1]
        result.next = stages[cycles - 2]

    return shift


@block
def delayed_flag(clk: Wire, rst: Wire, source: Wire, result: Wire, cycles: int) -> Circuit:
    """`result` is `source`, delayed by `cycles` cycles. Reset clears the flags in flight.

    The delay must be at least three cycles.
    """
    stages = unsigned(cycles - 1)

    @always_seq(clk.posedge, rst)
    def shift() -> None:
        stages.next[:1] = stages[cycles - 2 :]
        stages.next[0] = source
        result.next = stages[cycles - 2]

    return shift


@block
def indexed(clk: Wire, row: Wire, column: Wire, address: Wire, starts: tuple[int, ...]) -> Circuit:
    """Compute `address` from `row` and `column` in one cycle, with no multiplier.

    `starts` gives the first address of each row.
    """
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
    clk: Wire, first: Wire, second: Wire, result: Wire, cycles: int = PRODUCT_CYCLES
) -> Circuit:
    """`result` is the exact product of `first` and `second`, after `cycles` cycles.

    Both are signed. A long word is split, so that no cycle holds both a multiplier and an adder.
    """
    longer, other = (first, second) if len(first) >= len(second) else (second, first)
    if cycles == 1:

        @always(clk.posedge)
        def multiply() -> None:
            result.next = longer * other

        return multiply

    if len(longer) <= _MULTIPLIER_BITS:
        early = like(result)
        return (
            named("of", product(clk, longer, other, early, 1)),
            named("wait", delayed(clk, early, result, cycles - 1)),
        )

    # The longer operand is cut in two, so that its low piece fits one multiplier.
    cut = _MULTIPLIER_BITS - 1
    low, high = signed(cut + 1), signed(len(longer) - cut)
    low_part, high_part = signed(len(low) + len(other)), signed(len(high) + len(other))

    @always_comb
    def split() -> None:
        low.next = longer[cut:]
        high.next = longer[len(longer) : cut].signed()

    @always(clk.posedge)
    def join() -> None:
        result.next = (high_part << cut) + low_part

    return (
        split,
        named("low", product(clk, low, other, low_part, cycles - 1)),
        named("high", product(clk, high, other, high_part, cycles - 1)),
        join,
    )


@block
def square_modulus(clk: Wire, real: Wire, imaginary: Wire, result: Wire) -> Circuit:
    """`result` is the exact sum of the squares of `real` and `imaginary`.

    It takes one cycle longer than a product.
    """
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
    """Saturate `wide`, which fits only if the dropped bits all repeat its sign."""
    sign_bit = len(result) - 1
    lowest, highest = -(1 << sign_bit), (1 << sign_bit) - 1
    all_ones = (1 << (len(wide) - sign_bit)) - 1

    @always_comb
    def saturate() -> None:
        if wide[len(wide) : sign_bit] == 0 or wide[len(wide) : sign_bit] == all_ones:
            result.next = wide[sign_bit + 1 :].signed()
            overflow.next = False
        else:
            result.next = lowest if wide[len(wide) - 1] else highest
            overflow.next = True

    return saturate


@block
def clip_to(wide: Wire, highest: Wire, result: Wire, overflow: Wire) -> Circuit:
    """Saturate `wide` to the signed range whose upper limit is `highest`."""
    lowest = signed(len(result))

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
            result.next = wide[len(result) :].signed()
            overflow.next = False

    return invert, saturate


@block
@ignores_bits(wide="Rounding needs only the highest of the bits that it drops.")
def round_saturate(
    clk: Wire, wide: Wire, result: Wire, overflow: Wire, shift: int, highest: Wire = None
) -> Circuit:
    """Round `shift` bits off `wide` (to nearest, ties upwards), and saturate it to give `result`.

    This takes ROUND_CYCLES. An upper limit in `highest` is read in the last of those cycles.
    """
    rounded = signed(max(len(wide) - shift + 1, len(result)))
    clipped, clipping = signed(len(result)), flag()

    @always(clk.posedge)
    def rounding() -> None:
        # With the operands in the other order, MyHDL's own writer would make this sum unsigned.
        rounded.next = wide[shift - 1] + wide[len(wide) : shift].signed()
        result.next = clipped
        overflow.next = clipping

    if highest is None:
        return rounding, named("limit", clip(rounded, clipped, clipping))
    return rounding, named("limit", clip_to(rounded, highest, clipped, clipping))
