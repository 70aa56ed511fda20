"""What the core counts."""

from myhdl import always, always_comb, always_seq, block

from ..config import CoreConfig
from ..lib.primitives import Circuit, Wire, flag, like, named
from .register_map import COUNTERS, NUMBERS

SAMPLES, PPS_SAMPLES, PPS_PULSES, SATURATIONS, OVERRUNS, INVALID, GATED, DROPPED = (
    NUMBERS[counter.name] for counter in COUNTERS
)


@block
def counters(
    clk: Wire,
    rst: Wire,
    s_axis_tvalid: Wire,
    s_axis_tready: Wire,
    pps: Wire,
    sample_invalid: Wire,
    sample_gated: Wire,
    trigger_dropped: Wire,
    saturated_in: Wire,
    register_number: Wire,
    sample_taken: Wire,
    saturated: Wire,
    counter: Wire,
    config: CoreConfig,
) -> Circuit:
    """Counts since reset, and shows the counter that `register_number` names, a clock later."""
    samples, pps_samples, pulses, saturations, overruns, invalid, gated, dropped = (
        like(counter) for _ in range(8)
    )
    pps_unstable, pps_now, pps_before, pulse = (flag() for _ in range(4))
    opened, stalled, overrun, clean, saturation = (flag() for _ in range(5))

    @always(clk.posedge)
    def synchronise() -> None:
        """pps may come from another clock."""
        pps_unstable.next = pps
        pps_now.next = pps_unstable
        pps_before.next = pps_now

    @always_comb
    def events() -> None:
        pulse.next = pps_now and not pps_before
        saturation.next = saturated_in and clean

    @always_seq(clk.posedge, rst)
    def watch() -> None:
        """Waiting for the end of reset is no overrun."""
        sample_taken.next = s_axis_tvalid and s_axis_tready
        opened.next = opened or s_axis_tready
        stalled.next = s_axis_tvalid and not s_axis_tready
        overrun.next = opened and s_axis_tvalid and not s_axis_tready and not stalled
        clean.next = sample_taken or (clean and not saturated_in)
        saturated.next = saturated or saturated_in
        if pulse:
            pps_samples.next = samples

    @always(clk.posedge)
    def show() -> None:
        if register_number == SAMPLES:
            counter.next = samples
        elif register_number == PPS_SAMPLES:
            counter.next = pps_samples
        elif register_number == PPS_PULSES:
            counter.next = pulses
        elif register_number == SATURATIONS:
            counter.next = saturations
        elif register_number == OVERRUNS:
            counter.next = overruns
        elif register_number == INVALID:
            counter.next = invalid
        elif register_number == GATED:
            counter.next = gated
        else:
            counter.next = dropped

    counted = {
        "sample": (sample_taken, samples),
        "pulse": (pulse, pulses),
        "saturation": (saturation, saturations),
        "overrun": (overrun, overruns),
        "invalid": (sample_invalid, invalid),
        "gated": (sample_gated, gated),
        "dropped": (trigger_dropped, dropped),
    }
    each = [named(name, _count(clk, rst, *pair)) for name, pair in counted.items()]
    return synchronise, events, watch, each, show


@block
def _count(clk: Wire, rst: Wire, happens: Wire, total: Wire) -> Circuit:
    @always_seq(clk.posedge, rst)
    def count() -> None:
        if happens:
            total.next = total + 1

    return count
