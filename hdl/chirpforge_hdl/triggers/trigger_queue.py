"""Triggers that wait for the processor."""

from myhdl import always_comb, always_seq, block

from ..config import QUEUED_TRIGGERS, CoreConfig
from ..lib.memories import ram
from ..lib.primitives import Circuit, Wire, flag, named, unsigned
from ..lib.words import index_bits


@block
def trigger_queue(
    clk: Wire,
    rst: Wire,
    announce: Wire,
    candidate_sample: Wire,
    candidate_template: Wire,
    candidate_re: Wire,
    candidate_im: Wire,
    candidate_valid: Wire,
    chisq: Wire,
    trigger_pop: Wire,
    trigger_sample: Wire,
    trigger_template: Wire,
    trigger_re: Wire,
    trigger_im: Wire,
    trigger_valid: Wire,
    trigger_chisq: Wire,
    trigger_dropped: Wire,
    irq: Wire,
    config: CoreConfig,
) -> Circuit:
    """Shows the oldest trigger while `irq` is high. When it is full, new ones are dropped."""
    depth = QUEUED_TRIGGERS
    newest, oldest = unsigned(index_bits(depth)), unsigned(index_bits(depth))
    held, push = unsigned(index_bits(depth + 1)), flag()

    @always_comb
    def room() -> None:
        push.next = announce and held != depth
        trigger_dropped.next = announce and held == depth

    @always_seq(clk.posedge, rst)
    def control() -> None:
        """The RAMs take a clock to show a new trigger."""
        irq.next = held != 0
        if push:
            newest.next = newest + 1
        if trigger_pop:
            oldest.next = oldest + 1
        if push and not trigger_pop:
            held.next = held + 1
        elif trigger_pop and not push:
            held.next = held - 1

    fields = {
        "sample": (candidate_sample, trigger_sample),
        "template": (candidate_template, trigger_template),
        "re": (candidate_re, trigger_re),
        "im": (candidate_im, trigger_im),
        "valid": (candidate_valid, trigger_valid),
        "chisq": (chisq, trigger_chisq),
    }
    return (
        room,
        control,
        [
            named(name, ram(clk, push, newest, new, oldest, shown, depth))
            for name, (new, shown) in fields.items()
        ],
    )
