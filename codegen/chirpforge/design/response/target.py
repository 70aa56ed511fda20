"""What one template looks like to the filters, and the most that any filter could get of it."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from chirpforge.arrays import Complexes, Reals
from chirpforge.design.response.grid import Band, bands_for
from chirpforge.design.whitening.whitener import Whitener, assumed_psd, ideal_phase
from chirpforge.errors import InputError
from chirpforge.physics.noise import Detector
from chirpforge.physics.waveform import Template, spectrum

_MIN_BINS = 4


@dataclass(frozen=True)
class Piece:
    """A template within one band."""

    band: Band
    strain: Complexes  # scaled to an optimal SNR of 1
    whitened: Complexes  # through the real whitener
    noise: Reals  # the whitened PSD, which is 1 for unit-variance white noise
    ideal_whitener: Complexes


@dataclass(frozen=True)
class Arrival:
    """The SNR that has arrived by each time from coalescence, as a part of the optimal SNR."""

    curves: tuple[tuple[Reals, Reals], ...]  # for each band: times, and the energy before them

    def by(self, seconds: float) -> float:
        return math.sqrt(sum(np.interp(seconds, times, energy) for times, energy in self.curves))


@dataclass(frozen=True)
class Target:
    template: Template
    detector: Detector
    latency: int  # input samples
    pieces: tuple[Piece, ...]
    sigmasq: float  # the optimal SNR squared, overhead and face-on at 1 Mpc

    @cached_property
    def ideal(self) -> Arrival:
        """Through the best causal whitener, which defines the latency share."""
        spectra = [(piece.band, piece.strain * piece.ideal_whitener) for piece in self.pieces]
        return _arrival(spectra, self.detector.sample_rate)

    @property
    def latency_seconds(self) -> float:
        return self.latency / self.detector.sample_rate

    @property
    def latency_share(self) -> float:
        return self.ideal.by(self.latency_seconds)

    def whitener_limit(self) -> float:
        """About the most match that the real whitener leaves. Filters can undo a little of it."""
        rate = self.detector.sample_rate
        spectra = [(piece.band, piece.whitened / _root(piece.noise)) for piece in self.pieces]
        return min(1.0, _arrival(spectra, rate).by(self.latency_seconds) / self.latency_share)

    def matched_response(self, piece: Piece) -> Complexes:
        """The ideal filter for the whitened samples, which gives a mean |SNR|^2 of 2."""
        lag = np.exp(-2j * np.pi * piece.band.frequency * self.latency_seconds)
        gain = 2 * self.detector.sample_rate / _root(piece.noise) ** 2
        response: Complexes = gain * piece.whitened.conj() * lag
        return response

    def matched_impulse(self, rate: int, count: int, offset: float = 0.0) -> Complexes:
        """The ideal filter's impulse response, in 1/s, at `offset + n / rate` s.

        Frequencies that `rate` cannot hold are faded out.
        """
        impulse = np.zeros(count, np.complex128)
        for piece in self.pieces:
            band = piece.band
            if band.first / band.period >= rate / 2:
                continue
            response = self.matched_response(piece) * np.exp(2j * np.pi * band.frequency * offset)
            if rate < self.detector.sample_rate:
                response *= np.sin(np.pi / 2 * np.clip(5 - 10 * band.frequency / rate, 0, 1)) ** 2
            held = min(count, int((band.period - band.end + self.latency_seconds - offset) * rate))
            if held > 0:
                impulse[:held] += band.integrate(response, rate, 0, held)
        return impulse

    def whitened_signal(self, count: int, after: int) -> Complexes:
        """`count` whitened samples at an SNR of 1, the last `after` of them from coalescence on.

        The real part of exp(i phase) times this is the signal at that phase.
        """
        return self._samples([piece.whitened for piece in self.pieces], count, after)

    def strain_signal(self, count: int, after: int) -> Complexes:
        """The same, before the whitener."""
        return self._samples([piece.strain for piece in self.pieces], count, after)

    def _samples(self, spectra: list[Complexes], count: int, after: int) -> Complexes:
        rate = self.detector.sample_rate
        samples = np.zeros(count, np.complex128)
        for piece, values in zip(self.pieces, spectra, strict=True):
            band = piece.band
            first = max(after - count, int((band.end - band.period) * rate))
            stop = min(after, int(band.end * rate))
            if first < stop:
                part = band.integrate(2 * values, rate, first, stop - first)
                samples[first + count - after : stop + count - after] += part
        return samples


class Targets:
    """Makes targets on one grid, which holds any template up to the length of `longest`."""

    def __init__(
        self, longest: Template, detector: Detector, whitener: Whitener, latency: int
    ) -> None:
        self._detector, self._latency = detector, latency
        rate = detector.sample_rate
        ringing = (len(whitener.taps) + whitener.settle) / rate
        margin = max(2.0, ringing) + max(0.0, latency / rate)
        self.bands = bands = bands_for(longest, detector.f_low, rate, margin)
        self._psds = [assumed_psd(detector, band.frequency) for band in bands]
        self._responses = [whitener.response(band) for band in bands]
        phase_table = ideal_phase(detector)
        self.noises, self._ideal_responses = [], []
        for band, psd, response in zip(bands, self._psds, self._responses, strict=True):
            self.noises.append(psd * np.abs(response) ** 2 * rate / 2)
            phase = np.interp(band.frequency, *phase_table)
            self._ideal_responses.append(np.exp(1j * phase) / np.sqrt(psd * rate / 2))

        # The waveform is generated only once, on the bins that any band has in the detector's.
        frequencies = [band.frequency for band in bands]
        self._inside = [(f >= detector.f_low) & (f <= detector.f_high) for f in frequencies]
        wanted = [
            band.bins[inside] * (bands[0].period // band.period)
            for band, inside in zip(bands, self._inside, strict=True)
        ]
        self._bins = np.unique(np.concatenate(wanted))
        if len(self._bins) == 0:
            raise InputError("the band from f_low to f_high is too narrow to hold a signal")
        self._places = [np.searchsorted(self._bins, bins) for bins in wanted]

    def __call__(self, template: Template) -> Target:
        f_low = self._detector.f_low
        values = spectrum(template, self._bins, self.bands[0].period, f_low)
        strains = [np.zeros(len(inside), np.complex128) for inside in self._inside]
        power = 0.0
        for index, (band, strain) in enumerate(zip(self.bands, strains, strict=True)):
            strain[self._inside[index]] = values[self._places[index]]
            power += 4 * np.vdot(strain, strain * (band.measure / self._psds[index])).real
        if not power > 0:
            raise InputError(f"{template} ends below f_low ({f_low:g} Hz)")
        if np.count_nonzero(values) < _MIN_BINS:
            raise InputError(f"{template} has almost no signal above f_low ({f_low:g} Hz)")
        pieces = []
        for index, (band, strain) in enumerate(zip(self.bands, strains, strict=True)):
            strain *= 1 / math.sqrt(power)
            whitened, ideal = strain * self._responses[index], self._ideal_responses[index]
            pieces.append(Piece(band, strain, whitened, self.noises[index], ideal))
        sigmasq = float(power) * template.scale_at_one_mpc**2
        return Target(template, self._detector, self._latency, tuple(pieces), sigmasq)


def make_target(template: Template, detector: Detector, whitener: Whitener, latency: int) -> Target:
    return Targets(template, detector, whitener, latency)(template)


def _root(noise: Reals) -> Reals:
    """The whitened ASD, kept from zero at 0 Hz, where there is no signal either."""
    return np.sqrt(np.maximum(noise, 1e-12))


def _arrival(spectra: list[tuple[Band, Complexes]], rate: int) -> Arrival:
    curves: list[tuple[Reals, Reals]] = []
    for band, whitened in spectra:
        # Only the modulus counts, so a narrow band needs no more samples than it has bins.
        size = 2 << math.ceil(math.log2(len(whitened)))
        size = band.period * rate if band.fade_out is None else size
        step = band.period / size
        after = round(band.end / step)
        samples = fft.ifft(whitened * np.sqrt(band.taper), size) / step
        energy = np.cumsum(np.roll(np.abs(samples) ** 2, -after)) * step * 2 * rate
        curves.append((np.linspace(after - size, after - 1, size) * step, energy))
    return Arrival(tuple(curves))
