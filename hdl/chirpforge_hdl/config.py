"""What the blocks need to know of a design, and what follows from it."""

from dataclasses import dataclass
from typing import NamedTuple

from .identity import identity_of
from .lib.words import (
    DEEP_RAM_CYCLES,
    PRODUCT_CYCLES,
    ROUND_CYCLES,
    bank_depths,
    bank_names,
    index_bits,
    memory_depth,
    whole_bytes,
)

# Clocks from a slot being issued until:
SAMPLE_CYCLES = 5 + DEEP_RAM_CYCLES  # its delayed sample is read
STATE_CYCLES = SAMPLE_CYCLES + 5  # its new state is known
RECALL_CYCLES = 4 + DEEP_RAM_CYCLES  # from asking for a stored sum until its value
QUEUE_CYCLES = 2  # through an empty input queue
DECIMATOR_RING = 16
INTERPOLATOR_RING = 8
STRAIN_BITS = 32
GAIN_BITS = 18
COUNTER_BITS = 48  # 544 years of samples at the highest rate
CHISQ_BITS = 29
QUEUED_TRIGGERS = 32
LAG_BITS = 4


class ConditionerConfig(NamedTuple):
    guard_bits: int
    section_bits: int
    coefficients: tuple[int, ...]  # for each section: its damping, then its frequency twice
    coefficient_frac_bits: int
    passed_shift: int
    passed_bits: int
    lanes: int
    taps: int  # in each lane
    tap_bits: int
    tap_frac_bits: int
    gain_shift: int
    gate_level: int
    predicted: int
    blanked: int
    settle: int

    @property
    def sections(self) -> int:
        return len(self.coefficients) // 3

    @property
    def multiply_steps(self) -> int:
        """Coefficients have two whole bits."""
        return self.coefficient_frac_bits + 2

    @property
    def total_bits(self) -> int:
        return self.passed_bits + self.tap_bits + (self.lanes * self.taps).bit_length()

    @property
    def decision_cycles(self) -> int:
        """From taking a sample until it is known whether the whitened sample is loud."""
        highpass = len(self.coefficients) * (self.multiply_steps + 2)
        predictor = self.taps + 3 + PRODUCT_CYCLES + self.lanes
        return 2 + max(highpass, predictor) + 2 * ROUND_CYCLES + PRODUCT_CYCLES + 3

    @property
    def clocks(self) -> int:
        """From one sample to the next, if the filters keep up."""
        return self.decision_cycles + 3


