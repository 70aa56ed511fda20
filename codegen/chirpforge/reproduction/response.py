"""Computes matches as the paper defines them, from the closed-form response of the filters.

The filters all run at one rate. `Scorer` works from impulse responses, which would then have 2e8
samples for the Einstein Telescope. Here the responses are summed at the target's frequencies.
"""

import math

import numpy as np
from scipy import linalg, optimize

from chirpforge.arrays import Complexes, Reals
from chirpforge.design.chain import Chain
from chirpforge.design.response.target import Target

# This many filters and frequencies are handled at once, so that the work stays in the cache.
_FILTERS, _BLOCK = 8, 4096
_FINE_TABLE_LENGTH = 64
_PEAK_WINDOW = 0.002  # The peak is sought within this many seconds of where the metric puts it.


class Overlaps:
    """Compares filters with the target's chirp, or with one whose A is greater by `offset`.

    Filters are held as spectra, weighted so that a dot product is the noise's inner product, and
    shaped (2, frequencies): the response at +f, and the conjugate of that at -f.
    """

    def __init__(self, target: Target) -> None:
        self._rate = target.detector.sample_rate
        # Each run of consecutive bins is given by its band's period, its first bin and its length.
        self._runs: list[tuple[int, int, int]] = []
        frequency, weight, ideal = [], [], []
        for piece in target.pieces:
            inside = np.flatnonzero(piece.strain)
            if len(inside):
                self._runs.append((piece.band.period, piece.band.first + inside[0], len(inside)))
                frequency.append(piece.band.frequency[inside])
                weight.append(np.sqrt(piece.band.measure * piece.noise)[inside])
                ideal.append(target.matched_response(piece)[inside])
        self._frequency, self._weight = np.concatenate(frequency), np.concatenate(weight)
        self._ideal = np.concatenate(ideal) * self._weight
        self._ideal /= np.linalg.norm(self._ideal)
        self._phase_by_offset = self._frequency ** (-5 / 3)

    def exact_template(self) -> Complexes:
        """Return the spectra of the ideal matched filter."""
        return np.stack([self._ideal, np.zeros_like(self._ideal)])

    def spectra(self, chain: Chain) -> Complexes:
        """Return the chain's spectra: the sum of weight z^-delay / (1 - pole / z) over filters."""
        blocks = [
            self._block(chain, period, start, min(_BLOCK, first + count - start))
            for period, first, count in self._runs
            for start in range(first, first + count, _BLOCK)
        ]
        weighted: Complexes = np.concatenate(blocks, axis=1) * self._weight
        return weighted

    def match(self, spectra: Complexes, offset: float = 0.0) -> float:
        """Return the match at the worst phase and the best arrival time."""
        ideal = self._ideal_at(offset)
        product = spectra[0].conj() * ideal
        expected = offset * self.shift_by_offset(0, math.inf)
        best = optimize.minimize_scalar(
            lambda seconds: -abs(np.vdot(self._delay(seconds), product)),
            bounds=(expected - _PEAK_WINDOW, expected + _PEAK_WINDOW),
            method="bounded",
            options={"xatol": 1e-6},
        )
        return _worst_phase(spectra * self._delay(best.x), ideal)

    def complex_match(self, spectra: Complexes) -> float:
        """Return the match with the response at negative frequency left out."""
        return self.match(spectra * np.array([[1], [0]]))

    def recombined_match(self, groups: list[Complexes], shifts: Reals, offset: float) -> float:
        """Return the worst-phase match of the groups, once they are delayed and best weighted.

        `shifts` has each group's delay in seconds, which is rounded to whole samples.
        """
        ideal, whole = self._ideal_at(offset), np.rint(shifts * self._rate) / self._rate
        delayed = np.stack([g * self._delay(s) for g, s in zip(groups, whole, strict=True)], axis=1)
        conjugate = delayed[0].conj()
        weight = linalg.solve(conjugate @ delayed[0].T, conjugate @ ideal, assume_a="her")
        return _worst_phase(np.stack([weight @ delayed[0], weight.conj() @ delayed[1]]), ideal)

    def shift_by_offset(self, f_from: float, f_to: float) -> float:
        """Return the delay, in seconds per unit of A, that best offsets a new A within a band."""
        inside = (self._frequency >= f_from) & (self._frequency < f_to)
        frequency, phase = self._frequency[inside], self._phase_by_offset[inside]
        power = np.abs(self._ideal[inside]) ** 2
        centred = frequency - np.average(frequency, weights=power)
        return float(-np.sum(power * centred * phase) / np.sum(power * centred**2) / (2 * np.pi))

    def _ideal_at(self, offset: float) -> Complexes:
        ideal: Complexes = self._ideal * np.exp(1j * offset * self._phase_by_offset)
        return ideal

    def _delay(self, seconds: float) -> Complexes:
        delay = np.array([seconds])
        return np.concatenate([_delays(delay, *run)[0] for run in self._runs])

    def _block(self, chain: Chain, period: int, first: int, count: int) -> Complexes:
        """Return the chain's unweighted spectra at `count` consecutive bins from `first`."""
        z = np.exp(2j * np.pi * np.arange(first, first + count) / period / self._rate)
        total = np.zeros((2, count), np.complex128)
        for start in range(0, len(chain), _FILTERS):
            part = slice(start, start + _FILTERS)
            pole, weight = chain.pole[part, None], chain.weight[part]
            # One real-coefficient denominator serves both signs of frequency.
            common = _delays(chain.delay[part] / self._rate, period, first, count)
            common /= (z - pole) * (z - pole.conj())
            both = np.stack([weight, weight.conj()])
            total += z * (both @ common) - (both * np.hstack([pole.conj(), pole]).T) @ common
        return total * z


def _delays(seconds: Reals, period: int, first: int, count: int) -> Complexes:
    """Return exp(-2 pi i f seconds), shaped (delays, bins), as products of two short tables."""
    turn = -2j * np.pi * seconds[:, None, None] / period
    coarse = np.exp(turn * np.arange(first, first + count, _FINE_TABLE_LENGTH)[:, None])
    fine = np.exp(turn * np.arange(_FINE_TABLE_LENGTH))
    table: Complexes = (coarse * fine).reshape(len(seconds), -1)
    return table[:, :count]


def _worst_phase(spectra: Complexes, ideal: Complexes) -> float:
    """Return the match at the signal's worst phase.

    The chirp's two phases span a plane, and so do the output's real and imaginary parts. The match
    is the cosine of the widest angle between those planes.
    """
    outputs = np.stack([spectra[0] + spectra[1], 1j * (spectra[0] - spectra[1])])
    gram, overlap = (outputs.conj() @ outputs.T).real, outputs @ ideal.conj()
    cross = np.stack([overlap.real, overlap.imag], axis=1)
    return math.sqrt(linalg.eigvalsh(cross.T @ linalg.solve(gram, cross))[0])
