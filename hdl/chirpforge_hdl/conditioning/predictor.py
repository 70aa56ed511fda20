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
from ..stage import Cycles, Multiplier, Ram, Stage, TableRam


def tap_scheduler_stage(config: CoreConfig) -> Stage:
    return Stage("tap_scheduler", tap_scheduler, cycles=Cycles(clearing=config.conditioning.taps))


def predictor_stage(config: CoreConfig, lane: int) -> Stage:
    """Declare one lane. The gate counts its cycles, because it runs beside the high-pass filter."""
    conditioner = config.conditioning
    taps, tap_bits, sample_bits = conditioner.taps, conditioner.tap_bits, conditioner.passed_bits
    table = TableRam("conditioning", taps, tap_bits, f"taps_{lane}", "tap_word_memory")
    return Stage(
        f"predictor_{lane}",
        predictor,
        tables={"tap_table": table},
        rams=[Ram("conditioning", taps, sample_bits)],
        multipliers=[Multiplier((sample_bits, tap_bits), split=True)],
    )


def predictor_cycles(config: CoreConfig) -> int:
    """Return the cycles for one forecast: the sweep, the pipeline, and the sum over the lanes."""
    return config.conditioning.taps + 3 + PRODUCT_CYCLES + config.conditioning.lanes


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
    """Steps all the predictor's lanes through their rings, from the newest sample to the oldest.

    The address then rests on the oldest sample, which the next one replaces. An extra sweep after
    reset clears the rings.
    """
    # A sweep takes one cycle for each tap of a lane.
    last_tap = config.conditioning.taps - 1
    sweeping = flag()

    @always_seq(clk.posedge, rst)
    def sweep() -> None:
        forecast_out.next = 0
        if condition:
            sweeping.next = True
        elif sweeping or not rings_cleared:
            if tap_number == last_tap:
                tap_number.next = 0
                sweeping.next = False
                rings_cleared.next = True
            else:
                tap_number.next = tap_number + 1
                if past_address == 0:
                    past_address.next = last_tap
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
    """One lane of the FIR filter that predicts the next sample. It works on one tap in each cycle.

    It passes its oldest sample to the next lane, and adds its exact sum to the running forecast.
    """
    conditioner = config.conditioning

    # The lane's past samples are kept in a ring.
    word, stored = like(past_in), like(past_in)  # high-pass format
    write = flag()

    # Each sample is multiplied by its tap and accumulated, with no rounding.
    tap_word, tap = unsigned(conditioner.tap_bits), signed(conditioner.tap_bits)  # predictor format
    weighted = signed(conditioner.passed_bits + conditioner.tap_bits)  # forecast format
    total = like(forecast_in)  # forecast format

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

    depth = conditioner.taps
    return (
        write_port,
        named("ring", ram(clk, write, past_address, word, past_address, stored, depth)),
        named("table", table_ram(clk, load, tap_number, tap_word, tap_table)),
        named("weigh", product(clk, past_out, tap, weighted)),
        accumulate,
    )
