"""The conditioner's FIR filter, which predicts each high-passed sample from the earlier ones."""

from myhdl import always, always_comb, always_seq, block

from ..config import CoreConfig
from ..lib.memories import ram, table_ram
from ..lib.primitives import (
    Circuit,
    Wire,
    delayed_flag,
    flag,
    like,
    named,
    product,
    signed,
    unsigned,
)
from ..lib.words import PRODUCT_CYCLES, Table


@block
def tap_scheduler(
    clk: Wire,
    rst: Wire,
    condition: Wire,
    tap_number: Wire,
    past_address: Wire,
    tap_adds: Wire,
    rings_cleared: Wire,
    forecast_out: Wire,
    config: CoreConfig,
) -> Circuit:
    """Sweeps every lane's ring from its newest sample to its oldest, and stays there.

    The next sample takes the oldest one's place. A first sweep after reset clears the rings.
    """
    last, sweeping = config.conditioning.taps - 1, flag()

    @always_seq(clk.posedge, rst)
    def sweep() -> None:
        forecast_out.next = 0
        if condition:
            sweeping.next = True
        elif sweeping or not rings_cleared:
            if tap_number == last:
                tap_number.next = 0
                sweeping.next = False
                rings_cleared.next = True
            else:
                tap_number.next = tap_number + 1
                if past_address == 0:
                    past_address.next = last
                else:
                    past_address.next = past_address - 1

    return sweep, named("add", delayed_flag(clk, rst, sweeping, tap_adds, 2 + PRODUCT_CYCLES))


@block
def predictor(
    clk: Wire,
    load: Wire,
    condition: Wire,
    tap_number: Wire,
    past_address: Wire,
    tap_adds: Wire,
    rings_cleared: Wire,
    remember: Wire,
    past_in: Wire,
    forecast_in: Wire,
    past_out: Wire,
    forecast_out: Wire,
    config: CoreConfig,
    tap_table: Table,
) -> Circuit:
    """One lane: a tap a clock. It hands its oldest sample, and its exact sum, to the next lane."""
    shape = config.conditioning
    word, stored, write = like(past_in), like(past_in), flag()
    tap_word, tap = unsigned(shape.tap_bits), signed(shape.tap_bits)
    weighted, total = signed(shape.passed_bits + shape.tap_bits), like(forecast_in)

    @always_comb
    def write_port() -> None:
        write.next = remember or not rings_cleared
        if rings_cleared:
            word.next = past_in
        else:
            word.next = 0

    @always(clk.posedge)
    def accumulate() -> None:
        past_out.next = stored
        tap.next = tap_word.signed()
        if condition:
            total.next = 0
        elif tap_adds:
            total.next = total + weighted
        forecast_out.next = forecast_in + total

    return (
        write_port,
        named("ring", ram(clk, write, past_address, word, past_address, stored, shape.taps)),
        named("table", table_ram(clk, load, tap_number, tap_word, tap_table)),
        named("weigh", product(clk, past_out, tap, weighted)),
        accumulate,
    )
