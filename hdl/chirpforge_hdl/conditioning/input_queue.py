"""The input queue."""

from myhdl import always_comb, always_seq, block

from ..config import CoreConfig
from ..lib.memories import ram
from ..lib.primitives import Circuit, Wire, flag, named, unsigned
from ..lib.words import index_bits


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
    """Holds the samples that arrive while a packet is being worked out: one output period's.

    After reset it stays shut until the core is ready.
    """
    depth = config.period
    newest, oldest = unsigned(index_bits(depth)), unsigned(index_bits(depth))
    held = unsigned(index_bits(depth + 1))
    opened, push, pop = flag(), flag(), flag()

    @always_comb
    def room() -> None:
        white_tready.next = opened and held != depth

    @always_comb
    def handshakes() -> None:
        push.next = white_tvalid and white_tready
        pop.next = queued_tvalid and queued_tready

    @always_seq(clk.posedge, rst)
    def control() -> None:
        """The RAM takes a clock to show the oldest sample."""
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
    return room, handshakes, control, memory
