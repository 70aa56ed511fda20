"""Designs the whitener of a core that takes raw strain: a high-pass, then a linear predictor.

The FIR filter outputs the error of predicting each sample from earlier ones. No predictor of the
same length leaves less noise. The filter is also always minimum-phase, so it stays stable when the
gate feeds it its own predictions.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import fft, linalg

from chirpforge.arrays import Reals
from chirpforge.design.whitening.whitener import Highpassed, Whitener, longest_seconds
from chirpforge.physics.noise import Detector

# Even a smooth noise curve gets this long a predictor, so that retuning can whiten new lines.
_MIN_SECONDS = 1 / 8
_MIN_TAPS = 32


def shortest_predictor(noise: Highpassed, allowed_loss: float) -> Whitener:
    """Return the shortest predictor that loses at most `allowed_loss` of match, or the longest.

    The lengths tried are powers of two and 1.5 times those, which fill whole block RAMs.
    """
    rate = noise.detector.sample_rate
    length = max(_MIN_TAPS, int(_MIN_SECONDS * rate))
    while True:
        whitener = predictor(noise, length)
        longest = length >= longest_seconds(noise.detector) * rate
        if longest or flatness_loss(noise, whitener.taps) <= allowed_loss:
            return replace(whitener, settle=whitener.settle + noise.settling_taps(length))
        length += length // 2 if length.bit_count() == 1 else length // 3


def predictor(noise: Highpassed, length: int) -> Whitener:
    """Return the whitener that predicts each sample from the `length` samples before it.

    Its `settle` covers the high-pass only, and not the FIR filter.
    """
    correlation = fft.irfft(noise.to_whiten)[: length + 1]
    taps = np.append(1, -linalg.solve_toeplitz(correlation[:-1], correlation[1:]))
    taps /= math.sqrt(taps @ correlation)
    return Whitener(noise.detector.sample_rate, noise.sections, taps, noise.settle)


def flatness_loss(noise: Highpassed, taps: Reals) -> float:
    """Return the match that an inspiral loses if this filter's output is treated as white."""
    whitened = np.abs(fft.rfft(taps, 2 * len(noise.frequency) - 2)) ** 2 * noise.psd
    weight = _inspiral_weight(noise.detector, noise.frequency)
    return float(1 - weight @ whitened / math.sqrt(weight @ whitened**2))


def _inspiral_weight(detector: Detector, frequency: Reals) -> Reals:
    """Return the fraction of a Newtonian inspiral's squared SNR at each frequency."""
    clipped = np.clip(frequency, detector.f_low, detector.f_high)
    weight: Reals = (clipped == frequency) * clipped ** (-7 / 3) / detector.held_psd(frequency)
    weight /= weight.sum()
    return weight
