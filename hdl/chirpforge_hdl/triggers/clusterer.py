"""Choosing which peaks become triggers."""

from myhdl import always, always_comb, always_seq, block

from ..config import CoreConfig
from ..lib.primitives import Circuit, Wire, flag, like, named, product, signed, unsigned
from ..lib.words import index_bits


@block
def clusterer(
    clk: Wire,
    rst: Wire,
    peak_done: Wire,
    peak_template: Wire,
    peak_re: Wire,
    peak_im: Wire,
    peak_power: Wire,
    threshold: Wire,
    unsettled: Wire,
    chisq_done: Wire,
    examine: Wire,
    candidate_sample: Wire,
    candidate_template: Wire,
    candidate_re: Wire,
    candidate_im: Wire,
    candidate_valid: Wire,
    announce: Wire,
    packet_done: Wire,
    config: CoreConfig,
) -> Circuit:
    """A peak that beats the held power becomes the candidate, and has its chi-squared worked out.

    If nothing beats it for a window, it is announced. The most power that came within that window
    is then held for the next, so that a loud signal's falling skirt makes no more triggers.
    """
    last_age, decimation = config.triggers.window - 1, 1 << config.output_level
    power_bits = len(peak_power)
    level, level_squared = signed(len(threshold) + 1), signed(2 * len(threshold) + 2)
    held, since = like(peak_power), like(peak_power)
    age, packet_sample = unsigned(index_bits(last_age + 1)), like(candidate_sample)
    decides, reaches, beats_held, beats_since, waiting = (flag() for _ in range(5))

    @always_comb
    def extend() -> None:
        level.next = threshold

    @always(clk.posedge)
    def compare() -> None:
        reaches.next = peak_power >= level_squared[power_bits:]
        beats_held.next = peak_power > held
        beats_since.next = peak_power > since

    @always_seq(clk.posedge, rst)
    def decide() -> None:
        decides.next = peak_done
        examine.next = False
        announce.next = False
        packet_done.next = chisq_done
        if packet_done:
            packet_sample.next = packet_sample + decimation
        if decides and reaches and beats_held:
            examine.next = True
            waiting.next = True
            held.next = peak_power
            since.next = 0
            age.next = 0
            candidate_sample.next = packet_sample
            candidate_template.next = peak_template
            candidate_re.next = peak_re
            candidate_im.next = peak_im
            candidate_valid.next = not unsettled
        elif decides:
            packet_done.next = True
            if age == last_age:
                announce.next = waiting
                waiting.next = False
                held.next = peak_power if reaches and beats_since else since
                since.next = 0
                age.next = 0
            else:
                age.next = age + 1
                if reaches and beats_since:
                    since.next = peak_power

    return extend, named("square", product(clk, level, level, level_squared)), compare, decide
