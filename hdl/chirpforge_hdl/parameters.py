"""What the blocks need to know of a design, and what follows from it."""

from dataclasses import dataclass
from typing import NamedTuple

# Clocks from a slot being issued until:
SAMPLE_CLOCKS = 5  # its delayed sample is read
STATE_CLOCKS = 10  # its new state is known
NARROW_CLOCKS = 2
RECALL_CLOCKS = 6  # from asking for a stored sum until its value
QUEUE_CLOCKS = 2  # through an empty input queue
DECIMATOR_RING = 16
INTERPOLATOR_RING = 8


def index_bits(count: int) -> int:
    """The width of an index into `count` things."""
    return max(1, (count - 1).bit_length())


def whole_bytes(bits: int) -> int:
    return -(-bits // 8) * 8


def memory_depth(words: int) -> int:
    """An address has at least one bit."""
    return max(2, words)


@dataclass(frozen=True)
class Table:
    """The words of a ROM, and a Verilog expression for the name of its hex file."""

    words: tuple[int, ...]
    file: str


class Segment(NamedTuple):
    """The part of a memory that holds some neighbouring levels' words, at their own length."""

    first_level: int
    first_slot: int
    slots: int
    bits: int  # of a stored word, or of each part of a complex one
    zeros: int  # low bits that are not stored

    @property
    def stop(self) -> int:
        return self.first_slot + self.slots


def word_bits(segments: tuple[Segment, ...]) -> int:
    """Of a word that holds any of these, with its zeros."""
    return max(segment.bits + segment.zeros for segment in segments)


def table_names(table: str, lane: int, segments: tuple[Segment, ...]) -> tuple[str, ...]:
    if len(segments) == 1:
        return (f"{table}_{lane}",)
    return tuple(f"{table}_{lane}_level{segment.first_level}" for segment in segments)


@dataclass(frozen=True)
class Parameters:
    """Level k runs at the input rate over 2**k, so a sample is due at levels 0 to `deepest`.

    Every chain has the same groups of filters, numbered on from one level to the next. A term is
    what one group's sum adds to one template. Without recombination each template has its own
    chain, with one group at each level, and a term is simply that group's sum.

    A slot is one filter in each lane. Slots are in order of group, then chain. Every sum has at
    least one, and so has a level without groups.
    """

    templates: int
    chains: int
    lanes: int
    output_level: int
    slots: tuple[int, ...]  # for each level
    groups: tuple[int, ...]  # of each chain, for each level
    depths: tuple[int, ...]  # of each level's delay memory; zero if it has no filters
    input_bits: int
    pole_segments: tuple[Segment, ...]
    weight_segments: tuple[Segment, ...]
    delay_segments: tuple[Segment, ...]
    state_segments: tuple[Segment, ...]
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
    ring_sizes: tuple[int, ...]  # each level's stored sums; empty without recombination
    age_bits: int  # of a term's shift: how many samples ago its sum was stored
    term_bits: int
    term_shift: int

    @property
    def recombines(self) -> bool:
        return bool(self.ring_sizes)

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
        return word_bits(self.delay_segments)

    @property
    def state_bits(self) -> int:
        return word_bits(self.state_segments)

    @property
    def sums(self) -> int:
        return self.chains * sum(self.groups)

    @property
    def terms(self) -> int:
        return self.templates * sum(self.groups)

    def group_starts(self, stride: int) -> tuple[int, ...]:
        """In a memory with `stride` words for each group. The group after the last is a spare."""
        return (*range(0, sum(self.groups) * stride, stride), 0)

    @property
    def term_clocks(self) -> int:
        """From asking for a term until its value."""
        return 4 + (RECALL_CLOCKS if self.recombines else 0)

    @property
    def offset_bits(self) -> int:
        return index_bits(max(self.ring_sizes, default=0))

    @property
    def period(self) -> int:
        """Input samples that share one deadline. If there are several, they are queued."""
        return 1 << self.output_level if self.recombines else 1

    @property
    def interpolator_rows(self) -> int:
        return memory_depth((self.levels - 1 - self.output_level) * self.templates)

    @property
    def decimator_rows(self) -> int:
        return memory_depth(self.levels)

    @property
    def filter_memories(self) -> list[tuple[Segment, int]]:
        """Each segment of a lane, with the bits that a filter takes in it."""
        pairs = self.pole_segments + self.weight_segments + self.state_segments
        return [(s, 2 * s.bits) for s in pairs] + [(s, s.bits) for s in self.delay_segments]

    @property
    def memory_bits(self) -> int:
        """Of every RAM and ROM that the Verilog declares."""
        return sum(self.memory_by_part.values())

    @property
    def memory_by_part(self) -> dict[str, int]:
        parts = self.memories.items()
        return {part: sum(words * bits for words, bits in shapes) for part, shapes in parts}

    @property
    def memories(self) -> dict[str, list[tuple[int, int]]]:
        """The depth and width of every RAM and ROM, by the part of the work that it serves."""
        lane = [(s.slots, 2 * s.bits) for s in self.pole_segments + self.weight_segments]
        lane += [(s.slots, s.bits) for s in self.delay_segments + 2 * self.state_segments]
        parts = {
            "filters": [*self.lanes * lane, (self.slot_count, 1)],
            "delays": self.lanes * [(depth, self.input_bits) for depth in self.depths if depth],
            "resampling": [
                (self.decimator_rows * DECIMATOR_RING, self.input_bits),
                *2 * [(self.interpolator_rows * INTERPOLATOR_RING, self.snr_bits)],
            ],
            "recombination": [],
            "buffers": 2 * [(self.templates, self.snr_bits)],
        }
        if self.period > 1:
            parts["buffers"].append((self.period, whole_bytes(self.input_bits)))
        if self.recombines:
            parts["recombination"] = [
                *2 * [(sum(self.ring_sizes), self.snr_bits)],
                (self.sums, self.offset_bits),
                (self.templates, index_bits(self.chains)),
                (self.terms, self.age_bits),
                (self.terms, 2 * self.term_bits),
            ]
        else:
            parts["buffers"] += 2 * [(self.sums, self.sum_bits)]
        return {part: [(memory_depth(n), bits) for n, bits in own] for part, own in parts.items()}

    @property
    def reset_clocks(self) -> int:
        """From the end of reset until the first sample is taken."""
        rings = self.decimator_rows * DECIMATOR_RING, self.interpolator_rows * INTERPOLATOR_RING
        return max(*rings, sum(self.ring_sizes) + 1) + 1 + (self.period > 1)

    @property
    def worst_clocks(self) -> int:
        """The most that `period` samples in a row take, if the output is not held up."""
        return self._slowest_sample_clocks + self._other_samples_clocks

    @property
    def delay_clocks(self) -> int:
        """In real time, the most from taking a sample until its packet is on offer."""
        return self._slowest_sample_clocks + (QUEUE_CLOCKS if self.period > 1 else 0)

    @property
    def _slowest_sample_clocks(self) -> int:
        """A sample that gives a packet waits, if need be, until the last packet has been sent."""
        sending = self.templates - self._other_samples_clocks
        return max(
            max(self._filter_clocks(deepest), sending) + self._interpolator_clocks(deepest)
            for deepest in range(self.output_level, self.levels)
        )

    @property
    def _other_samples_clocks(self) -> int:
        """For those of a period that give no packet."""
        return sum(self._filter_clocks((n & -n).bit_length() - 1) for n in range(1, self.period))

    def _filter_clocks(self, deepest: int) -> int:
        decimate = 3 + deepest * (len(self.taps) + 5 + NARROW_CLOCKS)
        return decimate + sum(self.slots[: deepest + 1]) + STATE_CLOCKS + self.lanes + 3

    def _interpolator_clocks(self, deepest: int) -> int:
        taps = 1 if deepest == self.levels - 1 else INTERPOLATOR_RING
        steps = sum(max(1, n) for n in self.groups[:deepest]) + max(taps, self.groups[deepest])
        return steps * self.templates + self.term_clocks + NARROW_CLOCKS + 5
