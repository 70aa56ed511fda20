"""Makes simulated strain with a known signal in it, which astronomers call an injection."""

import numpy as np

from chirpforge.arrays import Reals
from chirpforge.physics.noise import Detector
from chirpforge.physics.waveform import Template, spectrum

_FLAT_BELOW_HZ = 10.0  # The noise curve rises too steeply below this to be simulated.


def injection_in_noise(
    detector: Detector, template: Template, *, snr: float, seconds: int, coalescence: float
) -> Reals:
    """Return Gaussian detector noise plus the template's signal, at this optimal SNR.

    The binary merges `coalescence` seconds after the start. The noise is the same at every call.
    """
    count = seconds * detector.sample_rate
    frequency = np.arange(count // 2 + 1) / seconds
    psd = detector.noise.at(np.maximum(frequency, _FLAT_BELOW_HZ))
    bins = np.flatnonzero((frequency >= detector.f_low) & (frequency <= detector.f_high))
    chirp = spectrum(template, bins, seconds, detector.f_low)
    chirp *= snr / np.sqrt(4 * np.sum(np.abs(chirp) ** 2 / psd[bins]) / seconds)
    white = np.fft.rfft(np.random.default_rng(0).normal(size=count))
    strain = white * np.sqrt(psd * detector.sample_rate / 2)
    strain[bins] += (
        detector.sample_rate * chirp * np.exp(-2j * np.pi * frequency[bins] * coalescence)
    )
    return np.fft.irfft(strain)