class TriggerConfig(NamedTuple):
    threshold: int
    window: int
    lags: tuple[int, ...]  # for each level
    phase_tap_bits: int
    phase_tap_frac_bits: int
    rows: int
    row_bits: int
    row_frac_bits: int
    chisq_shift: int
    settle: int  # input samples after new tables, until nothing of the old ones is left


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
class CoreConfig:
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
    tap_frac_bits: int
    decimator_gains: tuple[int, ...]
    pole_shift: int
    weight_shift: int
    state_shift: int
    sum_shifts: tuple[int, ...]
    snr_shift: int
    ring_sizes: tuple[int, ...]  # each level's stored sums
    shift_bits: int  # of a term's shift: how many samples ago its sum was stored
    term_bits: int  # zero without recombination
    term_shift: int
    conditioner: ConditionerConfig | None
    triggers: TriggerConfig

    @property
    def recombines(self) -> bool:
        return self.term_bits > 0

    @property
    def conditioning(self) -> ConditionerConfig:
        """For stages that exist only in a core that takes strain."""
        assert self.conditioner
        return self.conditioner

    @property
    def identity(self) -> int:
        """Cores that share it can run each other's tables."""
        return identity_of(self)

    @property
    def input_field(self) -> int:
        return STRAIN_BITS if self.conditioner else whole_bytes(self.input_bits)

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
    def term_cycles(self) -> int:
        """From asking for a term until its value."""
        return 5 + RECALL_CYCLES if self.recombines else 5

    @property
    def part_cycles(self) -> int:
        """The same, for chi-squared."""
        return self.term_cycles if self.recombines else 1 + RECALL_CYCLES

    @property
    def age_bits(self) -> int:
        """Of a term's shift with a lag on top. No age exceeds its ring."""
        return max(self.shift_bits, LAG_BITS) + 1 if self.recombines else LAG_BITS

    @property
    def phase_rows(self) -> int:
        return 2 << (self.levels - 1 - self.output_level)

    @property
    def row_words(self) -> int:
        return self.triggers.rows * sum(self.groups) * 2 * self.chains

    @property
    def offset_bits(self) -> int:
        return index_bits(max(self.ring_sizes))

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
    def tables(self) -> dict[str, tuple[int, int]]:
        """Each table's depth and width, by name. Their order gives their numbers on the bus."""
        return {
            name: (memory_depth(words), bits)
            for part in self._tables_by_part.values()
            for name, (words, bits) in part.items()
        }

    @property
    def _tables_by_part(self) -> dict[str, dict[str, tuple[int, int]]]:
        filters = {"group_ends": (self.slot_count, 1)}
        for lane in range(self.lanes):
            for table, parts, segments in [
                ("poles", 2, self.pole_segments),
                ("weights", 2, self.weight_segments),
                ("delays", 1, self.delay_segments),
            ]:
                shapes = ((segment.slots, parts * segment.bits) for segment in segments)
                filters.update(zip(table_names(table, lane, segments), shapes, strict=True))
        offsets = {"sum_offsets": (self.sums, self.offset_bits)}
        triggers = {
            "phase_taps": (self.phase_rows << LAG_BITS, self.triggers.phase_tap_bits),
            "rows": (self.row_words, self.triggers.row_bits),
        }
        parts_of = {"filters": filters, "triggers": triggers}
        if self.recombines:
            weights = ((depth, 2 * self.term_bits) for depth in bank_depths(self.terms))
            parts_of["recombination"] = offsets | {
                "chains": (self.templates, index_bits(self.chains)),
                "term_ages": (self.terms, self.shift_bits),
                **dict(zip(bank_names("term_weights", self.terms), weights, strict=True)),
            }
        else:
            triggers |= offsets
        if shape := self.conditioner:
            taps = {f"taps_{lane}": (shape.taps, shape.tap_bits) for lane in range(shape.lanes)}
            parts_of["conditioning"] = {"gain": (1, GAIN_BITS)} | taps
        return parts_of

    @property
    def memories(self) -> dict[str, list[tuple[int, int]]]:
        """The depth and width of every RAM and table, by the part of the work that it serves."""

        def banks(words: int, bits: int) -> list[tuple[int, int]]:
            return [(depth, bits) for depth in bank_depths(words)]

        delays = [bank for depth in self.depths if depth for bank in banks(depth, self.input_bits)]
        fields = COUNTER_BITS, index_bits(self.templates), *2 * [self.snr_bits], CHISQ_BITS, 1
        shape = self.conditioner
        parts = {
            "conditioning": shape.lanes * [(shape.taps, shape.passed_bits)] if shape else [],
            "filters": 2 * self.lanes * [(s.slots, s.bits) for s in self.state_segments],
            "delays": self.lanes * delays,
            "resampling": [
                (self.decimator_rows * DECIMATOR_RING, self.input_bits),
                *2 * banks(self.interpolator_rows * INTERPOLATOR_RING, self.snr_bits),
            ],
            "recombination": [],
            "triggers": [
                *2 * [(sum(self.groups), self.snr_bits)],
                *((QUEUED_TRIGGERS, bits) for bits in fields),
            ],
            "buffers": 2 * [(self.templates, self.snr_bits)],
        }
        stored_sums = 2 * banks(sum(self.ring_sizes), self.snr_bits)
        parts["recombination" if self.recombines else "triggers"] += stored_sums
        if self.period > 1:
            parts["buffers"].append((self.period, whole_bytes(self.input_bits)))
        if not self.recombines:
            parts["buffers"] += 2 * [(self.sums, self.sum_bits)]
        for part, tables in self._tables_by_part.items():
            parts[part] += tables.values()
        return {part: [(memory_depth(n), bits) for n, bits in own] for part, own in parts.items()}

    @property
    def reset_cycles(self) -> int:
        """From the end of reset until the first sample is taken."""
        rings = self.decimator_rows * DECIMATOR_RING, self.interpolator_rows * INTERPOLATOR_RING
        filters = max(*rings, sum(self.ring_sizes) + 1) + 1 + (self.period > 1)
        return max(filters, self.conditioner.taps) + 1 if self.conditioner else filters

    @property
    def worst_cycles(self) -> int:
        """The most that `period` samples in a row take, if the output is not held up.

        The conditioner works on one sample while the filters work on the one before.
        """
        least = self.conditioner.clocks if self.conditioner else 0
        slowest = self._packet_cycles + self._search_cycles
        return sum(max(least, clocks) for clocks in (slowest, *self._other_samples_cycles))

    @property
    def delay_cycles(self) -> int:
        """In real time, the most from taking a sample until its packet is on offer."""
        conditioning = self.conditioner.clocks - 1 if self.conditioner else 0
        return conditioning + self._packet_cycles + (QUEUE_CYCLES if self.period > 1 else 0)

    @property
    def _packet_cycles(self) -> int:
        """A sample that gives a packet waits, if need be, until the last packet has been sent."""
        sending = self.templates - sum(self._other_samples_cycles)
        return max(
            max(self._filter_cycles(deepest), sending) + self._interpolator_cycles(deepest)
            for deepest in range(self.output_level, self.levels)
        )

    @property
    def _search_cycles(self) -> int:
        """For a packet that holds a new candidate."""
        lags = zip(self.groups, self.triggers.lags, strict=True)
        steps = sum(groups * count for groups, count in lags) + self.row_words // self.chains
        return steps + self.part_cycles + 3 * ROUND_CYCLES + 4 * PRODUCT_CYCLES + 9

    @property
    def _other_samples_cycles(self) -> list[int]:
        """For those of a period that give no packet."""
        return [self._filter_cycles((n & -n).bit_length() - 1) for n in range(1, self.period)]

    def _filter_cycles(self, deepest: int) -> int:
        decimate = 3 + deepest * (len(self.taps) + 5 + ROUND_CYCLES)
        return decimate + sum(self.slots[: deepest + 1]) + STATE_CYCLES + self.lanes + 3

    def _interpolator_cycles(self, deepest: int) -> int:
        taps = 1 if deepest == self.levels - 1 else INTERPOLATOR_RING
        steps = sum(max(1, n) for n in self.groups[:deepest]) + max(taps, self.groups[deepest])
        return steps * self.templates + self.term_cycles + ROUND_CYCLES + 5
