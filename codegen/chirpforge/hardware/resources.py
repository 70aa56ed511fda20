"""Whether a core fits its device."""

import math
from dataclasses import dataclass

import numpy as np

from chirpforge.fixed.storage import MULTIPLIER_BITS, block_rams
from chirpforge_hdl.config import CoreConfig, word_bits
from chirpforge_hdl.front_end import GAIN_BITS


@dataclass(frozen=True)
class Resources:
    block_rams: int  # of 18 kbit
    multipliers: int  # of 18 by 18 bits


DEVICES = {"ecp5-85": Resources(208, 156)}


def resources(config: CoreConfig) -> Resources:
    def multipliers(*operands: int) -> int:
        # One bit left over is multiplied in logic.
        return int(np.prod(np.ceil(np.subtract(operands, 1) / MULTIPLIER_BITS)))

    memories = [memory for part in config.memories.values() for memory in part]
    lane = 4 * multipliers(word_bits(config.pole_segments), config.state_bits)
    lane += 2 * multipliers(word_bits(config.weight_segments), config.input_bits)
    terms = 4 * multipliers(config.term_bits, config.snr_bits)
    resampling = multipliers(config.input_bits) + 2 * multipliers(config.snr_bits)
    snr, triggers = config.snr_bits, config.triggers
    # The threshold's square, two moduli, the polyphase filter and the rows.
    search = 5 * _split(snr, snr)
    search += 2 * _split(snr, triggers.phase_tap_bits) + 2 * _split(snr, triggers.row_bits)
    conditioning = 0
    if shape := config.conditioner:
        conditioning = shape.lanes * _split(shape.passed_bits, shape.tap_bits)
        conditioning += _split(shape.passed_bits + 1, GAIN_BITS)
    return Resources(
        sum(int(block_rams(words, np.array([bits]))[0]) for words, bits in memories),
        conditioning + config.lanes * lane + resampling + terms + search,
    )


def _split(*operands: int) -> int:
    """The multipliers of a product that the core itself splits into 17-bit pieces."""
    return math.prod(-(-(bits - 1) // (MULTIPLIER_BITS - 1)) for bits in operands)


def excess(config: CoreConfig, device: str) -> str | None:
    """What the core needs and the device lacks, in words."""
    needed, available = resources(config), DEVICES[device]
    if needed.block_rams > available.block_rams:
        return (
            f"needs about {needed.block_rams} block RAMs for its {config.memory_bits / 1e6:.2f} "
            f"Mbit of memory, and the {device} has {available.block_rams}"
        )
    if needed.multipliers > available.multipliers:
        return (
            f"needs about {needed.multipliers} multipliers, and the {device} has "
            f"{available.multipliers}"
        )
    return None
