"""A causal whitener: a Butterworth high-pass, then a minimum-phase FIR filter."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft, signal

from chirpforge.arrays import Complexes, Reals
from chirpforge.design.grid import Band
from chirpforge.physics.noise import Detector

_HIGHPASS_ORDER = 8
_HIGHPASS_CORNER = 0.6  # of f_low
_HIGHPASS_SETTLED = 1e-5  # raw strain is thousands of times its in-band noise
_MOST_OUT_OF_BAND = 1e8  # the PSD is followed up to this many times its value at the band's edge
# Errors of the FIR filter that are let pass, as parts of the whitened noise power:
_LASTING_ERROR = 2e-4
_SETTLING_ERROR = 0.05


@dataclass(frozen=True)
class Whitener:
    """Turns strain into samples whose spectrum in the band is that of unit-variance white noise."""

    sample_rate: int
    highpass: Reals  # second-order sections, in scipy's layout and signs
    taps: Reals
    settle: int  # samples that are blanked at the start and after a gap

    def response(self, band: Band) -> Complexes:
        highpass = _sections_response(self.highpass, band.frequency, self.sample_rate)
        return highpass * band.transform(self.taps, self.sample_rate)


def assumed_psd(detector: Detector, frequency: Reals) -> Reals:
    """The noise that a design expects: outside the band, no less than at the band's edge."""
    held = detector.held_psd(frequency)
    return np.clip(detector.noise.at(frequency), held, _MOST_OUT_OF_BAND * held)


def ideal_phase(detector: Detector) -> tuple[Reals, Reals]:
    """Frequencies and phases of the best causal whitener, which knows no noise outside the band."""
    frequency = _fine_grid(detector)
    return frequency, _minimum_phase_log(-0.5 * np.log(detector.held_psd(frequency))).imag


def design_whitener(detector: Detector) -> Whitener:
    rate = detector.sample_rate
    corner = _HIGHPASS_CORNER * detector.f_low
    highpass = signal.butter(_HIGHPASS_ORDER, corner, "highpass", fs=rate, output="sos")
    frequency = _fine_grid(detector)
    passed = np.abs(_sections_response(highpass, frequency, rate)) ** 2
    noise = assumed_psd(detector, frequency) * passed * rate / 2
    # The FIR filter must not undo the high-pass where that has left less noise than in the band.
    floor = detector.held_psd(frequency) * rate / 2 * np.interp(detector.f_low, frequency, passed)
    response = np.exp(_minimum_phase_log(-0.5 * np.log(np.maximum(noise, floor))))
    impulse = fft.irfft(response)

    def shortest(allowed: float, *, fade: bool) -> Reals:
        """The fewest taps whose error carries at most this part of the whitened noise."""
        # Weighted as an inspiral's SNR is, so that narrow faults at low frequency count.
        weight = 1 / np.maximum(frequency, detector.f_low)
        for length in np.unique(
            np.geomspace(16, _longest_seconds(detector) * rate, 40).astype(int)
        ):
            window = signal.windows.tukey(2 * length, 0.5)[length:] if fade else 1.0
            taps: Reals = impulse[:length] * window
            error = np.abs(response - fft.rfft(taps, len(impulse))) ** 2 * noise
            if np.average(error, weights=weight) <= allowed:
                break
        return taps

    slowest_decay = 2 * math.pi * corner * math.sin(math.pi / (2 * _HIGHPASS_ORDER))
    highpass_settle = math.ceil(-math.log(_HIGHPASS_SETTLED) / slowest_decay * rate)
    taps = shortest(_LASTING_ERROR, fade=True)
    # At the start, the taps that reach back before the first sample are in effect cut off.
    taps_settle = min(len(taps), len(shortest(_SETTLING_ERROR, fade=False)))
    return Whitener(rate, highpass, taps, highpass_settle + taps_settle)


def _longest_seconds(detector: Detector) -> int:
    return 1 << math.ceil(math.log2(max(8, 32 / detector.f_low)))


def _fine_grid(detector: Detector) -> Reals:
    rate = detector.sample_rate
    return np.linspace(0, rate / 2, 2 * _longest_seconds(detector) * rate + 1)


def _sections_response(sections: Reals, frequency: Reals, rate: int) -> Complexes:
    return signal.freqz_sos(sections, 2 * np.pi * frequency / rate)[1]


def _minimum_phase_log(log_gain: Reals) -> Complexes:
    """The log of the minimum-phase response with this gain, by folding its cepstrum."""
    cepstrum = fft.irfft(log_gain)
    half = len(cepstrum) // 2
    cepstrum[1:half] *= 2
    cepstrum[half + 1 :] = 0
    return fft.rfft(cepstrum)
