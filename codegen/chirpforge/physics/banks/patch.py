"""Waveforms over a narrow span of chirp mass, interpolated so that a great many come cheaply.

A place in a patch is a chirp mass and a mass ratio. The polynomials run in the chirp times tau0 and
tau3 / tau0^(2/5), in which the phase is nearly linear.
"""

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from chirpforge.arrays import Reals
from chirpforge.physics.banks.metric import frequency_grid, noise_weights, phase_coordinates
from chirpforge.physics.banks.region import EQUAL_CHIRP_SHARE, MassRegion, component_masses
from chirpforge.physics.noise import Detector
from chirpforge.physics.waveform import Template, Waveform, phasing

Vectors = NDArray[np.complex64]

_DEGREES = [7, 11]
_FREQUENCIES = (128, 512)
_COORDINATES = 4
_TIME_SHIFTS = np.linspace(-0.2, 0.2, 5)  # radians across the signal's bandwidth
_BLOCK = 8192


def skew_of(ratio: Reals) -> Reals:
    """tau3 over that of equal masses with the same chirp mass, less one."""
    skew: Reals = ((1 + ratio) ** 2 / (4 * ratio)) ** 0.4 - 1
    return skew


def ratio_of(skew: Reals) -> Reals:
    """The inverse of `skew_of`."""
    excess = np.maximum((1 + skew) ** 2.5 - 1, 0)
    ratio: Reals = (np.sqrt(excess + 1) + np.sqrt(excess)) ** 2
    return ratio


class Patch:
    """The region between two chirp masses, sampled finely enough to judge `mismatch`."""

    def __init__(
        self,
        waveform: Waveform,
        region: MassRegion,
        chirps: tuple[float, float],
        detector: Detector,
        mismatch: float,
    ) -> None:
        self.chirps, self._region = chirps, region
        self._most_skew = float(skew_of(np.array(region.largest_ratio_between(*chirps)))) + 1e-6
        mass = chirps[0] / EQUAL_CHIRP_SHARE
        lightest = Template(waveform, mass, mass)
        self._final_times_mass = lightest.final_frequency * 2 * mass
        last = np.array([chirps[1]])
        heaviest = Template(
            waveform, *np.concatenate(component_masses(last, region.largest_ratio(last)))
        )
        self._frequency = frequency = frequency_grid(
            detector, [lightest, heaviest], _FREQUENCIES, mismatch / 4
        )
        self._root_power = np.sqrt(noise_weights(detector, frequency) * frequency ** (-7 / 3))

        along, across = np.meshgrid(*(chebyshev.chebpts2(degree + 1) for degree in _DEGREES))
        chirp = self.chirp_at((along.ravel() + 1) / 2)
        ratio = ratio_of((across.ravel() + 1) / 2 * self._most_skew)
        nodes = zip(*component_masses(chirp, ratio), strict=True)
        shape, phase = np.stack([self._sample(Template(waveform, *m)) for m in nodes], axis=1)

        power = np.mean(self._amplitudes(shape, chirp, ratio) ** 2, axis=0) + 1e-12
        offset = frequency - power @ frequency
        bandwidth = np.sqrt(power @ offset**2)
        self._shifts = np.exp(1j * np.outer(_TIME_SHIFTS, offset / bandwidth)).astype(np.complex64)
        # With one alignment of time and phase for all, an overlap is a plain dot product.
        points = phase_coordinates(phase - phase.mean(axis=0), frequency, power)
        axes = np.linalg.svd(points, full_matrices=False)[2][:_COORDINATES]
        axes[0] *= np.copysign(1, (points @ axes[0]) @ chirp)
        solve = np.linalg.inv(self._basis(chirp, ratio))
        self._shape_terms = solve @ shape
        self._phase_terms = solve @ points * np.sqrt(2 / power)
        self._coordinate_terms = solve @ points @ axes.T

    def chirp_at(self, share: Reals) -> Reals:
        """The chirp mass that lies `share` of the way through the patch, in tau0."""
        first, last = (chirp ** (-5 / 3) for chirp in self.chirps)
        chirp: Reals = (first + share * (last - first)) ** -0.6
        return chirp

    def ratio_at(self, chirp: Reals, share: Reals) -> Reals:
        """The mass ratio that lies `share` of the way from equal masses to the region's edge."""
        return ratio_of(share * skew_of(self._region.largest_ratio(chirp)))

    def coordinates(self, chirp: Reals, ratio: Reals) -> Reals:
        """Points whose squared distances approximate mismatches. The first axis is the longest."""
        blocks = [slice(start, start + _BLOCK) for start in range(0, len(chirp), _BLOCK)]
        return np.vstack([self._basis(chirp[b], ratio[b]) @ self._coordinate_terms for b in blocks])

    def vectors(self, chirp: Reals, ratio: Reals) -> Vectors:
        """Whitened waveforms of unit length, to be compared with each other by `overlaps`."""
        basis = self._basis(chirp, ratio)
        amplitude = self._amplitudes(basis @ self._shape_terms, chirp, ratio).astype(np.float32)
        phase = ((basis - basis[0]) @ self._phase_terms).astype(np.float32)
        vectors = np.empty(phase.shape, np.complex64)
        vectors.real, vectors.imag = amplitude * np.cos(phase), amplitude * np.sin(phase)
        return vectors

    def overlaps(self, few: Vectors, many: Vectors) -> NDArray[np.float32]:
        """Each of `few` with each of `many`, at the best phase and the best of some times."""
        shifted = (self._shifts[:, None] * few.conj()).reshape(-1, few.shape[1])
        products = np.abs(shifted @ many.T).reshape(len(self._shifts), len(few), len(many))
        best: NDArray[np.float32] = products.max(axis=0)
        return best

    def _basis(self, chirp: Reals, ratio: Reals) -> Reals:
        first, last = (limit ** (-5 / 3) for limit in self.chirps)
        along = (chirp ** (-5 / 3) - first) / (last - first)
        across = skew_of(ratio) / self._most_skew
        return np.asarray(chebyshev.chebvander2d(2 * along - 1, 2 * across - 1, _DEGREES))

    def _sample(self, template: Template) -> Reals:
        """The amplitude over a Newtonian one, and the phase."""
        # The patch's corners lie outside the region, and may end before the band starts.
        f_low = min(self._frequency[0], template.cutoff_frequency / 2)
        amplitude, phase = phasing(template, self._frequency, f_low)
        shape = amplitude * self._frequency ** (7 / 6)
        shape = shape / shape.max() if shape.any() else np.ones_like(shape)
        # No polynomial follows the step at an inspiral's end, so `_amplitudes` puts it back.
        ended = self._frequency > template.final_frequency
        shape[ended] = shape[max(0, int(np.sum(~ended)) - 1)]
        return np.stack([shape, phase])

    def _amplitudes(self, shape: Reals, chirp: Reals, ratio: Reals) -> Reals:
        amplitude = shape * self._root_power
        final = self._final_times_mass / np.add(*component_masses(chirp, ratio))
        if final.min() < self._frequency[-1]:
            cell = np.log(self._frequency[1] / self._frequency[0])
            cells = np.log(final / self._frequency[0]) / cell
            filled = cells[:, None] + 0.5 - np.arange(len(self._frequency))
            amplitude *= np.sqrt(np.clip(filled, 1e-12, 1))
        unit: Reals = amplitude / np.linalg.norm(amplitude, axis=1, keepdims=True)
        return unit
