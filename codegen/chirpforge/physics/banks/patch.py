"""Interpolates waveforms over a narrow span of chirp mass, so that many can be made cheaply.

Such a span is a patch. A binary in it is given by its chirp mass (`chirp`) and by the ratio of its
heavier mass to its lighter one (`ratio`). The interpolating polynomials use two other coordinates,
in which the phase is nearly linear. These come from the chirp times tau0 and tau3, which are terms
of the inspiral's duration: tau0 itself, and the skew, which varies as tau3 / tau0^(2/5).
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

_DEGREES = [7, 11]  # These are the polynomials' degrees in tau0 and in the skew.
_GRID_SIZE_RANGE = (128, 512)
_COORDINATES = 4
# These are in radians of phase per unit of the signal's bandwidth.
_TIME_SHIFTS = np.linspace(-0.2, 0.2, 5)
_BLOCK = 8192


def skew_of(ratio: Reals) -> Reals:
    """Return the skew: tau3 over its value for equal masses of the same chirp mass, minus one."""
    skew: Reals = ((1 + ratio) ** 2 / (4 * ratio)) ** 0.4 - 1
    return skew


def ratio_of(skew: Reals) -> Reals:
    """Return the mass ratio that has this skew."""
    excess = np.maximum((1 + skew) ** 2.5 - 1, 0)
    ratio: Reals = (np.sqrt(excess + 1) + np.sqrt(excess)) ** 2
    return ratio


class Patch:
    """The part of a region between two chirp masses, sampled finely enough to judge `mismatch`."""

    def __init__(
        self,
        waveform: Waveform,
        region: MassRegion,
        chirps: tuple[float, float],
        detector: Detector,
        mismatch: float,
    ) -> None:
        self.chirps, self._region = chirps, region
        self._max_skew = float(skew_of(np.array(region.largest_ratio_between(*chirps)))) + 1e-6
        mass = chirps[0] / EQUAL_CHIRP_SHARE
        lightest = Template(waveform, mass, mass)
        self._final_times_mass = lightest.final_frequency * 2 * mass
        last = np.array([chirps[1]])
        heaviest = Template(
            waveform, *np.concatenate(component_masses(last, region.largest_ratio(last)))
        )
        self._frequency = frequency = frequency_grid(
            detector, [lightest, heaviest], _GRID_SIZE_RANGE, mismatch / 4
        )
        self._root_power = np.sqrt(noise_weights(detector, frequency) * frequency ** (-7 / 3))

        along, across = np.meshgrid(*(chebyshev.chebpts2(degree + 1) for degree in _DEGREES))
        chirp = self.chirp_at((along.ravel() + 1) / 2)
        ratio = ratio_of((across.ravel() + 1) / 2 * self._max_skew)
        nodes = zip(*component_masses(chirp, ratio), strict=True)
        envelope, phase = np.stack([self._sample(Template(waveform, *m)) for m in nodes], axis=1)

        power = np.mean(self._amplitudes(envelope, chirp, ratio) ** 2, axis=0) + 1e-12
        offset = frequency - power @ frequency
        bandwidth = np.sqrt(power @ offset**2)
        self._shifts = np.exp(1j * np.outer(_TIME_SHIFTS, offset / bandwidth)).astype(np.complex64)
        # All waveforms are aligned in time and phase alike, so an overlap is a plain dot product.
        points = phase_coordinates(phase - phase.mean(axis=0), frequency, power)
        axes = np.linalg.svd(points, full_matrices=False)[2][:_COORDINATES]
        axes[0] *= np.copysign(1, (points @ axes[0]) @ chirp)
        solve = np.linalg.inv(self._basis(chirp, ratio))
        self._envelope_terms = solve @ envelope
        self._phase_terms = solve @ points * np.sqrt(2 / power)
        self._coordinate_terms = solve @ points @ axes.T

    def chirp_at(self, share: Reals) -> Reals:
        """Return the chirp mass that lies `share` of the way through the patch, in tau0."""
        first, last = (chirp ** (-5 / 3) for chirp in self.chirps)
        chirp: Reals = (first + share * (last - first)) ** -0.6
        return chirp

    def ratio_at(self, chirp: Reals, share: Reals) -> Reals:
        """Return the mass ratio `share` of the way, in skew, from 1 to the region's edge."""
        return ratio_of(share * skew_of(self._region.largest_ratio(chirp)))

    def coordinates(self, chirp: Reals, ratio: Reals) -> Reals:
        """Return points whose squared distances approximate mismatches, as (binaries, axes).

        The patch is longest along the first axis, which rises with chirp mass.
        """
        blocks = [slice(start, start + _BLOCK) for start in range(0, len(chirp), _BLOCK)]
        return np.vstack([self._basis(chirp[b], ratio[b]) @ self._coordinate_terms for b in blocks])

    def vectors(self, chirp: Reals, ratio: Reals) -> Vectors:
        """Return whitened waveforms of unit norm. Only those from one call may be compared."""
        basis = self._basis(chirp, ratio)
        amplitude = self._amplitudes(basis @ self._envelope_terms, chirp, ratio).astype(np.float32)
        phase = ((basis - basis[0]) @ self._phase_terms).astype(np.float32)
        vectors = np.empty(phase.shape, np.complex64)
        vectors.real, vectors.imag = amplitude * np.cos(phase), amplitude * np.sin(phase)
        return vectors

    def overlaps(self, few: Vectors, many: Vectors) -> NDArray[np.float32]:
        """Return the matches, shaped (few, many), at the best phase and the best of some times."""
        shifted = (self._shifts[:, None] * few.conj()).reshape(-1, few.shape[1])
        products = np.abs(shifted @ many.T).reshape(len(self._shifts), len(few), len(many))
        best: NDArray[np.float32] = products.max(axis=0)
        return best

    def _basis(self, chirp: Reals, ratio: Reals) -> Reals:
        """Return the Chebyshev polynomials at these binaries, shaped (binaries, terms)."""
        first, last = (limit ** (-5 / 3) for limit in self.chirps)
        along = (chirp ** (-5 / 3) - first) / (last - first)
        across = skew_of(ratio) / self._max_skew
        return np.asarray(chebyshev.chebvander2d(2 * along - 1, 2 * across - 1, _DEGREES))

    def _sample(self, template: Template) -> Reals:
        """Return the envelope, which is the amplitude over a Newtonian one, and the phase."""
        # The patch's corners lie outside the region, and may end before the band starts.
        f_low = min(self._frequency[0], template.cutoff_frequency / 2)
        amplitude, phase = phasing(template, self._frequency, f_low)
        envelope = amplitude * self._frequency ** (7 / 6)
        envelope = envelope / envelope.max() if envelope.any() else np.ones_like(envelope)
        # No polynomial follows the step at an inspiral's end, so `_amplitudes` puts it back.
        ended = self._frequency > template.final_frequency
        envelope[ended] = envelope[max(0, int(np.sum(~ended)) - 1)]
        return np.stack([envelope, phase])

    def _amplitudes(self, envelope: Reals, chirp: Reals, ratio: Reals) -> Reals:
        """Return whitened amplitudes of unit norm, each cut off where its inspiral ends."""
        amplitude = envelope * self._root_power
        final = self._final_times_mass / np.add(*component_masses(chirp, ratio))
        if final.min() < self._frequency[-1]:
            cell = np.log(self._frequency[1] / self._frequency[0])
            cells = np.log(final / self._frequency[0]) / cell
            filled = cells[:, None] + 0.5 - np.arange(len(self._frequency))
            amplitude *= np.sqrt(np.clip(filled, 1e-12, 1))
        unit: Reals = amplitude / np.linalg.norm(amplitude, axis=1, keepdims=True)
        return unit
