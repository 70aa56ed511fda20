"""The half-band decimators, which make the samples of every slower level."""

from myhdl import always, always_comb, always_seq, block, concat

from ..config import DECIMATOR_RING, CoreConfig
from ..lib.memories import ram
from ..lib.primitives import (
    Circuit,
    Wire,
    flag,
    ignores_bits,
    named,
    round_saturate,
    signed,
    unsigned,
)
from ..lib.words import ROUND_CYCLES, index_bits, memory_depth
from ..stage import Cycles, Multiplier, Ram, Stage


def decimator_stage(config: CoreConfig) -> Stage:
    level_cycles = _last_step(config) + 2
    return Stage(
        "decimator",
        decimator,
        rams=[Ram("resampling", _ring_words(config), config.input_bits)],
        multipliers=[Multiplier((config.input_bits, config.tap_frac_bits + 1))],
        cycles=Cycles(
            clearing=_ring_words(config), filtering=lambda deepest: 2 + deepest * level_cycles
        ),
    )


def _ring_words(config: CoreConfig) -> int:
    return memory_depth(config.levels) * DECIMATOR_RING


def _last_step(config: CoreConfig) -> int:
    """Return the step at which a level's result leaves the pipeline."""
    return len(config.taps) + 3 + ROUND_CYCLES


@block
@ignores_bits(level_count="A position in a ring needs only the low bits of the count.")
def decimator(
    clk: Wire,
    rst: Wire,
    decimate: Wire,
    input_sample: Wire,
    count: Wire,
    deepest: Wire,
    saturated_in: Wire,
    decimator_ready: Wire,
    sample_valid: Wire,
    sample_level: Wire,
    sample: Wire,
    samples_done: Wire,
    saturated_out: Wire,
    config: CoreConfig,
) -> Circuit:
    """Halves the sample rate once for each level that is due, with one multiplier.

    Each level keeps its latest samples in a ring, which is cleared after reset.
    """
    taps, gains, depth = config.taps, (*config.decimator_gains, 0), _ring_words(config)

    # Filtering a level takes one step for each tap, and a few more to empty the pipeline.
    tap_count, last_step = len(taps), _last_step(config)
    step = unsigned(index_bits(last_step + 2))
    busy = flag()

    # One RAM holds all the rings. An address is {level, position}.
    ring_bits, last_address = index_bits(DECIMATOR_RING), depth - 1
    level_count = unsigned(config.count_bits)  # the sample's number at its own level
    position = unsigned(ring_bits)  # where this step's sample is in the ring
    clear_address, write_address, read_address = (unsigned(index_bits(depth)) for _ in range(3))
    write = flag()
    word, past = signed(config.input_bits), signed(config.input_bits)  # sample format

    # The FIR sum is exact, with the fractional bits of a sample plus those of a tap.
    tap = signed(config.tap_frac_bits + 1)  # half-band format
    product = signed(config.input_bits + len(tap))
    total, scaled = signed(len(product) + 1), signed(len(product) + 2)
    gain = flag()  # the result is doubled
    result = signed(config.input_bits)  # the next level's sample format
    overflow = flag()

    @always_comb
    def counting() -> None:
        level_count.next = count >> sample_level

    @always_comb
    def looking_back() -> None:
        position.next = level_count[ring_bits:] - step[ring_bits:]

    @always_comb
    def addressing() -> None:
        read_address.next = concat(sample_level, position)
        write.next = sample_valid or not decimator_ready
        if decimator_ready:
            write_address.next = concat(sample_level, level_count[ring_bits:])
            word.next = sample
        else:
            write_address.next = clear_address
            word.next = 0

    @always_seq(clk.posedge, rst)
    def control() -> None:
        """Store a level's sample, then filter its ring to make the next level's sample."""
        sample_valid.next = False
        samples_done.next = False
        saturated_out.next = saturated_in
        if not decimator_ready:
            clear_address.next = clear_address + 1
            decimator_ready.next = clear_address == last_address
        elif decimate:
            sample.next = input_sample
            sample_level.next = 0
            sample_valid.next = True
        elif sample_valid:
            step.next = 0
            busy.next = sample_level != deepest
            samples_done.next = sample_level == deepest
        elif busy:
            step.next = step + 1
            if step == last_step:
                busy.next = False
                sample.next = result
                sample_level.next = sample_level + 1
                sample_valid.next = True
                saturated_out.next = saturated_in or overflow

    @always(clk.posedge)
    def multiply_and_add() -> None:
        """Some levels double their samples, because decimation halves the noise power."""
        tap.next = 0
        if busy and step < tap_count:
            tap.next = taps[step]
        gain.next = gains[sample_level]
        product.next = past * tap
        if busy and step > 1:
            total.next = total + product
        else:
            total.next = 0
        scaled.next = total << gain

    history = named("history", ram(clk, write, write_address, word, read_address, past, depth))
    output = named("output", round_saturate(clk, scaled, result, overflow, config.tap_frac_bits))
    return counting, looking_back, addressing, history, control, multiply_and_add, output
