"""The queue that evens out the work between the input samples of one output period."""

from myhdl import always_comb, always_seq, block

from ..config import CoreConfig
from ..lib.memories import ram
from ..lib.primitives import Circuit, Wire, flag, named, unsigned
from ..lib.words import index_bits, whole_bytes
from ..stage import Cycles, Ram, Stage


def input_queue_stage(config: CoreConfig) -> Stage:
    return Stage(
        "input_queue",
        input_queue,
        rams=[Ram("buffers", config.period, whole_bytes(config.input_bits))],
        cycles=Cycles(opening=1, input_latency=2),
    )


@block
def input_queue(
    clk: Wire,
    rst: Wire,
    white_tdata: Wire,
    white_tvalid: Wire,
    white_tready: Wire,
    queued_tdata: Wire,
    queued_tvalid: Wire,
    queued_tready: Wire,
    config: CoreConfig,
) -> Circuit:
    """Holds the samples that arrive while a packet is being computed: one output period's worth.

    After reset it accepts nothing until the filters are ready.
    """
    # The queue is a ring in a RAM.
    depth = config.period  # samples
    newest = unsigned(index_bits(depth))  # write address
    oldest = unsigned(index_bits(depth))  # read address
    held = unsigned(index_bits(depth + 1))  # samples in the queue
    opened = flag()  # the filters have come out of reset
    push, pop = flag(), flag()

    @always_comb
    def backpressure() -> None:
        white_tready.next = opened and held != depth

    @always_comb
    def handshakes() -> None:
        push.next = white_tvalid and white_tready
        pop.next = queued_tvalid and queued_tready

    @always_seq(clk.posedge, rst)
    def control() -> None:
        """The output is not valid just after a pop, because the RAM takes a cycle to read."""
        opened.next = opened or queued_tready
        queued_tvalid.next = held != 0 and not pop
        if push:
            newest.next = newest + 1
        if pop:
            oldest.next = oldest + 1
        if push and not pop:
            held.next = held + 1
        elif pop and not push:
            held.next = held - 1

    memory = named("ram", ram(clk, push, newest, white_tdata, oldest, queued_tdata, depth))
    return backpressure, handshakes, control, memory
