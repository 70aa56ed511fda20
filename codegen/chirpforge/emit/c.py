"""The c/ folder."""

from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from chirpforge.emit.facts import Facts
from chirpforge.emit.render import render
from chirpforge.fixed.core import Core
from chirpforge_hdl.parameters import DECIMATOR_RING, INTERPOLATOR_RING


@dataclass(frozen=True)
class _Level:
    rate: int
    first_word: int
    depth: int
    decimator_gain: int
    sum_gain: int


@dataclass(frozen=True)
class _Group:
    rate: int
    template: int
    rows: list[list[int]]


def c_sources(name: str) -> list[str]:
    return ["main.c", f"{name}_core.c", f"{name}_tables.c"]


def c_files(facts: Facts, core: Core) -> dict[str, str]:
    ladder, depths = core.ladder, [rate.depth for rate in core.rates]
    levels, groups = [], []
    for level, rate in enumerate(core.rates):
        gain = 2 ** core.decimator_gain(level) if level + 1 < ladder.levels else 0
        hertz, first_word = ladder.rate(level), sum(depths[:level])
        levels.append(_Level(hertz, first_word, rate.depth, gain, 2 ** core.sum_shift(level)))
        rows = np.column_stack([rate.pole, rate.weight, rate.delay])
        edges = np.searchsorted(rate.group, np.arange(1, core.templates))
        groups += [_Group(hertz, t, part.tolist()) for t, part in enumerate(np.split(rows, edges))]
    values = {
        "facts": facts,
        "core": core,
        "levels": levels,
        "groups": groups,
        "group_starts": list(accumulate((len(group.rows) for group in groups), initial=0)),
        "slow_levels": ladder.levels - 1 - ladder.output_level,
        "delay_words": sum(depths),
        "decimator_ring": DECIMATOR_RING,
        "interpolator_ring": INTERPOLATOR_RING,
        "sample_type": _integer_type(core.widths.input_bits),
        "coefficient_type": _integer_type(core.widths.coefficient_bits),
        "delay_type": "u" + _integer_type((max(depths) - 1).bit_length()),
    }
    prefixed = ["core.h", "core.c", "tables.h", "tables.c"]
    return {
        **{f"{facts.name}_{file}": render(f"c/{file}", **values) for file in prefixed},
        **{file: render(f"c/{file}", **values) for file in ["main.c", "Makefile"]},
    }


def _integer_type(bits: int) -> str:
    return "int16_t" if bits <= 16 else "int32_t"
