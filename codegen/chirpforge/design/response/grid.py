"""Builds frequency grids that are fine only where a chirp is slow.

A signal that lasts T seconds needs bins 1 / T Hz apart, so a uniform grid for a 25,000 s chirp
would need 1e8 points. But a chirp spends nearly all its time at low frequency. The grid is
therefore split into overlapping bands, each with a spacing set by the time that the chirp has left,
and needs under 1e6 points. Neighbouring bands cross-fade with tapers that sum to one.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import fft

from chirpforge.arrays import Complexes, Integers, Reals
from chirpforge.physics.waveform import Template

_OVERLAP = 1.25  # A cross-fade that starts at f ends at this many times f.
# `merge` shares a fine bin among these coarse bins, counted from the one just below it.
_NODES = np.arange(-3, 5)


@dataclass(frozen=True)
class Band:
    """A uniform part of the grid: bins `first` to `stop - 1`, which are 1 / `period` Hz apart.

    It represents the `period` seconds that finish `end` seconds after coalescence. Its cross-fades
    with the bands below and above start at `fade_in` and `fade_out` Hz, which are None where there
    is no such band.
    """

    period: int
    first: int
    stop: int
    end: float
    fade_in: float | None
    fade_out: float | None

    @property
    def bins(self) -> Integers:
        return np.arange(self.first, self.stop)

    @cached_property
    def frequency(self) -> Reals:
        return self.bins / self.period

    @cached_property
    def taper(self) -> Reals:
        taper = np.ones(self.stop - self.first)
        if self.fade_in is not None:
            taper *= _crossover(self.frequency, self.fade_in)
        if self.fade_out is not None:
            taper *= 1 - _crossover(self.frequency, self.fade_out)
        return taper

    @cached_property
    def measure(self) -> Reals:
        """The weight of each bin in an integral over frequency, in Hz."""
        return self.taper / self.period

    def transform(self, samples: Reals | Complexes, rate: int) -> Complexes:
        """Return the sum of samples[n] exp(-2 pi i f n / rate) at each frequency of the band."""
        return _dft(samples, 0, self.first, self.stop - self.first, self.period * rate)

    def delay(self, samples: int, rate: int) -> Complexes:
        """Return exp(-2 pi i f samples / rate). A product of two short tables makes it fast."""
        size, width = self.period * rate, 128
        coarse, fine = np.arange(self.first, self.stop, width), np.arange(width)
        tables = (np.exp(-2j * np.pi / size * (bins * samples % size)) for bins in (coarse, fine))
        factors: Complexes = np.outer(*tables).ravel()
        return factors[: self.stop - self.first]

    def integrate(self, spectrum: Complexes, rate: int, first: int, count: int) -> Complexes:
        """Return this band's part of the inverse Fourier transform of `spectrum`.

        That is the integral of spectrum(f) exp(2 pi i f n / rate), for `count` values of n from
        `first` on.
        """
        weighted = (spectrum * self.measure).conj()
        return _dft(weighted, self.first, first, count, self.period * rate).conj()


def bands_for(template: Template, f_low: float, sample_rate: int, margin: float) -> list[Band]:
    """Return bands from 0 Hz to Nyquist, lowest first, with `margin` s around the chirp."""

    def period(frequency: float) -> int:
        return 1 << math.ceil(math.log2(1.15 * template.duration_bound(frequency) + 2 * margin))

    edges, periods = [], [period(f_low)]
    edge = f_low * _OVERLAP
    while edge * _OVERLAP < sample_rate / 2:
        if period(edge) <= periods[-1] / 4 or period(edge) == period(sample_rate) < periods[-1]:
            edges.append(edge)
            periods.append(period(edge))
        edge *= _OVERLAP
    return [
        Band(
            period=seconds,
            first=0 if fade_in is None else int(fade_in * seconds),
            stop=math.ceil(
                (sample_rate / 2 if fade_out is None else fade_out * _OVERLAP) * seconds
            ),
            end=margin,
            fade_in=fade_in,
            fade_out=fade_out,
        )
        for seconds, fade_in, fade_out in zip(periods, [None, *edges], [*edges, None], strict=True)
    ]


def merged_band(bands: Sequence[Band]) -> Band:
    """Return one band that spans all frequencies, at the coarsest spacing of `bands`."""
    top = bands[-1]
    return Band(top.period, 0, top.stop, top.end, None, None)


def merge(bands: Sequence[Band], spectra: Sequence[Complexes]) -> Complexes:
    """Combine one spectrum for each band into one on `merged_band`. The last axis is frequency.

    The inverse transform is preserved only near t = 0. There exp(2 pi i f t) is smooth in f, so
    each fine bin is shared among coarse bins with the weights that would interpolate it. The error
    is under 1e-7 within a thirtieth of the coarse period.
    """
    top, leading_shape = bands[-1], spectra[0].shape[:-1]
    lead = -_NODES[0]
    total = np.zeros((*leading_shape, top.stop + len(_NODES)), np.complex128)
    for band, spectrum in zip(bands, spectra, strict=True):
        ratio = band.period // top.period
        if ratio == 1:
            total[..., lead + band.first : lead + band.stop] += spectrum * band.taper
            continue
        first, skipped = divmod(band.first, ratio)
        count = -(-band.stop // ratio) - first
        padded = np.zeros((*leading_shape, count * ratio), np.complex128)
        np.multiply(spectrum, band.taper, out=padded[..., skipped : skipped + len(band.taper)])
        shares = padded.reshape(*leading_shape, count, ratio) @ _lagrange_shares(ratio)
        for node in range(len(_NODES)):
            total[..., first + node : first + node + count] += shares[..., node]
    return total[..., lead : lead + top.stop]


@lru_cache
def _lagrange_shares(ratio: int) -> Complexes:
    """Return the weights that share out each fine bin, shaped (`ratio` fine bins, nodes)."""
    position = np.arange(ratio)[:, None] / ratio
    others = [_NODES[node != _NODES] for node in _NODES]
    columns = [
        np.prod((position - rest) / (node - rest), axis=1)
        for node, rest in zip(_NODES, others, strict=True)
    ]
    return np.array(columns, np.complex128).T / ratio


def _crossover(frequency: Reals, start: float) -> Reals:
    """Return a taper that rises from 0 to 1 over the cross-fade that begins at `start` Hz."""
    position = np.clip((frequency / start - 1) / (_OVERLAP - 1), 0, 1)
    rise: Reals = np.sin(np.pi / 2 * position) ** 2
    return rise


def _dft(values: Reals | Complexes, start: int, first: int, count: int, size: int) -> Complexes:
    """Return `count` outputs, from index `first`, of a DFT of `size` points.

    The input is zero except for `values`, which begin at index `start`. Indices wrap around.
    """
    inputs, outputs = np.arange(start, start + len(values)), np.arange(first, first + count)
    if size <= 8 * (len(values) + count):
        wrapped = np.zeros(-(-(start + len(values)) // size) * size, np.complex128)
        wrapped[inputs] = values
        return fft.fft(wrapped.reshape(-1, size).sum(axis=0))[outputs % size]

    # This is Bluestein's algorithm. scipy's version loses the phase at these sizes, so the phase is
    # reduced here in exact integers.
    def chirp(index: Integers) -> Complexes:
        return np.exp(-1j * np.pi / size * (index * index % (2 * size)))

    lags = np.arange(outputs[0] - inputs[-1], outputs[-1] - inputs[0] + 1)
    length = fft.next_fast_len(len(lags))
    product = fft.fft(values * chirp(inputs), length) * fft.fft(chirp(lags).conj(), length)
    result: Complexes = fft.ifft(product)[len(values) - 1 : len(lags)] * chirp(outputs)
    return result
