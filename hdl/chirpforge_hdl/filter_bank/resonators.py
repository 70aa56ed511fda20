"""The one-pole filters, which do most of the arithmetic."""

from myhdl import always, always_seq, block

from ..config import CoreConfig, word_bits
from ..lib.primitives import (
    Circuit,
    Wire,
    delayed,
    delayed_flag,
    flag,
    named,
    round_saturate,
    signed,
    unsigned,
)
from ..lib.segments import filter_tables, segment_limit, split_complex_table, split_ram
from ..lib.words import ROUND_CYCLES, Table
from ..stage import Cycles, Multiplier, Ram, Stage
from .delays import SAMPLE_CYCLES

STATE_CYCLES = SAMPLE_CYCLES + 3 + ROUND_CYCLES  # from issuing a slot until its new state is valid


def resonators_stage(config: CoreConfig, lane: int) -> Stage:
    feedback = Multiplier((word_bits(config.pole_segments), config.state_bits))
    drive = Multiplier((word_bits(config.weight_segments), config.input_bits))
    return Stage(
        f"resonators_{lane}",
        resonators,
        tables={
            "pole_tables": filter_tables("pole", lane, config.pole_segments, parts=2),
            "weight_tables": filter_tables("weight", lane, config.weight_segments, parts=2),
        },
        rams=2 * [Ram("filters", segment.slots, segment.bits) for segment in config.state_segments],
        multipliers=4 * [feedback] + 2 * [drive],
        # The lanes overlap, so each adds one cycle. The accumulator counts the pipeline's length.
        cycles=Cycles(filtering=lambda deepest: 1),
    )


@block
def resonators(
    clk: Wire,
    rst: Wire,
    load: Wire,
    fresh: Wire,
    delayed_sample: Wire,
    valid_in: Wire,
    slot_in: Wire,
    partial_re_in: Wire,
    partial_im_in: Wire,
    saturated_in: Wire,
    valid_out: Wire,
    slot_out: Wire,
    partial_re_out: Wire,
    partial_im_out: Wire,
    saturated_out: Wire,
    config: CoreConfig,
    pole_tables: tuple[Table, ...],
    weight_tables: tuple[Table, ...],
) -> Circuit:
    """One lane of filters. In each cycle it updates one: state = pole * state + weight * sample.

    The new state joins the partial sum thirteen cycles after its slot arrives. The next lane runs
    one cycle behind this one.
    """
    pole_bits, weight_bits = word_bits(config.pole_segments), word_bits(config.weight_segments)

    # The slot is delayed to read the memories in cycle 6, and to write the state in cycle 13.
    read_slot, write_slot = unsigned(config.slot_bits), unsigned(config.slot_bits)
    write = flag()

    # The filter's pole is in pole format.
    read_pole_re, read_pole_im, pole_re, pole_im = (signed(pole_bits) for _ in range(4))

    # The filter's weight is in weight format.
    read_weight_re, read_weight_im, weight_re, weight_im = (signed(weight_bits) for _ in range(4))

    # The filter's state, before and after the update, is in state format.
    stored_re, stored_im, old_re, old_im = (signed(config.state_bits) for _ in range(4))
    new_re, new_im = signed(config.state_bits), signed(config.state_bits)
    overflow_re, overflow_im = flag(), flag()

    # The feedback is pole * state, with the fractional bits of both.
    re_re, re_im, im_re, im_im = (signed(pole_bits + config.state_bits) for _ in range(4))
    feedback_re, feedback_im = (signed(pole_bits + config.state_bits + 1) for _ in range(2))

    # The drive is weight * sample, with the fractional bits of both.
    weighted_re, weighted_im = (signed(weight_bits + config.input_bits) for _ in range(2))
    drive_re, drive_im = (signed(weight_bits + config.input_bits) for _ in range(2))

    # The feedback and the drive are aligned to update format, and added.
    pole_shift, weight_shift = config.pole_shift, config.weight_shift
    update_re, update_im = signed(config.update_bits), signed(config.update_bits)

    @always(clk.posedge)
    def operands() -> None:
        """Cycle 8 registers the operands. For the first sample after reset, states read as zero."""
        pole_re.next = read_pole_re
        pole_im.next = read_pole_im
        weight_re.next = read_weight_re
        weight_im.next = read_weight_im
        if fresh:
            old_re.next = 0
            old_im.next = 0
        else:
            old_re.next = stored_re
            old_im.next = stored_im

    @always(clk.posedge)
    def multiply() -> None:
        """Cycle 9 multiplies."""
        re_re.next = pole_re * old_re
        re_im.next = pole_re * old_im
        im_re.next = pole_im * old_re
        im_im.next = pole_im * old_im
        weighted_re.next = weight_re * delayed_sample
        weighted_im.next = weight_im * delayed_sample

    @always(clk.posedge)
    def add() -> None:
        """Cycles 10 and 11 add. The sum is exact, so the state is rounded only once."""
        feedback_re.next = re_re - im_im
        feedback_im.next = re_im + im_re
        drive_re.next = weighted_re
        drive_im.next = weighted_im
        update_re.next = (feedback_re << pole_shift) + (drive_re << weight_shift)
        update_im.next = (feedback_im << pole_shift) + (drive_im << weight_shift)

    @always_seq(clk.posedge, rst)
    def pass_on() -> None:
        valid_out.next = valid_in
        slot_out.next = slot_in
        if write:
            partial_re_out.next = partial_re_in + new_re
            partial_im_out.next = partial_im_in + new_im
        saturated_out.next = saturated_in or (write and (overflow_re or overflow_im))

    reading, states = SAMPLE_CYCLES - 2, config.state_segments
    if len(states) == 1:
        highest = None
        slots = [named("to_write", delayed(clk, read_slot, write_slot, STATE_CYCLES - reading))]
    else:
        # The levels' states differ in word length, so the limit of saturation depends on the slot.
        limit_slot = unsigned(config.slot_bits)
        highest = signed(config.state_bits)  # state format
        limiting = STATE_CYCLES - ROUND_CYCLES
        slots = [
            named("to_limit", delayed(clk, read_slot, limit_slot, limiting - reading)),
            named("to_write", delayed(clk, limit_slot, write_slot, ROUND_CYCLES)),
            named("range", segment_limit(clk, limit_slot, highest, states)),
        ]
    poles = read_pole_re, read_pole_im, config.pole_segments, pole_tables
    weights = read_weight_re, read_weight_im, config.weight_segments, weight_tables
    return (
        named("to_read", delayed(clk, slot_in, read_slot, reading)),
        slots,
        named("valid", delayed_flag(clk, rst, valid_in, write, STATE_CYCLES)),
        named("pole", split_complex_table(clk, load, read_slot, *poles)),
        named("weight", split_complex_table(clk, load, read_slot, *weights)),
        named("state_re", split_ram(clk, write, write_slot, new_re, read_slot, stored_re, states)),
        named("state_im", split_ram(clk, write, write_slot, new_im, read_slot, stored_im, states)),
        operands,
        multiply,
        add,
        named(
            "re", round_saturate(clk, update_re, new_re, overflow_re, config.state_shift, highest)
        ),
        named(
            "im", round_saturate(clk, update_im, new_im, overflow_im, config.state_shift, highest)
        ),
        pass_on,
    )
