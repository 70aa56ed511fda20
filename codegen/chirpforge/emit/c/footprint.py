"""The memory that the plain C takes."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from chirpforge.emit.c.plain import c_phase_taps, c_rings, c_types
from chirpforge.fixed.core import Core
from chirpforge_hdl.config import DECIMATOR_RING, INTERPOLATOR_RING, QUEUED_TRIGGERS

# These allow for the code, as GCC -O2 compiles it for a Cortex-M4.
_CODE_BYTES, _CONDITIONER_BYTES = 5120, 1024
_LEVEL_BYTES = 32 + 24  # A level has an entry in the tables of levels and of rings.
# This is the size of the status and the searcher.
_FIXED_STATE_BYTES = 40 + 56 + 24 * QUEUED_TRIGGERS


@dataclass(frozen=True)
class Footprint:
    """The memory that the plain C takes on a 32-bit microcontroller."""

    flash_bytes: int
    ram_bytes: int  # This holds the state and one row of SNR.


def footprint(core: Core) -> Footprint:
    """Add up the declarations in the generated headers, with Arm's alignment."""
    rings, levels, templates = c_rings(core), core.rate_plan.levels, core.templates
    types = {name: np.dtype(kind.removesuffix("_t")) for name, kind in c_types(core, rings).items()}
    size = {name: kind.itemsize for name, kind in types.items()}
    groups = sum(ring.groups for ring in rings)

    def record(*members: str) -> int:
        return np.dtype([("", types[member]) for member in members], align=True).itemsize

    tables = core.filters * record("pole", "pole", "weight", "weight", "delay")
    tables += core.chains * groups * (size["filter_number"] + size["offset"])
    tables += (
        2 * (core.triggering.projections.size + c_phase_taps(core).size) + _LEVEL_BYTES * levels
    )
    if core.mapping.terms:
        tables += templates * (size["chain"] + groups * record("offset", "term", "term"))
    state: list[tuple[Any, int]] = [("u8", _FIXED_STATE_BYTES // 8)]
    if words := core.conditioning:
        taps = len(words.taps)
        tables += _CONDITIONER_BYTES + 4 * taps
        state += [("u8", 1 + 2 * len(words.dampings) + -(-(7 + taps) // 2))]
    slow_words = (levels - 1 - core.rate_plan.output_level) * INTERPOLATOR_RING * templates
    state += [
        ("u4", levels),
        (types["sample"], levels * DECIMATOR_RING + sum(rate.depth for rate in core.rates)),
        (types["state"], 2 * core.filters),
        ("u4", levels),
        (types["snr"], 2 * (sum(ring.size for ring in rings) + slow_words)),
    ]
    state_bytes = np.dtype([("", kind, (count,)) for kind, count in state], align=True).itemsize
    return Footprint(_CODE_BYTES + tables, state_bytes + 8 * templates)
