"""Comparing the noise in a stream of strain with the curve that a design was made for."""

import math
from dataclasses import replace

import numpy as np

from chirpforge.arrays import Reals
from chirpforge.design.whitening.gate import Gate
from chirpforge.design.whitening.whitener import Whitener
from chirpforge.model.conditioner import FloatConditioner
from chirpforge.physics.noise import Detector
from chirpforge.physics.welch import MedianWelch

_TOLERATED_POWER_RATIO = 1.4
_TOLERATED_DEVIATIONS = 8  # A short stream's estimate scatters, but never this far by chance.
_MAX_SEGMENTS = 256
# To keep the cost low, only the first few stretches are measured, and then one in every 16.
_STRETCH_SECONDS, _FIRST_STRETCHES, _STRETCH_SPACING = 16, 4, 16


class NoiseMeter:
    """Measures the power of the whitened strain, which is 1 if the noise is the design's.

    It whitens the strain itself, since a core's gate and word lengths hide noise that is far off.
    """

    def __init__(self, detector: Detector, whitener: Whitener) -> None:
        self._sample_rate = detector.sample_rate
        self._whitener = replace(whitener, gate=Gate())
        self._conditioner = FloatConditioner(self._whitener)
        self._stretch_samples = whitener.settle + _STRETCH_SECONDS * detector.sample_rate
        self._whitened: list[Reals] = []  # The pieces of the stretch that is being measured.
        self._samples = 0
        self._welch = MedianWelch(detector.sample_rate, 1, _MAX_SEGMENTS)
        self._power: float | None = None  # It is None until it is next needed.
        frequency = self._welch.frequency
        self._in_band = (frequency >= detector.f_low) & (frequency <= detector.f_high)
        # Each frequency counts by its share of an inspiral's squared SNR.
        weights = frequency[self._in_band] ** (-7 / 3) / detector.held_psd(frequency[self._in_band])
        self._weights = weights / weights.sum()

    def add(self, strain: Reals) -> None:
        while len(strain):
            stretch, offset = divmod(self._samples, self._stretch_samples)
            room = self._stretch_samples - offset
            piece, strain = strain[:room], strain[room:]
            if stretch < _FIRST_STRETCHES or stretch % _STRETCH_SPACING == 0:
                self._whitened.append(self._conditioner.process(piece))
            self._samples += len(piece)
            if len(piece) == room:
                self.end_stretch()

    def end_stretch(self) -> None:
        """Add the current stretch to the estimate. Call this when the strain ends."""
        if self._whitened:
            whitened = np.concatenate(self._whitened)
            self._welch.add(np.where(whitened == 0, np.nan, whitened))  # Zeros were blanked.
            self._conditioner = FloatConditioner(self._whitener)
            self._whitened, self._power = [], None

    def mismatch(self) -> float | None:
        """Return the noise's power over the design's, or None if they cannot be told apart."""
        weights, segments = self._weights, self._welch.kept
        if not (segments and len(weights)):
            return None
        if self._power is None:
            self._power = float(weights @ self._welch.psd()[self._in_band]) * self._sample_rate / 2
        deviation = math.sqrt(weights @ weights / segments)
        tolerated = max(_TOLERATED_POWER_RATIO, math.exp(_TOLERATED_DEVIATIONS * deviation))
        return None if 1 / tolerated < self._power < tolerated else self._power
