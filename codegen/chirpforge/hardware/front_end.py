"""Laying out the conditioner and the trigger stages."""

import math

import numpy as np

from chirpforge.arrays import Integers
from chirpforge.fixed.core import Core
from chirpforge.fixed.triggering import (
    PHASE_TAP_BITS,
    PHASE_TAP_FRAC_BITS,
    ROW_BITS,
    ROW_FRAC_BITS,
    chisq_frac_bits,
    phase_tap_words,
)
from chirpforge_hdl.config import CoreConfig
from chirpforge_hdl.front_end import LAG_BITS, ConditionerConfig, TriggerConfig

LANE_TAPS = (1024, 512, 256, 128, 64, 32)  # the first fills a block RAM, and the rest are faster
_DECAY_TIMES = 10  # which take a saturated state well below the noise
_SAMPLES_IN_FLIGHT = 4  # beyond an output period's, between the input and the search


def conditioner_shape(core: Core, lane_taps: int) -> ConditionerConfig | None:
    if not (words := core.conditioning):
        return None
    lanes = -(-len(words.taps) // lane_taps)
    dampings = words.dampings << words.guard_bits
    coefficients = np.column_stack([dampings, words.frequencies, words.frequencies])
    return ConditionerConfig(
        guard_bits=words.guard_bits,
        section_bits=words.section_bits,
        coefficients=tuple(coefficients.ravel().tolist()),
        coefficient_frac_bits=words.frequency_frac_bits,
        passed_shift=words.passed_shift,
        passed_bits=words.passed_bits,
        lanes=lanes,
        taps=-(-len(words.taps) // lanes),
        tap_bits=words.tap_bits,
        tap_frac_bits=words.tap_frac_bits,
        gain_shift=words.gain_frac_bits - core.input_frac_bits,
        gate_level=words.gate_word(core.widths.input_bits, core.input_frac_bits),
        predicted=words.gate.predicted,
        blanked=words.gate.blanked,
        settle=words.settle,
    )


def triggers_shape(core: Core) -> TriggerConfig:
    return TriggerConfig(
        threshold=core.triggering.threshold,
        window=core.triggering.window,
        lags=tuple(map(core.rate_plan.lags, range(core.rate_plan.levels))),
        phase_tap_bits=PHASE_TAP_BITS,
        phase_tap_frac_bits=PHASE_TAP_FRAC_BITS,
        rows=core.triggering.rows.shape[1],
        row_bits=ROW_BITS,
        row_frac_bits=ROW_FRAC_BITS,
        chisq_shift=2 * core.snr_frac_bits - chisq_frac_bits(core.snr_frac_bits),
        settle=_settling_samples(core),
    )


def front_end_words(core: Core, config: CoreConfig) -> dict[str, Integers]:
    """Signed, by table."""
    tables = {
        "phase_taps": phase_tap_table(core).ravel(),
        "rows": np.moveaxis(core.triggering.rows, 0, -1).ravel(),
    }
    if words := core.conditioning:
        tables["gain"] = np.array([words.gain])
        tables |= {f"taps_{n}": taps for n, taps in enumerate(in_lanes(words.taps, config))}
    return tables


def phase_tap_table(core: Core) -> Integers:
    """A level with n output samples to each of its own has rows n to 2n - 1."""
    rate_plan = core.rate_plan
    table = np.zeros(
        (2 * rate_plan.interpolation_factor(rate_plan.levels - 1), 1 << LAG_BITS), np.int64
    )
    for level in range(rate_plan.output_level, rate_plan.levels):
        taps = phase_tap_words(rate_plan, level)
        table[len(taps) : 2 * len(taps), : taps.shape[1]] = taps
    return table


def in_lanes(values: Integers, config: CoreConfig) -> Integers:
    """One value for each of the predictor's taps, as (lanes, taps)."""
    shape = config.conditioning
    return np.pad(values, (0, shape.lanes * shape.taps - len(values))).reshape(shape.lanes, -1)


def _settling_samples(core: Core) -> int:
    rate_plan, longest = core.rate_plan, 0
    for level, rate in enumerate(core.rates):
        radius = np.hypot(*rate.pole.T).max(initial=1) * 2.0**-core.pole_frac_bits
        decay = math.ceil(-_DECAY_TIMES / math.log(radius))
        stored = int(core.group_depths(level).max(initial=0))
        longest = max(longest, (rate.depth + decay + stored) << level)
    words = core.conditioning
    # Half-written taps can shut the gate, whose predictions then stay in the predictor.
    whitening = len(words.taps) + words.gate.predicted + words.gate.blanked if words else 0
    in_flight = (1 << rate_plan.output_level) + _SAMPLES_IN_FLIGHT
    return whitening + longest + 2 * rate_plan.interpolator_memory + in_flight
