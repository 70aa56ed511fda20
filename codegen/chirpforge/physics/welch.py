"""Estimates a stream's power spectral density (PSD) by Welch's method, in bounded memory."""

import numpy as np
from scipy import fft, signal

from chirpforge.arrays import Reals

_BINS_AT_ONCE = 256  # Medians are taken for this many frequencies at once, to save memory.


class MedianWelch:
    """Takes the median spectrum of half-overlapping Hann segments, which are `seconds` long.

    Segments that have gaps or are constant are left out. Whenever more than `max_segments` are
    held, every other one is dropped, so that those kept are spread evenly over the stream.
    """

    def __init__(self, sample_rate: int, seconds: int, max_segments: int) -> None:
        self._length, self._max_segments, self._stride = sample_rate * seconds, max_segments, 1
        window = signal.get_window("hann", self._length)
        self._window = window * np.sqrt(2 / (sample_rate * np.sum(window**2)))
        self._pending = np.zeros(0)
        self._spectra: list[Reals] = []
        self.frequency: Reals = np.arange(self._length // 2 + 1, dtype=np.float64) / seconds
        self.usable = 0  # This counts the usable segments so far, kept or not.

    @property
    def kept(self) -> int:
        """The number of segments that the estimate uses."""
        return len(self._spectra)

    def add(self, block: Reals) -> None:
        """Take the stream's next samples. NaN marks a gap."""
        samples = np.concatenate([self._pending, block])
        while len(samples) >= self._length:
            segment, samples = samples[: self._length], samples[self._length // 2 :]
            if not (np.isfinite(segment).all() and np.ptp(segment) > 0):
                continue
            if self.usable % self._stride == 0:
                self._spectra.append(np.abs(fft.rfft((segment - segment.mean()) * self._window)))
            if self.kept > self._max_segments:
                self._spectra, self._stride = self._spectra[::2], 2 * self._stride
            self.usable += 1
        self._pending = samples

    def psd(self) -> Reals:
        """Return the one-sided PSD, in 1/Hz. At least one segment must have been kept."""
        starts = range(0, len(self.frequency), _BINS_AT_ONCE)
        blocks = [slice(start, start + _BINS_AT_ONCE) for start in starts]
        medians = [
            np.median(np.square([spectrum[block] for spectrum in self._spectra]), axis=0)
            for block in blocks
        ]
        # The median of n exponential variables falls short of their mean by this factor.
        terms = np.arange(1, (self.kept - 1) // 2 * 2 + 2)
        psd: Reals = np.concatenate(medians) / np.sum((-1.0) ** (terms + 1) / terms)
        psd[[0, -1]] /= 2  # The bins at 0 Hz and Nyquist have no twin at negative frequency.
        return psd
