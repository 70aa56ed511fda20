"""The search for the loudest template at each output sample."""

from myhdl import always, always_seq, block

from ..config import CoreConfig
from ..lib.primitives import Circuit, Wire, delayed, delayed_flag, flag, like, named, square_modulus
from ..lib.words import PRODUCT_CYCLES
from ..stage import Cycles, Multiplier, Stage

_POWER_CYCLES = PRODUCT_CYCLES + 1


def peak_finder_stage(config: CoreConfig) -> Stage:
    return Stage(
        "peak_finder",
        peak_finder,
        multipliers=2 * [Multiplier((config.snr_bits, config.snr_bits), split=True)],
        cycles=Cycles(searching=_POWER_CYCLES),
    )


@block
def peak_finder(
    clk: Wire,
    rst: Wire,
    snr_valid: Wire,
    snr_re: Wire,
    snr_im: Wire,
    snr_done: Wire,
    peak_done: Wire,
    peak_template: Wire,
    peak_re: Wire,
    peak_im: Wire,
    peak_power: Wire,
    config: CoreConfig,
) -> Circuit:
    """Finds the template with the largest |SNR|^2 in each packet. Ties go to the lowest index."""
    # Each template's SNR is delayed to meet its power.
    valid, template = flag(), like(peak_template)
    late_re, late_im = like(snr_re), like(snr_im)  # SNR format
    power = like(peak_power)  # power format

    @always_seq(clk.posedge, rst)
    def number() -> None:
        if peak_done:
            template.next = 0
        elif valid:
            template.next = template + 1

    @always(clk.posedge)
    def compare() -> None:
        if valid and (template == 0 or power > peak_power):
            peak_template.next = template
            peak_re.next = late_re
            peak_im.next = late_im
            peak_power.next = power

    return (
        named("power", square_modulus(clk, snr_re, snr_im, power)),
        named("re", delayed(clk, snr_re, late_re, _POWER_CYCLES)),
        named("im", delayed(clk, snr_im, late_im, _POWER_CYCLES)),
        named("valid", delayed_flag(clk, rst, snr_valid, valid, _POWER_CYCLES)),
        named("done", delayed_flag(clk, rst, snr_done, peak_done, _POWER_CYCLES)),
        *(number, compare),
    )
