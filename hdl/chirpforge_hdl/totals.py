"""What a whole core needs and how long it takes, gathered from its stages."""

from dataclasses import dataclass
from typing import NamedTuple

from .config import GAIN_BITS, CoreConfig, word_bits


class Multiplier(NamedTuple):
    operand_bits: tuple[int, int]
    split: bool = False


@dataclass(frozen=True)
class Totals:
    memories: dict[str, list[tuple[int, int]]]
    tables: dict[str, tuple[int, int]]
    multipliers: list[Multiplier]
    reset_cycles: int
    worst_cycles: int
    delay_cycles: int

    @property
    def memory_by_part(self) -> dict[str, int]:
        parts = self.memories.items()
        return {part: sum(words * bits for words, bits in shapes) for part, shapes in parts}

    @property
    def memory_bits(self) -> int:
        return sum(self.memory_by_part.values())


def totals_of(config: CoreConfig) -> Totals:
    snr, tap, triggers = config.snr_bits, config.tap_frac_bits + 1, config.triggers
    whole = 4 * config.lanes * [(word_bits(config.pole_segments), config.state_bits)]
    whole += 2 * config.lanes * [(word_bits(config.weight_segments), config.input_bits)]
    whole += [(config.input_bits, tap), (snr, tap), (snr, tap)]
    whole += 4 * config.recombines * [(config.term_bits, snr)]
    split = 5 * [(snr, snr)] + 2 * [(snr, triggers.phase_tap_bits), (snr, triggers.row_bits)]
    if conditioner := config.conditioner:
        split += conditioner.lanes * [(conditioner.passed_bits, conditioner.tap_bits)]
        split += [(conditioner.passed_bits + 1, GAIN_BITS)]
    return Totals(
        config.memories,
        config.tables,
        [*map(Multiplier, whole), *(Multiplier(bits, split=True) for bits in split)],
        config.reset_cycles,
        config.worst_cycles,
        config.delay_cycles,
    )
