"""The whitener of a core that takes strain: a high-pass, then a linear predictor's error.

No FIR filter of the same length leaves less noise, and this one is always minimum-phase, so the
gate can run it on its own predictions.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import fft, linalg

from chirpforge.arrays import Reals
from chirpforge.design.whitening.whitener import Highpassed, Whitener, longest_seconds
from chirpforge.physics.noise import Detector

_MIN_SECONDS = 1 / 8  # even for a smooth curve, so that new tables can follow new lines
_MIN_TAPS = 32


def shortest_predictor(noise: Highpassed, allowed_loss: float) -> Whitener:
    """Lengths go up in halves of an octave, which fill whole block RAMs."""
    rate = noise.detector.sample_rate
    length = max(_MIN_TAPS, int(_MIN_SECONDS * rate))
    while True:
        whitener = predictor(noise, length)
        longest = length >= longest_seconds(noise.detector) * rate
        if longest or flatness_loss(noise, whitener.taps) <= allowed_loss:
            return replace(whitener, settle=whitener.settle + noise.settling_taps(length))
        length += length // 2 if length.bit_count() == 1 else length // 3


def predictor(noise: Highpassed, length: int) -> Whitener:
    """From this many earlier samples. Its `settle` is the high-pass's alone."""
    correlation = fft.irfft(noise.to_whiten)[: length + 1]
    taps = np.append(1, -linalg.solve_toeplitz(correlation[:-1], correlation[1:]))
    taps /= math.sqrt(taps @ correlation)
    return Whitener(noise.detector.sample_rate, noise.sections, taps, noise.settle)


def flatness_loss(noise: Highpassed, taps: Reals) -> float:
    """The match that an inspiral would lose if this filter's output were taken as white."""
    whitened = np.abs(fft.rfft(taps, 2 * len(noise.frequency) - 2)) ** 2 * noise.psd
    weight = _inspiral_weight(noise.detector, noise.frequency)
    return float(1 - weight @ whitened / math.sqrt(weight @ whitened**2))


def _inspiral_weight(detector: Detector, frequency: Reals) -> Reals:
    held = np.clip(frequency, detector.f_low, detector.f_high)
    weight: Reals = (held == frequency) * held ** (-7 / 3) / detector.held_psd(frequency)
    weight /= weight.sum()
    return weight
