"""What the blocks need to know of a design, and what follows from it."""

from dataclasses import dataclass

# Clocks from a slot being issued until:
SAMPLE_CLOCKS = 5  # its delayed sample is read
STATE_CLOCKS = 10  # its new state is known
NARROW_CLOCKS = 2
DECIMATOR_RING = 16
INTERPOLATOR_RING = 8


def index_bits(count: int) -> int:
    """The width of an index into `count` things."""
    return max(1, (count - 1).bit_length())


def whole_bytes(bits: int) -> int:
    return -(-bits // 8) * 8


@dataclass(frozen=True)
class Table:
    """The words of a ROM, and a Verilog expression for the name of its hex file."""

    words: tuple[int, ...]
    file: str


@dataclass(frozen=True)
class Parameters:
    """Level k runs at the input rate over 2**k, so a sample is due at levels 0 to `deepest`.

    A slot is one filter in each lane. Slots are in order of level, then template, and each such
    group has at least one.
    """

    templates: int
    lanes: int
    output_level: int
    slots: tuple[int, ...]  # for each level
    depths: tuple[int, ...]  # of each level's delay memory; zero if it has no filters
    input_bits: int
    coefficient_bits: int
    state_bits: int
    snr_bits: int
    update_bits: int
    sum_bits: int
    combine_bits: int
    taps: tuple[int, ...]
    tap_fraction: int
    decimator_gains: tuple[int, ...]
    pole_shift: int
    weight_shift: int
    state_shift: int
    sum_shifts: tuple[int, ...]
    snr_shift: int

    @property
    def levels(self) -> int:
        return len(self.slots)

    @property
    def level_bits(self) -> int:
        return index_bits(self.levels)

    @property
    def count_bits(self) -> int:
        """Enough of the sample count to index the slowest level's rings."""
        return max(4, self.levels + 2)

    @property
    def slot_count(self) -> int:
        return sum(self.slots)

    @property
    def slot_bits(self) -> int:
        return index_bits(self.slot_count)

    @property
    def delay_bits(self) -> int:
        return index_bits(max(self.depths))

    @property
    def groups(self) -> int:
        return self.levels * self.templates

    @property
    def interpolator_rows(self) -> int:
        return max(2, (self.levels - 1 - self.output_level) * self.templates)

    @property
    def decimator_rows(self) -> int:
        return max(2, self.levels)

    @property
    def bits_per_filter(self) -> int:
        return 4 * self.coefficient_bits + self.delay_bits + 2 * self.state_bits

    @property
    def memory_bits(self) -> int:
        lane = self.slot_count * self.bits_per_filter + sum(self.depths) * self.input_bits
        decimator = self.decimator_rows * DECIMATOR_RING * self.input_bits
        accumulator = self.slot_count + self.groups * 2 * self.sum_bits
        snr_words = self.interpolator_rows * INTERPOLATOR_RING + self.templates
        return self.lanes * lane + decimator + accumulator + snr_words * 2 * self.snr_bits

    @property
    def reset_clocks(self) -> int:
        """From the end of reset until the first sample is taken."""
        rings = self.decimator_rows * DECIMATOR_RING, self.interpolator_rows * INTERPOLATOR_RING
        return max(rings) + 1

    def clocks(self, deepest: int) -> int:
        """From taking one sample until the next can be taken, if the output is not held up."""
        decimate = 3 + deepest * (len(self.taps) + 5 + NARROW_CLOCKS)
        resonate = sum(self.slots[: deepest + 1]) + STATE_CLOCKS + self.lanes + 3
        if deepest < self.output_level:
            return decimate + resonate
        reads = deepest + (1 if deepest == self.levels - 1 else INTERPOLATOR_RING)
        return decimate + resonate + reads * self.templates + NARROW_CLOCKS + 7

    @property
    def worst_clocks(self) -> int:
        return max(self.clocks(deepest) for deepest in range(self.levels))
