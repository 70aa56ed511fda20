"""Interpolates waveforms in both masses and both spins, so that millions can be made cheaply.

A binary is a row of four numbers: its chirp mass, its heavier mass over its lighter, and the spins
of the heavier and of the lighter body. A surrogate turns it into a sketch: a short row with the
phase and the amplitude on their few principal axes, and the frequency at which the waveform ends.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TypeVar

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from chirpforge.arrays import Integers, Reals
from chirpforge.physics.banks.metric import (
    frequency_grid,
    noise_weights,
    phase_coordinates,
    time_axis,
)
from chirpforge.physics.banks.region import EQUAL_CHIRP_SHARE, MassRegion, component_masses
from chirpforge.physics.noise import Detector
from chirpforge.physics.waveform import Template, Waveform, phasing

Singles = NDArray[np.float32]
Span = tuple[float, float]
_Floats = TypeVar("_Floats", Reals, Singles)

_SPAN_RATIO = 1.3  # A surrogate serves at most this ratio of chirp masses, so amplitudes are alike.
# It reaches further by this ratio, since a change of spin can make up for one of chirp mass.
_MARGIN_RATIO = 1.15
_GRID_SIZE_RANGE = (96, 384)
# These degrees in tau0, in the logarithm of the mass ratio and in each spin are tried in turn.
_DEGREES = (5, 6, 3, 3), (6, 10, 6, 4), (9, 13, 11, 6)
_TRIALS = 60
# These are shares of the bank's mismatch: what nine trials in ten may lose to interpolation, and
# what the axes that are left out may hold.
_TOLERANCE, _LEFT_OUT = 0.06, 0.002
_COORDINATES = 5
_BLOCK = 4096


def spans(region: MassRegion) -> list[Span]:
    """Return the spans of chirp mass that each get a surrogate, in rising order."""
    steps = math.ceil(math.log(region.max_chirp / region.min_chirp, _SPAN_RATIO))
    return list(pairwise(np.geomspace(region.min_chirp, region.max_chirp, steps + 1).tolist()))


@dataclass(frozen=True)
class Neighbours:
    """Whitened waveforms of unit norm, aligned in time with the first of them."""

    vectors: NDArray[np.complex64]
    time_axis: Singles

    def matches(self, few: Integers | slice, many: slice) -> Singles:
        """Return the matches between two choices of the waveforms, shaped (few, many)."""
        rows = self.vectors[few].conj()
        products = np.vstack([rows, rows * self.time_axis]) @ self.vectors[many].T
        overlap, moment = products[: len(rows)], products[len(rows) :]
        size = np.abs(overlap)
        # One of Newton's steps finds the best time. On this axis the peak's curvature is one.
        slope = (moment * overlap.conj()).imag / np.maximum(size, 0.5)
        matches: Singles = size + slope**2 / 2
        return matches

    def matches_with_first(self, many: slice = slice(1, None)) -> Singles:
        """Return the first waveform's matches, by default with all the others."""
        matches: Singles = self.matches(slice(1), many)[0]
        return matches


