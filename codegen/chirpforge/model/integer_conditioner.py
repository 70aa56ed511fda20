"""The integer model of the conditioner: strain words in, whitened words out."""

from dataclasses import dataclass

import numpy as np

from chirpforge.arrays import Integers
from chirpforge.fixed.conditioning import DAMPING_FRAC_BITS, STRAIN_BITS
from chirpforge.fixed.core import Core

_RAIL = 2 ** (STRAIN_BITS - 1) - 1


@dataclass
class ConditionerState:
    bands: list[int]
    lows: list[int]
    past: Integers  # These are the predictor's samples, newest first.
    settling: int
    restart: bool = True
    predicting: int = 0
    blanking: int = 0


class IntegerConditioner:
    """Whitens and gates a stream of words. A word at either end of the range is invalid."""

    def __init__(self, core: Core) -> None:
        assert core.conditioning
        self._words = words = core.conditioning
        self._sections = list(zip(words.frequencies.tolist(), words.dampings.tolist(), strict=True))
        self._gain_shift = words.gain_frac_bits - core.input_frac_bits
        self._white_bits = core.widths.input_bits
        self.gate_level = words.gate_word(core.widths.input_bits, core.input_frac_bits)
        zeros = [0] * len(self._sections)
        self.state = ConditionerState(zeros, zeros[:], np.zeros_like(words.taps), words.settle)
        self.overflows = self.invalid_samples = self.gated_samples = 0

    def process(self, strain: Integers) -> Integers:
        count, length = len(strain), len(self.state.past)
        line, whitened = np.append(np.zeros(count, np.int64), self.state.past), []
        for now, word in zip(range(count, 0, -1), strain.tolist(), strict=True):
            total = int(self._words.taps @ line[now : now + length])
            line[now - 1], white = self._step(word, total)
            whitened.append(white)
        self.state.past = line[:length]
        return np.array(whitened, np.int64)

    def _step(self, word: int, total: int) -> tuple[int, int]:
        """Return the sample that the predictor stores, and the whitened word."""
        words, state = self._words, self.state
        if abs(word) >= _RAIL:
            state.restart, state.settling = True, words.settle
            state.predicting = state.blanking = 0
            self.invalid_samples += 1
            return 0, 0
        passed, passed_over = _round_saturate(
            self._highpass(word), words.passed_shift, words.passed_bits
        )
        forecast, forecast_over = _round_saturate(total, words.tap_frac_bits, words.passed_bits)
        error = passed - forecast
        white, white_over = _round_saturate(error * words.gain, self._gain_shift, self._white_bits)
        loud = 0 < self.gate_level <= abs(white)
        self.overflows += forecast_over
        if not state.settling and (state.predicting or (loud and not state.blanking)):
            state.predicting = (state.predicting or words.gate.predicted) - 1
            state.blanking = words.gate.blanked
            self.gated_samples += 1
            return forecast, 0
        self.overflows += passed_over
        if state.settling:
            state.settling -= 1
            return passed, 0
        if state.blanking:
            state.blanking = words.gate.blanked if loud else state.blanking - 1
            self.gated_samples += 1
            return passed, 0
        self.overflows += white_over
        return passed, white

    def _highpass(self, word: int) -> int:
        state, fraction = self.state, self._words.frequency_frac_bits
        value, bands, lows = word << self._words.guard_bits, state.bands, state.lows
        if state.restart:
            bands[:] = lows[:] = [0] * len(bands)
            lows[0], state.restart = value, False
        for k, (frequency, damping) in enumerate(self._sections):
            value -= lows[k] + _round(damping * bands[k], DAMPING_FRAC_BITS)
            bands[k] += _round(frequency * value, fraction)
            lows[k] += _round(frequency * bands[k], fraction)
        return value


def _round(value: int, shift: int) -> int:
    return (value + (1 << (shift - 1))) >> shift


def _round_saturate(value: int, shift: int, bits: int) -> tuple[int, bool]:
    rounded, limit = _round(value, shift), 1 << (bits - 1)
    clipped = min(max(rounded, -limit), limit - 1)
    return clipped, clipped != rounded
