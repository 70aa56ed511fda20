"""Laying out the conditioner and the trigger stages."""

import math

import numpy as np

from chirpforge.arrays import Integers
from chirpforge.fixed.core import Core
from chirpforge.fixed.triggering import (
    PHASE_TAP_BITS,
    PHASE_TAP_FRACTION,
    ROW_BITS,
    ROW_FRACTION,
    chisq_fraction,
    phase_tap_words,
)
from chirpforge_hdl.front_end import LAG_BITS, Conditioner, Triggers
from chirpforge_hdl.parameters import Parameters

LANE_TAPS = (1024, 512, 256, 128, 64, 32)  # the first fills a block RAM, and the rest are faster
_DECAY_TIMES = 10  # which take a saturated state well below the noise
_SAMPLES_IN_FLIGHT = 4  # beyond an output period's, between the input and the search


def conditioner_shape(core: Core, lane_taps: int) -> Conditioner | None:
    if not (words := core.conditioning):
        return None
    lanes = -(-len(words.taps) // lane_taps)
    dampings = words.dampings << words.guard_bits
    coefficients = np.column_stack([dampings, words.frequencies, words.frequencies])
    return Conditioner(
        guard_bits=words.guard_bits,
        section_bits=words.section_bits,
        coefficients=tuple(coefficients.ravel().tolist()),
        coefficient_fraction=words.frequency_fraction,
        passed_shift=words.passed_shift,
        passed_bits=words.passed_bits,
        lanes=lanes,
        taps=-(-len(words.taps) // lanes),
        tap_bits=words.tap_bits,
        tap_fraction=words.tap_fraction,
        gain_shift=words.gain_fraction - core.input_fraction,
        gate_level=words.gate_word(core.widths.input_bits, core.input_fraction),
        predicted=words.gate.predicted,
        blanked=words.gate.blanked,
        settle=words.settle,
    )


def triggers_shape(core: Core) -> Triggers:
    return Triggers(
        threshold=core.triggering.threshold,
        window=core.triggering.window,
        lags=tuple(map(core.ladder.lags, range(core.ladder.levels))),
        phase_tap_bits=PHASE_TAP_BITS,
        phase_tap_fraction=PHASE_TAP_FRACTION,
        rows=core.triggering.rows.shape[1],
        row_bits=ROW_BITS,
        row_fraction=ROW_FRACTION,
        chisq_shift=2 * core.snr_fraction - chisq_fraction(core.snr_fraction),
        settle=_settling_samples(core),
    )


def front_end_words(core: Core, design: Parameters) -> dict[str, Integers]:
    """Signed, by table."""
    tables = {
        "phase_taps": phase_tap_table(core).ravel(),
        "rows": np.moveaxis(core.triggering.rows, 0, -1).ravel(),
    }
    if words := core.conditioning:
        tables["gain"] = np.array([words.gain])
        tables |= {f"taps_{n}": taps for n, taps in enumerate(in_lanes(words.taps, design))}
    return tables


def phase_tap_table(core: Core) -> Integers:
    """A level with n output samples to each of its own has rows n to 2n - 1."""
    ladder = core.ladder
    table = np.zeros((2 * ladder.interpolation_factor(ladder.levels - 1), 1 << LAG_BITS), np.int64)
    for level in range(ladder.output_level, ladder.levels):
        taps = phase_tap_words(ladder, level)
        table[len(taps) : 2 * len(taps), : taps.shape[1]] = taps
    return table


def in_lanes(values: Integers, design: Parameters) -> Integers:
    """One value for each of the predictor's taps, as (lanes, taps)."""
    shape = design.conditioning
    return np.pad(values, (0, shape.lanes * shape.taps - len(values))).reshape(shape.lanes, -1)


def _settling_samples(core: Core) -> int:
    ladder, longest = core.ladder, 0
    for level, rate in enumerate(core.rates):
        radius = np.hypot(*rate.pole.T).max(initial=1) * 2.0**-core.pole_fraction
        decay = math.ceil(-_DECAY_TIMES / math.log(radius))
        stored = int(core.group_depths(level).max(initial=0))
        longest = max(longest, (rate.depth + decay + stored) << level)
    words = core.conditioning
    # Half-written taps can shut the gate, whose predictions then stay in the predictor.
    whitening = len(words.taps) + words.gate.predicted + words.gate.blanked if words else 0
    in_flight = (1 << ladder.output_level) + _SAMPLES_IN_FLIGHT
    return whitening + longest + 2 * ladder.interpolator_memory + in_flight