class Surrogate:
    """A region's waveforms in and around a span of chirp mass, good enough to judge `mismatch`.

    `chirps` is the wider span that it holds for. `error` is the match that it loses against true
    waveforms, and it `is_accurate` if that is a small share of `mismatch`. `made` is called for
    each true waveform that it makes.
    """

    def __init__(
        self,
        waveform: Waveform,
        region: MassRegion,
        spins: Span,
        span: Span,
        detector: Detector,
        mismatch: float,
        made: Callable[[], object],
    ) -> None:
        self.region, self.spins, self._waveform, self._made = region, spins, waveform, made
        self.chirps = (
            max(span[0] / _MARGIN_RATIO, region.min_chirp),
            min(span[1] * _MARGIN_RATIO, region.max_chirp),
        )
        widest = math.log(region.largest_ratio_between(*self.chirps))
        tau0 = [chirp ** (-5 / 3) for chirp in self.chirps]
        # The polynomials' variables run between these limits.
        self._first, self._last = np.array([tau0, (0, widest), spins, spins]).T

        mass = self.chirps[0] / EQUAL_CHIRP_SHARE
        lightest = Template(waveform, mass, mass)
        heaviest = Template(waveform, *replace(region, max_chirp=self.chirps[1]).heavy_corner)
        self._final_times_mass = lightest.final_frequency * 2 * mass
        self._frequency = frequency_grid(
            detector, [lightest, heaviest], _GRID_SIZE_RANGE, mismatch / 4
        )
        self._root_weights = np.sqrt(noise_weights(detector, self._frequency))
        self._cells = np.arange(len(self._frequency), dtype=np.float32)

        trials = self._binaries(np.random.default_rng(0).uniform(-1, 1, (_TRIALS, 4)))
        trials[:, 1] **= np.log(region.largest_ratio(trials[:, 0])) / widest
        truth = self._sample(trials)
        for degrees in _DEGREES:
            self._fit(np.where(self._first == self._last, 0, degrees).tolist(), mismatch)
            self.error = float(np.quantile(self._errors(trials, *truth), 0.9))
            self.is_accurate = self.error <= _TOLERANCE * mismatch
            if self.is_accurate:
                break

    def sketches(self, binaries: Reals) -> Singles:
        """Return a sketch of each binary's waveform."""
        sketches = np.empty((len(binaries), self._terms.shape[-1] + 1), np.float32)
        terms = self._terms.reshape(len(self._terms), -1)
        for start in range(0, len(binaries), _BLOCK):
            block = binaries[start : start + _BLOCK]
            tau0, ratio, spin1, spin2 = self._variables(block).T
            in_masses = chebyshev.chebvander2d(tau0, ratio, self._degrees[:2])
            in_spins = chebyshev.chebvander2d(spin1, spin2, self._degrees[2:])
            by_spin_term = (in_masses @ terms).reshape(len(block), *self._terms.shape[1:])
            sketches[start : start + _BLOCK, :-1] = np.einsum("bs,bsk->bk", in_spins, by_spin_term)
            sketches[start : start + _BLOCK, -1] = self._ends(block)
        return sketches

    def coordinates(self, sketches: Singles) -> Reals:
        """Return points whose squared distances are seldom much more than the mismatches.

        The region is longest along the first axis, which rises with chirp mass.
        """
        return np.asarray(sketches[:, : len(self._phase_axes)] @ self._to_coordinates, np.float64)

    def neighbours(self, sketches: Singles) -> Neighbours:
        """Return waveforms that can be compared with each other, if they are near the first."""
        phases = sketches[:, : len(self._phase_axes)]
        amplitude = self._amplitudes(sketches)
        power = amplitude[0] ** 2
        axis = time_axis(power, self._frequency).astype(np.float32)
        aligned = self._phase_axes - (self._phase_axes @ (power * axis))[:, None] * axis
        phase = (phases - phases[0]) @ aligned
        vectors = np.empty(phase.shape, np.complex64)
        vectors.real, vectors.imag = amplitude * np.cos(phase), amplitude * np.sin(phase)
        return Neighbours(vectors, axis)

    def _variables(self, binaries: Reals) -> Reals:
        """Return the polynomials' variables, which run from -1 to 1."""
        values = np.column_stack(
            [binaries[:, 0] ** (-5 / 3), np.log(binaries[:, 1]), binaries[:, 2:]]
        )
        widths = np.where(self._first == self._last, 1, self._last - self._first)
        variables: Reals = 2 * (values - self._first) / widths - 1
        return variables

    def _binaries(self, variables: Reals) -> Reals:
        values = self._first + (variables + 1) / 2 * (self._last - self._first)
        return np.column_stack([values[:, 0] ** -0.6, np.exp(values[:, 1]), values[:, 2:]])

    def _sample(self, binaries: Reals) -> tuple[Reals, Reals]:
        """Return true whitened amplitudes of unit norm, and phases, with no end to an inspiral.

        No polynomial follows the step at that end, so `_cut_off` puts it back.
        """
        frequency = self._frequency
        amplitudes, phases = np.empty((2, len(binaries), len(frequency)))
        rows = np.column_stack([*component_masses(*binaries.T[:2]), binaries[:, 2:]])
        for index, row in enumerate(rows.tolist()):
            template = Template(self._waveform, *row)
            if template.final_frequency < 1.01 * frequency[-1]:
                template = replace(template, f_final=1.01 * frequency[-1])
            # Some nodes lie outside the region, and may end before the band starts.
            f_low = min(frequency[0], template.cutoff_frequency / 2)
            amplitude, phases[index] = phasing(template, frequency, f_low)
            amplitude = amplitude * self._root_weights if amplitude.any() else self._cells == 0
            amplitudes[index] = amplitude / np.linalg.norm(amplitude)
            self._made()
        return amplitudes, phases

    def _fit(self, degrees: list[int], mismatch: float) -> None:
        """Interpolate true waveforms at Chebyshev's nodes."""
        nodes = [chebyshev.chebpts1(degree + 1) for degree in degrees]
        binaries = self._binaries(np.stack(np.meshgrid(*nodes, indexing="ij"), -1).reshape(-1, 4))
        amplitude, phase = self._sample(binaries)
        self._mean_phase = phase.mean(axis=0)
        powers = self._cut_off(amplitude, self._ends(binaries)) ** 2
        power = powers.mean(axis=0) + 1e-12
        points = phase_coordinates(phase - self._mean_phase, self._frequency, power)
        phase_axes = _principal_axes(points, _LEFT_OUT * mismatch)
        amplitude_axes = _principal_axes(amplitude, 2 * _LEFT_OUT * mismatch)
        self._phase_axes = (phase_axes * np.sqrt(2 / power)).astype(np.float32)
        self._amplitude_axes = amplitude_axes.astype(np.float32)
        phases = points @ phase_axes.T

        # Frequencies that only some of the waveforms reach must not keep the others apart.
        shared = np.quantile(powers, 0.2, axis=0) + 1e-12
        per_axis = phase_coordinates(self._phase_axes, self._frequency, shared / shared.sum())
        axes = np.linalg.svd(phases @ per_axis, full_matrices=False)[2][:_COORDINATES]
        axes[0] *= np.copysign(1, (phases @ per_axis @ axes[0]) @ binaries[:, 0])
        self._to_coordinates = (per_axis @ axes.T).astype(np.float32)

        terms = np.hstack([phases, amplitude @ amplitude_axes.T]).reshape(*map(len, nodes), -1)
        for axis, (at, degree) in enumerate(zip(nodes, degrees, strict=True)):
            solve = np.linalg.inv(chebyshev.chebvander(at, degree))
            terms = np.moveaxis(np.tensordot(solve, terms, (1, axis)), 0, axis)
        self._degrees = degrees
        self._terms = terms.reshape(len(nodes[0]) * len(nodes[1]), -1, terms.shape[-1])

    def _errors(self, binaries: Reals, amplitude: Reals, phase: Reals) -> Reals:
        """Return the mismatch of each binary's sketch with its true waveform, to second order."""
        sketches = self.sketches(binaries)
        amplitude = self._cut_off(amplitude, self._ends(binaries))
        ours = sketches[:, : len(self._phase_axes)].astype(np.float64) @ self._phase_axes
        in_phase = [
            np.sum(phase_coordinates(difference, self._frequency, power) ** 2)
            for difference, power in zip(phase - self._mean_phase - ours, amplitude**2, strict=True)
        ]
        errors: Reals = 1 - (amplitude * self._amplitudes(sketches)).sum(axis=1) + in_phase
        return errors

    def _ends(self, binaries: Reals) -> Reals:
        """Return how many of the grid's cells each waveform fills."""
        final = self._final_times_mass / np.add(*component_masses(*binaries.T[:2]))
        first, second = self._frequency[:2]
        cells = np.log(final / first) / math.log(second / first) + 0.5
        ends: Reals = np.minimum(cells, len(self._frequency))
        return ends

    def _amplitudes(self, sketches: Singles) -> Singles:
        whole = sketches[:, len(self._phase_axes) : -1] @ self._amplitude_axes
        return self._cut_off(whole, sketches[:, -1])

    def _cut_off(self, amplitude: _Floats, ends: NDArray[np.floating]) -> _Floats:
        """Return amplitudes of unit norm that stop at their `ends`."""
        amplitude = amplitude.copy()
        whole = max(0, int(ends.min()))
        filled = ends[:, None] - self._cells[whole:]
        amplitude[:, whole:] *= np.sqrt(np.minimum(np.maximum(filled, 1e-12), 1))
        amplitude /= np.sqrt(np.einsum("bf,bf->b", amplitude, amplitude))[:, None]
        return amplitude


def _principal_axes(rows: Reals, left_out: float) -> Reals:
    """Return the fewest axes that leave no more than this mean square of the rows unexplained."""
    _, sizes, axes = np.linalg.svd(rows, full_matrices=False)
    remaining = np.cumsum(sizes[::-1] ** 2)[::-1] / len(rows)
    return axes[: max(1, np.count_nonzero(remaining > left_out))]
