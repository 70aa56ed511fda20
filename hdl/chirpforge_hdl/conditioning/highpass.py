"""The conditioner's high-pass filter."""

from myhdl import always, always_comb, always_seq, block

from ..config import CoreConfig
from ..lib.primitives import Circuit, Wire, flag, named, round_saturate, signed, unsigned
from ..lib.words import index_bits, memory_depth


@block
def highpass(
    clk: Wire,
    rst: Wire,
    condition: Wire,
    restart: Wire,
    strain: Wire,
    passed: Wire,
    passed_overflow: Wire,
    config: CoreConfig,
) -> Circuit:
    """State-variable sections in a row, whose words no input can overflow. Each works out

        value -= low + damping * band;  band += frequency * value;  low += frequency * band

    The words are long and time is plentiful, so products are made by shifting and adding.
    """
    shape = config.conditioning
    bits, guard, sections = shape.section_bits, shape.guard_bits, shape.sections
    coefficients, last_section = shape.coefficients, sections - 1
    half, last_step = 1 << (shape.multiply_steps - 1), shape.multiply_steps + 1

    bands = [signed(bits) for _ in range(memory_depth(sections))]
    lows = [signed(bits) for _ in range(memory_depth(sections))]
    value, first, product, band, low = (signed(bits) for _ in range(5))
    operand, total, added = signed(bits + 2), signed(bits + 3), signed(bits + 4)
    coefficient, step = unsigned(shape.multiply_steps), unsigned(index_bits(last_step + 1))
    number, section = unsigned(index_bits(len(coefficients))), unsigned(index_bits(sections))
    equation, busy = unsigned(2), flag()

    @always_comb
    def operands() -> None:
        first.next = strain << guard
        band.next = bands[section]
        low.next = lows[section]
        product.next = total[bits:].signed()
        if coefficient[0]:
            added.next = total + operand
        else:
            added.next = total

    @always_seq(clk.posedge, rst)
    def walk() -> None:
        """Each equation takes a step to fetch, one for each bit, and one to store."""
        if condition:
            busy.next = True
            number.next = 0
            section.next = 0
        elif busy:
            step.next = step + 1
            if step == last_step:
                step.next = 0
                number.next = number + 1
                equation.next = equation + 1
                if equation == 2:
                    equation.next = 0
                    section.next = section + 1
                    busy.next = section != last_section

    @always(clk.posedge)
    def multiply() -> None:
        """Starting from a half rounds the product to nearest."""
        if step == 0:
            coefficient.next = coefficients[number]
            total.next = half
            if equation == 1:
                operand.next = value << 2
            else:
                operand.next = band << 2
        else:
            coefficient.next = coefficient >> 1
            total.next = added[bits + 4 : 1].signed()

    @always(clk.posedge)
    def store() -> None:
        """A restart acts as if this sample had always been there, so that no step rings."""
        if condition:
            value.next = first
            if restart:
                for i in range(sections):
                    bands[i].next = 0
                    lows[i].next = 0
                lows[0].next = first
        elif busy and step == 0 and equation == 0:
            value.next = value - low
        elif step == last_step:
            if equation == 0:
                value.next = value - product
            elif equation == 1:
                bands[section].next = band + product
            else:
                lows[section].next = low + product

    output = named(
        "output", round_saturate(clk, value, passed, passed_overflow, shape.passed_shift)
    )
    return operands, walk, multiply, store, output
