"""A causal whitener: a Butterworth high-pass, then a minimum-phase FIR filter."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import fft, signal

from chirpforge.arrays import Complexes, Reals
from chirpforge.design.response.grid import Band
from chirpforge.physics.noise import Detector

_HIGHPASS_ORDER = 8
_HIGHPASS_CORNER = 0.6  # of f_low
_HIGHPASS_SETTLED = 1e-5  # raw strain is thousands of times its in-band noise
_MAX_OUT_OF_BAND = 1e8  # the PSD is followed up to this many times its value at the band's edge
# Errors of the FIR filter that are let pass, as parts of the whitened noise power:
_LASTING_ERROR = 2e-4
_SETTLING_ERROR = 0.05
_MIN_GATE_LEVEL = 10  # standard deviations
_GATE_MARGIN = 6  # and those of noise on top of the loudest signal
_PREDICTED_SECONDS, _BLANKED_SECONDS = 0.2, 0.01


@dataclass(frozen=True)
class Gate:
    """A whitened sample that reaches `level` shuts the gate, and the output is then zeros.

    The FIR filter is fed its own predictions for a while, so that the glitch does not ring in it.
    Then it takes real samples again, and the gate opens once enough in a row are below the level.
    """

    level: float = 0.0  # in standard deviations; zero for no gating
    predicted: int = 1  # samples
    blanked: int = 1


def gate_for(loudest_sample: float | None, sample_rate: int) -> Gate:
    """One that lets signals through whose whitened samples are up to this large, or is open."""
    level = 0 if loudest_sample is None else max(_MIN_GATE_LEVEL, loudest_sample + _GATE_MARGIN)
    lengths = (math.ceil(s * sample_rate) for s in (_PREDICTED_SECONDS, _BLANKED_SECONDS))
    return Gate(float(level), *lengths)


@dataclass(frozen=True)
class Whitener:
    """Turns strain into samples whose spectrum in the band is that of unit-variance white noise."""

    sample_rate: int
    highpass: Reals  # second-order sections, in scipy's layout and signs
    taps: Reals
    settle: int  # samples that are blanked at the start and after a gap
    gate: Gate = field(default_factory=Gate)

    def response(self, band: Band) -> Complexes:
        highpass = _sections_response(self.highpass, band.frequency, self.sample_rate)
        return highpass * band.transform(self.taps, self.sample_rate)


def assumed_psd(detector: Detector, frequency: Reals) -> Reals:
    """The noise that a design expects: outside the band, no less than at the band's edge."""
    held = detector.held_psd(frequency)
    return np.clip(detector.noise.at(frequency), held, _MAX_OUT_OF_BAND * held)


def ideal_phase(detector: Detector) -> tuple[Reals, Reals]:
    """Frequencies and phases of the best causal whitener, which knows no noise outside the band."""
    frequency = _fine_grid(detector)
    return frequency, _minimum_phase_log(-0.5 * np.log(detector.held_psd(frequency))).imag


@dataclass(frozen=True)
class Highpassed:
    """The detector's noise behind a high-pass. Spectra are 1 for white noise of unit variance."""

    detector: Detector
    sections: Reals

    @cached_property
    def frequency(self) -> Reals:
        return _fine_grid(self.detector)

    @cached_property
    def raw(self) -> Reals:
        return assumed_psd(self.detector, self.frequency) * self.detector.sample_rate / 2

    @cached_property
    def psd(self) -> Reals:
        return self.raw * self._passed

    @cached_property
    def to_whiten(self) -> Reals:
        """The FIR filter must not undo the high-pass where that has left less than in the band."""
        detector, frequency = self.detector, self.frequency
        held = detector.held_psd(frequency) * detector.sample_rate / 2
        return np.maximum(self.psd, held * np.interp(detector.f_low, frequency, self._passed))

    @property
    def settle(self) -> int:
        """The samples that the high-pass needs after a start."""
        corner = _HIGHPASS_CORNER * self.detector.f_low
        slowest_decay = 2 * math.pi * corner * math.sin(math.pi / (2 * _HIGHPASS_ORDER))
        return math.ceil(-math.log(_HIGHPASS_SETTLED) / slowest_decay * self.detector.sample_rate)

    def settling_taps(self, length: int) -> int:
        """At the start, the taps that reach back before the first sample are in effect cut off."""
        return min(length, len(self.shortest_taps(_SETTLING_ERROR, fade=False)))

    def shortest_taps(self, allowed: float, *, fade: bool) -> Reals:
        """The fewest of the ideal taps whose error carries at most this part of the noise."""
        response = np.exp(_minimum_phase_log(-0.5 * np.log(self.to_whiten)))
        impulse = fft.irfft(response)
        # Weighted as an inspiral's SNR is, so that narrow faults at low frequency count.
        weight = 1 / np.maximum(self.frequency, self.detector.f_low)
        longest = longest_seconds(self.detector) * self.detector.sample_rate
        for length in np.unique(np.geomspace(16, longest, 40).astype(int)):
            window = signal.windows.tukey(2 * length, 0.5)[length:] if fade else 1.0
            taps: Reals = impulse[:length] * window
            error = np.abs(response - fft.rfft(taps, len(impulse))) ** 2 * self.psd
            if np.average(error, weights=weight) <= allowed:
                break
        return taps

    @cached_property
    def _passed(self) -> Reals:
        response = _sections_response(self.sections, self.frequency, self.detector.sample_rate)
        return np.abs(response) ** 2


def butterworth(detector: Detector) -> Reals:
    corner, rate = _HIGHPASS_CORNER * detector.f_low, detector.sample_rate
    return signal.butter(_HIGHPASS_ORDER, corner, "highpass", fs=rate, output="sos")


def design_whitener(detector: Detector) -> Whitener:
    """For the host, where taps cost little."""
    noise = Highpassed(detector, butterworth(detector))
    taps = noise.shortest_taps(_LASTING_ERROR, fade=True)
    settle = noise.settle + noise.settling_taps(len(taps))
    return Whitener(detector.sample_rate, noise.sections, taps, settle)


def longest_seconds(detector: Detector) -> int:
    return 1 << math.ceil(math.log2(max(8, 32 / detector.f_low)))


def _fine_grid(detector: Detector) -> Reals:
    rate = detector.sample_rate
    return np.linspace(0, rate / 2, 2 * longest_seconds(detector) * rate + 1)


def _sections_response(sections: Reals, frequency: Reals, rate: int) -> Complexes:
    return signal.freqz_sos(sections, 2 * np.pi * frequency / rate)[1]


def _minimum_phase_log(log_gain: Reals) -> Complexes:
    """The log of the minimum-phase response with this gain, by folding its cepstrum."""
    cepstrum = fft.irfft(log_gain)
    half = len(cepstrum) // 2
    cepstrum[1:half] *= 2
    cepstrum[half + 1 :] = 0
    return fft.rfft(cepstrum)
