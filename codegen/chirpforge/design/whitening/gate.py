"""Chooses the settings of the gate, which replaces glitches (loud bursts of noise) with zeros."""

import math
from dataclasses import dataclass, replace

from chirpforge.physics.noise import Detector

# These levels are in standard deviations of the whitened noise.
_MIN_LEVEL = 10
_MARGIN = 6  # The level is this far above the loudest signal.
_NOISE_PEAK = 4  # Noise seldom adds more than this in the few samples where a signal peaks.
_QUIET_LEVEL = 3.5  # Noise stays below this for 30 ms at 4096 Hz, 17 times in 18.
_MIN_ALERT_LEVEL = 4.5  # Noise reaches this twice a minute at 4096 Hz.
_ALERT_MARGIN = 3
_ALERT_SNR_SHARE = 0.2  # On alert, a signal must pass if it has this share of the loudest SNR.
_LONG_TEMPLATE_SECONDS = 2
_PREDICTED_SECONDS = 0.18
_MIN_BLANKED_SECONDS = 0.02
_ALERT_SECONDS = 4


@dataclass(frozen=True)
class Gate:
    """The gate's settings. Levels are in standard deviations, and times are in samples.

    A whitened sample is loud if it reaches `level`. The first one shuts the gate. For `predicted`
    samples the FIR filter is then fed its own predictions, so that the glitch does not ring in it.
    After that it takes real samples, and the gate opens once `blanked` in a row are quiet.

    The gate is on alert for `alert` samples after each loud one. On alert, only samples below
    `quiet_level` are quiet, so that the glitch's tail is gated too. A sample of `alert_level` also
    shuts the gate, so that less of the next glitch's leading edge gets through. Such a sample
    starts no predictions, whose errors could otherwise shut the gate again and again.

    Off alert, every sample that is not loud is quiet. Designs of format 1 are never on alert.
    """

    level: float = 0.0  # Zero turns gating off.
    predicted: int = 1
    blanked: int = 1
    alert: int = 0
    alert_level: float = 0.0
    quiet_level: float = 0.0

    def passing(self, loudest_sample: float) -> "Gate":
        """Return the gate, with its level raised if it would stop a signal of this amplitude."""
        if not 0 < self.level < (level := _level_for(loudest_sample)):
            return self
        return replace(self, level=level, alert_level=self.alert_level * level / self.level)

    @property
    def loudest_sample(self) -> float:
        """The largest amplitude of a signal that is nearly sure to pass in noise, off alert."""
        return self.level - _NOISE_PEAK if self.level else math.inf


def gate_for(
    loudest_sample: float, detector: Detector, memory_seconds: float, *, enabled: bool = True
) -> Gate:
    """Return a gate that passes signals whose whitened samples reach `loudest_sample`.

    `memory_seconds` is the longest time for which the filters remember a sample. A gate that is not
    enabled has the other settings too, since a core's user can set its level.
    """
    level, rate = _level_for(loudest_sample), detector.sample_rate
    # The high-pass rings at 0.6 f_low. A wait of under half that period could fit between peaks.
    blanked_seconds = max(_MIN_BLANKED_SECONDS, 1 / detector.f_low)
    return Gate(
        level=level if enabled else 0.0,
        predicted=math.ceil(_PREDICTED_SECONDS * rate),
        blanked=math.ceil(blanked_seconds * rate),
        alert=_ALERT_SECONDS * rate,
        alert_level=_alert_level_for(loudest_sample, memory_seconds),
        quiet_level=_QUIET_LEVEL,
    )


def _level_for(loudest_sample: float) -> float:
    return float(max(_MIN_LEVEL, loudest_sample + _MARGIN))


def _alert_level_for(loudest_sample: float, memory_seconds: float) -> float:
    """Return the level that shuts the gate on alert.

    Long templates add up the leading edges of a burst of glitches, so a bank with any of them needs
    a low level, although it then gates the loudest signals too.
    """
    if memory_seconds < _LONG_TEMPLATE_SECONDS:
        return _level_for(loudest_sample)
    return max(_MIN_ALERT_LEVEL, _ALERT_SNR_SHARE * loudest_sample + _ALERT_MARGIN)
