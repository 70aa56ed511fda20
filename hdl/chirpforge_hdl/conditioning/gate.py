"""The input of a core that takes strain."""

from myhdl import always, always_comb, always_seq, block

from ..config import GAIN_BITS, STRAIN_BITS, CoreConfig
from ..lib.memories import table_ram
from ..lib.primitives import (
    Circuit,
    Wire,
    flag,
    like,
    named,
    product,
    round_saturate,
    signed,
    unsigned,
)
from ..lib.words import Table, index_bits


@block
def gate(
    clk: Wire,
    rst: Wire,
    load: Wire,
    s_axis_tdata: Wire,
    s_axis_tuser: Wire,
    s_axis_tvalid: Wire,
    s_axis_tready: Wire,
    rings_cleared: Wire,
    passed: Wire,
    passed_overflow: Wire,
    forecast_in: Wire,
    gate_level: Wire,
    condition: Wire,
    restart: Wire,
    strain: Wire,
    remember: Wire,
    past_out: Wire,
    white_tdata: Wire,
    white_tvalid: Wire,
    white_tready: Wire,
    sample_invalid: Wire,
    sample_gated: Wire,
    saturated_out: Wire,
    config: CoreConfig,
    gain_table: Table,
) -> Circuit:
    """Leads a sample through the high-pass and the predictor. The error, scaled, is white.

    A loud error shuts the gate. The predictor then remembers its own forecasts for a while, so that
    the glitch does not ring in it. After that, the gate opens once the error has stayed quiet.

    Invalid samples give zeros, and so do those that follow until the filters have settled.
    """
    shape = config.conditioning
    decision, settle = shape.decision_cycles, shape.settle
    last_predicted, blanked = shape.predicted - 1, shape.blanked
    sign = STRAIN_BITS - 1

    clock, inverted = unsigned(index_bits(decision + 1)), unsigned(sign)
    settling = unsigned(index_bits(settle + 1))
    predicting, blanking = unsigned(index_bits(shape.predicted)), unsigned(index_bits(blanked + 1))
    started, busy, unusable, invalid, loud = (flag() for _ in range(5))
    forecast, error = like(passed), signed(shape.passed_bits + 1)
    gain_address, gain_word, gain = unsigned(1), unsigned(GAIN_BITS), signed(GAIN_BITS)
    scaled, white = signed(len(error) + GAIN_BITS), signed(config.input_bits)
    size, forecast_overflow, white_overflow = unsigned(config.input_bits), flag(), flag()

    @always_comb
    def fold() -> None:
        if s_axis_tdata[sign]:
            inverted.next = s_axis_tdata[sign:]
        else:
            inverted.next = ~s_axis_tdata[sign:]

    @always_comb
    def screen() -> None:
        """A word at either end of the range is an overloaded converter's."""
        at_rail = inverted == 0 or (s_axis_tdata[sign] and inverted == 1)
        unusable.next = s_axis_tuser or at_rail

    @always(clk.posedge)
    def measure() -> None:
        gain_address.next = 0
        gain.next = gain_word.signed()
        error.next = passed - forecast
        if white < 0:
            size.next = -white
        else:
            size.next = white
        loud.next = gate_level != 0 and size >= gate_level

    @always_seq(clk.posedge, rst)
    def control() -> None:
        condition.next = False
        remember.next = False
        sample_invalid.next = False
        sample_gated.next = False
        saturated_out.next = False
        if not started:
            invalid.next = True
            settling.next = settle
            started.next = rings_cleared and white_tready
            s_axis_tready.next = rings_cleared and white_tready
        elif s_axis_tready:
            if s_axis_tvalid:
                s_axis_tready.next = False
                busy.next = True
                clock.next = 0
                condition.next = True
                restart.next = invalid or unusable
                invalid.next = unusable
                if unusable:
                    strain.next = 0
                else:
                    strain.next = s_axis_tdata
        elif not busy:
            white_tvalid.next = not white_tready
            s_axis_tready.next = white_tready
        elif clock != decision:
            clock.next = clock + 1
        else:
            busy.next = False
            remember.next = True
            past_out.next = passed
            white_tvalid.next = True
            white_tdata.next = 0
            saturated_out.next = not invalid and (forecast_overflow or passed_overflow)
            if invalid:
                sample_invalid.next = True
                settling.next = settle
                predicting.next = 0
                blanking.next = 0
            elif settling != 0:
                settling.next = settling - 1
            elif predicting != 0 or (loud and blanking == 0):
                sample_gated.next = True
                past_out.next = forecast
                saturated_out.next = forecast_overflow
                blanking.next = blanked
                if predicting != 0:
                    predicting.next = predicting - 1
                else:
                    predicting.next = last_predicted
            elif blanking != 0:
                sample_gated.next = True
                if loud:
                    blanking.next = blanked
                else:
                    blanking.next = blanking - 1
            else:
                white_tdata.next = white
                saturated_out.next = forecast_overflow or passed_overflow or white_overflow

    return (
        *(fold, screen),
        named(
            "sum",
            round_saturate(clk, forecast_in, forecast, forecast_overflow, shape.tap_frac_bits),
        ),
        named("table", table_ram(clk, load, gain_address, gain_word, gain_table)),
        named("scale", product(clk, error, gain, scaled)),
        named("output", round_saturate(clk, scaled, white, white_overflow, shape.gain_shift)),
        *(measure, control),
    )
