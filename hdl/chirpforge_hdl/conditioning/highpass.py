"""The conditioner's high-pass filter, which removes the very loud low-frequency noise."""

from myhdl import always, always_comb, always_seq, block

from ..config import CoreConfig
from ..lib.primitives import (
    Circuit,
    Wire,
    flag,
    ignores_bits,
    named,
    round_saturate,
    signed,
    unsigned,
)
from ..lib.words import index_bits, memory_depth
from ..stage import Stage

# Each section works through these three equations in turn.
_UPDATE_VALUE, _UPDATE_BAND, _UPDATE_LOW = range(3)
_COEFFICIENT_INT_BITS = 2


def highpass_stage() -> Stage:
    """Declare the stage. The gate counts its cycles, because it runs beside the predictor."""
    return Stage("highpass", highpass)


def highpass_cycles(config: CoreConfig) -> int:
    """Return the cycles for one sample. An equation fetches, multiplies bit by bit and stores."""
    return len(config.conditioning.coefficients) * (_coefficient_bits(config) + 2)


def _coefficient_bits(config: CoreConfig) -> int:
    return config.conditioning.coefficient_frac_bits + _COEFFICIENT_INT_BITS


@block
@ignores_bits(added="Each step of the multiplication shifts the lowest bit out.")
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
    """Filters each sample through a cascade of state-variable sections. Each section computes

        value -= low + damping * band;  band += frequency * value;  low += frequency * band

    No input can overflow these words. They are long, and there are many cycles to spare, so the
    products are made by shifting and adding.
    """
    conditioner = config.conditioning
    bits, coefficients = conditioner.section_bits, conditioner.coefficients

    # These counters walk through the sections, their equations, and each equation's steps.
    sections = len(coefficients) // 3
    last_section, last_step = sections - 1, _coefficient_bits(config) + 1
    section, equation = unsigned(index_bits(sections)), unsigned(2)
    step = unsigned(index_bits(last_step + 1))
    number = unsigned(index_bits(len(coefficients)))  # which coefficient: 3 * section + equation
    busy = flag()

    # The filter's variables are all in section format.
    guard_bits = conditioner.guard_bits
    first = signed(bits)  # the input sample
    value = signed(bits)  # the signal, as it passes from section to section
    bands = [signed(bits) for _ in range(memory_depth(sections))]  # band-pass states
    lows = [signed(bits) for _ in range(memory_depth(sections))]  # low-pass states
    band, low = signed(bits), signed(bits)  # of the current section

    # The multiplier takes one bit of the coefficient in each cycle, lowest first.
    half = 1 << (_coefficient_bits(config) - 1)  # half of the product's last place
    coefficient = unsigned(_coefficient_bits(config))  # has COEFFICIENT_INT_BITS integer bits
    operand = signed(bits + _COEFFICIENT_INT_BITS)
    total, added = signed(len(operand) + 1), signed(len(operand) + 2)  # partial product
    product = signed(bits)  # section format

    @always_comb
    def operands() -> None:
        first.next = strain << guard_bits
        band.next = bands[section]
        low.next = lows[section]
        product.next = total[len(product) :].signed()
        if coefficient[0]:
            added.next = total + operand
        else:
            added.next = total

    @always_seq(clk.posedge, rst)
    def walk() -> None:
        """Each equation takes one step to fetch, one for each coefficient bit, and one to store."""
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
                if equation == _UPDATE_LOW:
                    equation.next = _UPDATE_VALUE
                    section.next = section + 1
                    busy.next = section != last_section

    @always(clk.posedge)
    def multiply() -> None:
        """Starting the total at one half rounds the product to nearest."""
        if step == 0:
            coefficient.next = coefficients[number]
            total.next = half
            if equation == _UPDATE_BAND:
                operand.next = value << _COEFFICIENT_INT_BITS
            else:
                operand.next = band << _COEFFICIENT_INT_BITS
        else:
            coefficient.next = coefficient >> 1
            total.next = added[len(added) : 1].signed()

    @always(clk.posedge)
    def store() -> None:
        """A restart acts as if the input had always had this value, so that no step rings."""
        if condition:
            value.next = first
            if restart:
                for i in range(sections):
                    bands[i].next = 0
                    lows[i].next = 0
                lows[0].next = first
        elif busy and step == 0 and equation == _UPDATE_VALUE:
            value.next = value - low
        elif step == last_step:
            if equation == _UPDATE_VALUE:
                value.next = value - product
            elif equation == _UPDATE_BAND:
                bands[section].next = band + product
            else:
                lows[section].next = low + product

    output = named(
        "output", round_saturate(clk, value, passed, passed_overflow, conditioner.passed_shift)
    )
    return operands, walk, multiply, store, output
