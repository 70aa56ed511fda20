"""The half-band decimators."""

from myhdl import always, always_comb, always_seq, block, concat

from ..config import DECIMATOR_RING, CoreConfig
from ..lib.memories import ram
from ..lib.primitives import Circuit, Wire, flag, named, round_saturate, signed, unsigned
from ..lib.words import ROUND_CYCLES, index_bits


@block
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
    """Halves the rate once for each level that is due, one tap a clock on one multiplier.

    Each level keeps its latest samples in a ring, which is cleared after reset.
    """
    ring_bits, depth = index_bits(DECIMATOR_RING), config.decimator_rows * DECIMATOR_RING
    last_address = depth - 1
    last_step = len(config.taps) + 3 + ROUND_CYCLES
    tap_count, taps, gains = len(config.taps), config.taps, (*config.decimator_gains, 0)
    tap_bits = config.tap_frac_bits + 1

    clear_address, write_address, read_address = (unsigned(index_bits(depth)) for _ in range(3))
    write, busy, overflow = flag(), flag(), flag()
    word, past, result = (signed(config.input_bits) for _ in range(3))
    step, level_count = unsigned(index_bits(last_step + 2)), unsigned(config.count_bits)
    position, tap, gain = unsigned(ring_bits), signed(tap_bits), flag()
    product = signed(config.input_bits + tap_bits)
    total, scaled = signed(len(product) + 1), signed(len(product) + 2)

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
        """Store a level's sample, then filter its ring to make the next level's."""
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
        """Some levels double their samples, since decimation halves the noise power."""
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
