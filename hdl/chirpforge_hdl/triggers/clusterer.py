"""The choice of which peaks become triggers."""

from myhdl import always, always_comb, always_seq, block

from ..config import CoreConfig
from ..lib.primitives import (
    Circuit,
    Wire,
    flag,
    ignores_bits,
    like,
    named,
    product,
    signed,
    unsigned,
)
from ..lib.words import index_bits
from ..stage import Cycles, Multiplier, Stage


def clusterer_stage(config: CoreConfig) -> Stage:
    """Declare the stage, which takes a cycle each to compare, to decide and to finish."""
    # The threshold's sign bit is always zero, so it takes no room in a multiplier.
    square = Multiplier((config.snr_bits, config.snr_bits), split=True)
    return Stage("clusterer", clusterer, multipliers=[square], cycles=Cycles(searching=3))


@block
@ignores_bits(level_squared="The operands' sign bits are zero, so the top bits are too.")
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
    """Picks the peaks that are the loudest within a window on either side.

    A peak that reaches the threshold and beats the held power becomes the candidate, and its
    chi-squared is computed. If nothing beats it for one window, it is announced as a trigger. The
    greatest power within that window is then held for the next window, so that the falling edge of
    a loud signal makes no more triggers.
    """
    # The threshold is squared, to be compared with |SNR|^2.
    level = signed(len(threshold) + 1)  # SNR format
    level_squared = signed(2 * len(level))  # power format

    # The peak is compared with the threshold and with two earlier powers.
    held = like(peak_power)  # the power to beat, in power format
    since = like(peak_power)  # the greatest power in this window, in power format
    reaches, beats_held, beats_since = flag(), flag(), flag()
    decides = flag()  # pulse: those comparisons are valid

    # These signals keep time.
    last_age = config.triggers.window - 1
    decimation = 1 << config.output_level  # input samples for each packet
    age = unsigned(index_bits(last_age + 1))  # packets since the window began
    packet_sample = like(candidate_sample)  # the input sample that this packet followed
    waiting = flag()  # a candidate is waiting for its window to end

    @always_comb
    def extend() -> None:
        level.next = threshold

    @always(clk.posedge)
    def compare() -> None:
        reaches.next = peak_power >= level_squared[len(peak_power) :]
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
