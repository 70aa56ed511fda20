"""The loudest template of each output sample."""

from myhdl import always, always_seq, block

from ..config import CoreConfig
from ..lib.primitives import Circuit, Wire, delayed, delayed_flag, flag, like, named, square_modulus
from ..lib.words import PRODUCT_CYCLES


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
    """Keeps the largest |SNR|^2 of a packet. A tie goes to the earlier template."""
    clocks = PRODUCT_CYCLES + 1
    valid, template, power = flag(), like(peak_template), like(peak_power)
    late_re, late_im = like(snr_re), like(snr_im)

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
        named("re", delayed(clk, snr_re, late_re, clocks)),
        named("im", delayed(clk, snr_im, late_im, clocks)),
        named("valid", delayed_flag(clk, rst, snr_valid, valid, clocks)),
        named("done", delayed_flag(clk, rst, snr_done, peak_done, clocks)),
        *(number, compare),
    )
