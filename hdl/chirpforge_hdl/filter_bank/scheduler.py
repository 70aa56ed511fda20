"""The start of the lanes, where the slots are issued."""

from itertools import accumulate

from myhdl import always_comb, always_seq, block

from ..config import CoreConfig
from ..lib.primitives import Circuit, Wire, unsigned
from ..stage import Cycles, Stage


def scheduler_stage(config: CoreConfig) -> Stage:
    cycles = Cycles(filtering=lambda deepest: sum(config.slots[: deepest + 1]))
    return Stage("scheduler", scheduler, cycles=cycles)


@block
def scheduler(
    clk: Wire,
    rst: Wire,
    samples_done: Wire,
    deepest: Wire,
    valid_out: Wire,
    slot_out: Wire,
    level_out: Wire,
    partial_re_out: Wire,
    partial_im_out: Wire,
    config: CoreConfig,
) -> Circuit:
    """Issues one slot in each cycle, from the fastest level down to the deepest that is due."""
    last_slots = tuple(end - 1 for end in accumulate(config.slots))

    # The current level ends at this slot.
    last_slot = unsigned(config.slot_bits)

    @always_comb
    def end_of_level() -> None:
        last_slot.next = last_slots[level_out]

    @always_seq(clk.posedge, rst)
    def issue() -> None:
        """Each slot's sum over the lanes starts from zero."""
        partial_re_out.next = 0
        partial_im_out.next = 0
        if samples_done:
            valid_out.next = True
            slot_out.next = 0
            level_out.next = 0
        elif valid_out:
            if slot_out != last_slot:
                slot_out.next = slot_out + 1
            elif level_out != deepest:
                slot_out.next = slot_out + 1
                level_out.next = level_out + 1
            else:
                valid_out.next = False

    return end_of_level, issue
