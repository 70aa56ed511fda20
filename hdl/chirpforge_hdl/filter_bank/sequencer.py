"""The first stage, and the only one that knows the order of work."""

from myhdl import always_comb, always_seq, block, modbv

from ..config import CoreConfig
from ..lib.primitives import Circuit, Wire, clip, flag, named, signed


@block
def sequencer(
    clk: Wire,
    rst: Wire,
    white_tdata: Wire,
    white_tvalid: Wire,
    white_tready: Wire,
    decimator_ready: Wire,
    sums_ready: Wire,
    interpolator_ready: Wire,
    sums_done: Wire,
    packet_done: Wire,
    m_axis_tvalid: Wire,
    saturated_in: Wire,
    input_sample: Wire,
    count: Wire,
    deepest: Wire,
    fresh: Wire,
    decimate: Wire,
    interpolate: Wire,
    saturated_out: Wire,
    config: CoreConfig,
) -> Circuit:
    """Takes one input sample at a time, and leads it through the other stages."""
    started, waiting = flag(), flag()
    clipped, clipping = signed(config.input_bits), flag()
    slowest, output_mask = config.levels - 1, (1 << config.output_level) - 1
    level_bits = config.level_bits

    @always_comb
    def due() -> None:
        """A level is due when the count has at least that many trailing zeros."""
        level = modbv(0)[level_bits:]
        for i in range(slowest):
            if level == i and not count[i]:
                level[:] = level + 1
        deepest.next = level

    @always_seq(clk.posedge, rst)
    def control() -> None:
        """Interpolation overwrites the output buffer, so it waits until that has been sent."""
        decimate.next = False
        interpolate.next = False
        saturated_out.next = saturated_in
        if not started:
            if decimator_ready and sums_ready and interpolator_ready:
                started.next = True
                fresh.next = True
                white_tready.next = True
        elif white_tready:
            if white_tvalid:
                input_sample.next = clipped
                saturated_out.next = saturated_in or clipping
                white_tready.next = False
                decimate.next = True
        elif waiting:
            if not m_axis_tvalid:
                waiting.next = False
                interpolate.next = True
        elif sums_done and count & output_mask == 0:
            waiting.next = True
        elif sums_done or packet_done:
            count.next = count + 1
            fresh.next = False
            white_tready.next = True

    return due, control, named("input", clip(white_tdata, clipped, clipping))
