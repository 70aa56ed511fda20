"""A median Welch estimate of a stream's PSD, in bounded memory."""

import numpy as np
from scipy import fft, signal

from chirpforge.arrays import Reals

_SLAB = 256  # frequencies whose medians are taken at once


class MedianWelch:
    """Of half-overlapping Hann segments. Those that have gaps, or are constant, are left out.

    Whenever there are more than `most` segments, every other one is dropped.
    """

    def __init__(self, sample_rate: int, seconds: int, most: int) -> None:
        self._length, self._most, self._stride = sample_rate * seconds, most, 1
        window = signal.get_window("hann", self._length)
        self._window = window * np.sqrt(2 / (sample_rate * np.sum(window**2)))
        self._rest = np.zeros(0)
        self._spectra: list[Reals] = []
        self.frequency: Reals = np.arange(self._length // 2 + 1, dtype=np.float64) / seconds
        self.whole = 0  # usable segments so far

    @property
    def kept(self) -> int:
        return len(self._spectra)

    def add(self, block: Reals) -> None:
        samples = np.concatenate([self._rest, block])
        while len(samples) >= self._length:
            segment, samples = samples[: self._length], samples[self._length // 2 :]
            if not (np.isfinite(segment).all() and np.ptp(segment) > 0):
                continue
            if self.whole % self._stride == 0:
                self._spectra.append(np.abs(fft.rfft((segment - segment.mean()) * self._window)))
            if self.kept > self._most:
                self._spectra, self._stride = self._spectra[::2], 2 * self._stride
            self.whole += 1
        self._rest = samples

    def psd(self) -> Reals:
        """One-sided, in 1/Hz. It needs a segment."""
        medians = [
            np.median(np.square([own[first : first + _SLAB] for own in self._spectra]), axis=0)
            for first in range(0, len(self.frequency), _SLAB)
        ]
        # The median of n exponential variables falls short of their mean by this factor.
        terms = np.arange(1, (self.kept - 1) // 2 * 2 + 2)
        psd: Reals = np.concatenate(medians) / np.sum((-1.0) ** (terms + 1) / terms)
        psd[[0, -1]] /= 2  # these have no negative frequency to stand for
        return psd
