"""Laying a core out in lanes, slots and tables."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from chirpforge.arrays import Integers
from chirpforge.errors import CheckError
from chirpforge.fixed.core import Core
from chirpforge_hdl.parameters import Parameters

_MOST_LANES = 64


@dataclass(frozen=True)
class Memory:
    bits: int
    words: tuple[int, ...]  # unsigned


@dataclass(frozen=True)
class Hardware:
    design: Parameters
    tables: dict[str, Memory]
    min_clock_mhz: float


def lay_out(core: Core, clock_mhz: float) -> Hardware:
    """Use the fewest lanes with which every sample is finished before the next one is due."""
    least = np.inf
    for lanes in range(1, _MOST_LANES + 1):
        design = _parameters(core, lanes)
        needed = design.worst_clocks * core.ladder.sample_rate / 1e6
        if needed <= clock_mhz:
            return Hardware(design, _tables(core, design), needed)
        least = min(least, needed)
    raise CheckError(
        f"core.clock_mhz = {clock_mhz:g} cannot keep up with the input, with any number of lanes "
        f"up to {_MOST_LANES}: the least clock that can is {least:.6g} MHz"
    )


def _group_slots(core: Core, lanes: int) -> Integers:
    """Shaped (levels, templates). An empty group still takes a slot, which gives its zero sum."""
    sizes = np.array([np.bincount(rate.group, minlength=core.templates) for rate in core.rates])
    slots: Integers = np.maximum(1, -(-sizes // lanes))
    return slots


def _parameters(core: Core, lanes: int) -> Parameters:
    widths, levels = core.widths, range(core.ladder.levels)
    return Parameters(
        templates=core.templates,
        lanes=lanes,
        output_level=core.ladder.output_level,
        slots=tuple(_group_slots(core, lanes).sum(axis=1).tolist()),
        depths=tuple(rate.depth for rate in core.rates),
        input_bits=widths.input_bits,
        coefficient_bits=widths.coefficient_bits,
        state_bits=widths.state_bits,
        snr_bits=widths.snr_bits,
        update_bits=core.update_bits,
        sum_bits=core.sum_bits,
        combine_bits=core.combine_bits,
        taps=core.taps,
        tap_fraction=core.tap_fraction,
        decimator_gains=tuple(core.decimator_gain(level) for level in levels[:-1]),
        pole_shift=core.pole_shift,
        weight_shift=core.weight_shift,
        state_shift=core.state_shift,
        sum_shifts=tuple(core.sum_shift(level) for level in levels),
        snr_shift=core.snr_shift,
    )


def by_lane(core: Core, design: Parameters, values: Sequence[Integers]) -> Integers:
    """Each level's values, one for each filter, rearranged as (lanes, slots).

    A group's filters fill its slots lane by lane. Places left over hold zeros.
    """
    slots = _group_slots(core, design.lanes)
    starts = np.cumsum(slots).reshape(slots.shape) - slots
    places = np.zeros(max(2, design.slot_count) * design.lanes, np.int64)  # no RAM is one word deep
    for rate, first_slots, own in zip(core.rates, starts, values, strict=True):
        within = np.arange(len(rate)) - np.searchsorted(rate.group, rate.group)
        places[first_slots[rate.group] * design.lanes + within] = own
    return places.reshape(-1, design.lanes).T


def _tables(core: Core, design: Parameters) -> dict[str, Memory]:
    bits, tables = design.coefficient_bits, {}
    for name, width, values in [
        ("poles", 2 * bits, [_packed(rate.pole, bits) for rate in core.rates]),
        ("weights", 2 * bits, [_packed(rate.weight, bits) for rate in core.rates]),
        ("delays", design.delay_bits, [rate.delay for rate in core.rates]),
    ]:
        for lane, words in enumerate(by_lane(core, design, values)):
            tables[f"{name}_{lane}"] = Memory(width, tuple(words.tolist()))
    ends = np.isin(np.arange(len(words)), np.cumsum(_group_slots(core, design.lanes)) - 1)
    return tables | {"group_ends": Memory(1, tuple(ends.astype(int).tolist()))}


def _packed(pairs: Integers, bits: int) -> Integers:
    unsigned = pairs & ((1 << bits) - 1)
    return unsigned[:, 1] << bits | unsigned[:, 0]
