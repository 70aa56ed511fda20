"""The input queue."""

from myhdl import always_comb, always_seq, block

from .parameters import Parameters, index_bits
from .primitives import Circuit, Wire, flag, named, ram, unsigned


@block
def input_queue(
    clk: Wire,
    rst: Wire,
    s_axis_tdata: Wire,
    s_axis_tvalid: Wire,
    s_axis_tready: Wire,
    queued_tdata: Wire,
    queued_tvalid: Wire,
    queued_tready: Wire,
    design: Parameters,
) -> Circuit:
    """Holds the samples that arrive while a packet is being worked out: one output period's.

    After reset it stays shut until the core is ready.
    """
    depth = design.period
    newest, oldest = unsigned(index_bits(depth)), unsigned(index_bits(depth))
    held = unsigned(index_bits(depth + 1))
    opened, push, pop = flag(), flag(), flag()

    @always_comb
    def room() -> None:
        s_axis_tready.next = opened and held != depth

    @always_comb
    def handshakes() -> None:
        push.next = s_axis_tvalid and s_axis_tready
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

    memory = named("ram", ram(clk, push, newest, s_axis_tdata, oldest, queued_tdata, depth))
    return room, handshakes, control, memory
