"""The queue of triggers that are waiting for the processor."""

from myhdl import always_comb, always_seq, block

from ..config import CHISQ_BITS, COUNTER_BITS, QUEUED_TRIGGERS, CoreConfig
from ..lib.memories import ram
from ..lib.primitives import Circuit, Wire, flag, named, unsigned
from ..lib.words import index_bits
from ..stage import Ram, Stage


def trigger_queue_stage(config: CoreConfig) -> Stage:
    """Declare the stage, which has a RAM for each field of a trigger."""
    snr_bits = config.snr_bits
    fields = COUNTER_BITS, index_bits(config.templates), snr_bits, snr_bits, 1, CHISQ_BITS
    rams = [Ram("triggers", QUEUED_TRIGGERS, bits) for bits in fields]
    return Stage("trigger_queue", trigger_queue, rams=rams)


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
    """Presents the oldest trigger while `irq` is high. A full queue drops new triggers."""
    # The queue is a ring, with one RAM for each field of a trigger.
    depth = QUEUED_TRIGGERS
    newest = unsigned(index_bits(depth))  # write address
    oldest = unsigned(index_bits(depth))  # read address
    held = unsigned(index_bits(depth + 1))  # triggers in the queue
    push = flag()

    @always_comb
    def admit() -> None:
        push.next = announce and held != depth
        trigger_dropped.next = announce and held == depth

    @always_seq(clk.posedge, rst)
    def control() -> None:
        """irq rises one cycle late, because the RAMs take that long to read a new trigger."""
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
        admit,
        control,
        [
            named(name, ram(clk, push, newest, new, oldest, shown, depth))
            for name, (new, shown) in fields.items()
        ],
    )
