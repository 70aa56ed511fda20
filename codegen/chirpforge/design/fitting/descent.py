"""Computes the error that atoms leave, and lowers it by damped Gauss-Newton steps.

This is the Levenberg-Marquardt method with variable projection: the amplitudes are always at their
least-squares best. The parameters that move are each atom's damping, each atom's frequency and each
site's onset, in that order. `atoms` defines the terms.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from chirpforge.arrays import Complexes, Integers, Reals
from chirpforge.design.fitting.atoms import Atoms, overlaps
from chirpforge.design.fitting.tables import Tables

RIDGE = 1e-3  # This penalises large amplitudes that cancel, which are fragile and waste bits.
# A step moves a pole by at most this many times its damping, and an onset by at most this many
# decay times.
_LONGEST_STEP = 0.5
# These are values of the Levenberg-Marquardt parameter, which shortens a step as it grows.
_FIRST_LAMBDA, _MIN_LAMBDA, _MAX_LAMBDA = 0.03, 1e-3, 1e3
# The error is not smooth in the onsets, so their steps are shortened more, and their curvature has
# a floor.
_ONSET_WEIGHT, _MIN_ONSET_CURVATURE = 60, 5
# About _WINDOW atoms move at once. Half of _MARGIN sites on either side take part but stay fixed.
_WINDOW, _MARGIN = 200, 30


def regularised(gram: Complexes) -> Complexes:
    """Return the atoms' Gram matrix with the ridge penalty added to its diagonal."""
    return gram + np.diag(RIDGE * gram.diagonal())


class Solution:
    """The best amplitudes for a set of atoms, and the error that they leave.

    The error is the residual's energy as a fraction of the target's, plus the ridge penalty. It is
    about twice the loss of match.
    """

    def __init__(self, tables: Tables, atoms: Atoms) -> None:
        self.atoms, self.target, self.pairs = atoms, tables.project(atoms), overlaps(atoms)
        self._lower = linalg.cholesky(regularised(self.pairs.gram), lower=True, check_finite=False)
        self.amplitude = self.solve(self.target.value)
        self.error = 1 - float(np.vdot(self.target.value, self.amplitude).real)

    @property
    def energy(self) -> Reals:
        """The energy that each atom has by itself, at its amplitude."""
        return np.asarray(np.abs(self.amplitude) ** 2 / (2 * self.atoms.gamma))

    def solve(self, overlap: Complexes) -> Complexes:
        """Return the amplitudes that best fit a signal, from its inner products with the atoms."""
        return linalg.cho_solve((self._lower, True), overlap, check_finite=False)

    def derivatives(self) -> tuple[Reals, Reals]:
        """Return the error's gradient, and a Hessian that takes atoms as linear in their poles."""
        atoms, target, pairs, amplitude = self.atoms, self.target, self.pairs, self.amplitude
        gram, lag, span = pairs.gram, pairs.lag, pairs.span
        # An atom's derivative by its pole is t times the atom. These are that derivative's inner
        # products with each atom, with each such derivative, and with the residual.
        timed = gram * (lag + span)
        both_timed = (timed + timed.conj().T) * span
        moment = target.moment - timed @ amplitude

        # The sum of the atoms jumps at each site. Moving the site adds or removes a sliver of that
        # jump, so the derivative depends on the residual there.
        members = np.eye(atoms.site.max() + 1)[atoms.site]
        leader = members.argmax(axis=0)
        running = pairs.start[:, leader].conj() * (lag[:, leader] > 0)
        jump = amplitude @ members
        others, others_slope = np.array([amplitude, amplitude * atoms.exponent]) @ running
        wanted = target.edge - others[atoms.site]
        wanted_slope = target.edge_slope - others_slope[atoms.site]
        residual = wanted - jump[atoms.site]
        by_onset = (amplitude.conj() * (wanted + residual - RIDGE * amplitude)).real @ members
        curvature = (amplitude.conj() * (wanted_slope + atoms.exponent.conj() * residual)).real

        by_pole = 2 * amplitude.conj() * moment
        by_damping = by_pole.real - RIDGE * self.energy / atoms.gamma
        gradient = np.concatenate([by_damping, -by_pole.imag, by_onset])

        poles = amplitude.conj()[:, None] * both_timed * amplitude
        cross = (amplitude[:, None] * lag[:, leader] * running).conj() * jump
        fixed_amplitudes = np.block(
            [
                [poles.real, poles.imag, cross.real],
                [-poles.imag, poles.real, -cross.imag],
                [cross.real.T, -cross.imag.T, np.diag(curvature @ members)],
            ]
        )
        # The amplitudes follow each parameter and regain some of the error, which lowers the
        # curvature. This is the Schur complement.
        coupling = timed.conj().T * amplitude
        couplings = [-coupling, 1j * coupling, members * residual[:, None] - running.conj() * jump]
        regained = linalg.solve_triangular(
            self._lower, np.hstack(couplings), lower=True, check_finite=False
        )
        parts = np.vstack([regained.real, regained.imag])
        return gradient, 2 * (fixed_amplitudes - parts.T @ parts)


class Limits(NamedTuple):
    """Bounds on each atom's damping, frequency and onset. Both arrays are shaped (3, atoms)."""

    lower: Reals
    upper: Reals


def descend(tables: Tables, atoms: Atoms, limits: Limits, steps: int, min_gain: float) -> Atoms:
    """Return the atoms after up to `steps` steps. Stop once a step gains less than `min_gain`.

    Atoms far apart in time hardly overlap, so a long chain is moved one window at a time.
    """
    values = np.clip([atoms.gamma, atoms.omega, atoms.onset], limits.lower, limits.upper)
    site, sites = atoms.site, atoms.site.max() + 1
    windows = max(1, round(len(atoms) / _WINDOW))
    for window in np.array_split(np.arange(sites), windows):
        first, last = window[0], window[-1]
        nearby = np.flatnonzero((site >= first - _MARGIN // 2) & (site <= last + _MARGIN // 2))
        moving = (site[nearby] >= first) & (site[nearby] <= last)
        bounds = Limits(*(np.where(moving, side[:, nearby], values[:, nearby]) for side in limits))
        start = _atoms(atoms.level[nearby], values[:, nearby])
        values[:, nearby] = _values(_descend(tables, start, bounds, steps, min_gain / windows))
    return _atoms(atoms.level, values)


def _descend(tables: Tables, atoms: Atoms, limits: Limits, steps: int, min_gain: float) -> Atoms:
    best, lm_lambda = Solution(tables, atoms), _FIRST_LAMBDA
    for _ in range(steps):
        step = _Step(best, limits)
        while lm_lambda < _MAX_LAMBDA:
            moved = step.taken(lm_lambda)
            if moved and (trial := Solution(tables, moved)).error < best.error:
                break
            lm_lambda *= 4
        else:
            break
        gain, best, lm_lambda = best.error - trial.error, trial, max(lm_lambda / 3, _MIN_LAMBDA)
        if gain < min_gain:
            break
    return best.atoms


class _Step:
    """The quadratic model of the error around a solution."""

    def __init__(self, start: Solution, limits: Limits) -> None:
        self._atoms = atoms = start.atoms
        self._limits, count = limits, len(atoms)
        gradient, hessian = start.derivatives()
        # This maps each atom's three values to parameters. The atoms of a site share their onset.
        self._index = np.append(np.arange(2 * count), 2 * count + atoms.site).reshape(3, count)
        values, pushed_down = _values(atoms), gradient[self._index] > 0
        at_limit = np.where(pushed_down, values <= limits.lower, values >= limits.upper)
        self._free = free = np.flatnonzero(np.bincount(self._index.ravel(), at_limit.ravel()) == 0)

        # In these units the error curves about equally along every axis.
        self._reach = np.concatenate([atoms.gamma, atoms.gamma, 1 / atoms.site_means(atoms.gamma)])
        energy = start.energy + 0.1 * start.energy.mean() + 1e-30
        weight = np.concatenate([energy, energy, _ONSET_WEIGHT * atoms.site_means(energy)])
        self._unit = unit = (self._reach / np.sqrt(weight))[free]
        self._gradient = gradient[free] * unit
        self._hessian = hessian[np.ix_(free, free)] * unit * unit[:, None]
        onsets, floor = free >= 2 * count, _MIN_ONSET_CURVATURE / _ONSET_WEIGHT
        self._hessian[onsets, onsets] = np.maximum(self._hessian[onsets, onsets], floor)

    def taken(self, lm_lambda: float) -> Atoms | None:
        """Return the atoms after one step, or None if `lm_lambda` is too small for a minimum."""
        damped = self._hessian + lm_lambda * np.eye(len(self._free))
        try:
            factor = linalg.cho_factor(damped, overwrite_a=True, check_finite=False)
        except linalg.LinAlgError:
            return None
        move = np.zeros(len(self._reach))
        move[self._free] = self._unit * linalg.cho_solve(
            factor, -self._gradient, check_finite=False
        )
        move = np.clip(move, -_LONGEST_STEP * self._reach, _LONGEST_STEP * self._reach)
        values = _values(self._atoms) + move[self._index]
        return _atoms(self._atoms.level, np.clip(values, self._limits.lower, self._limits.upper))


def _values(atoms: Atoms) -> Reals:
    return np.array([atoms.gamma, atoms.omega, atoms.onset])


def _atoms(level: Integers, values: Reals) -> Atoms:
    gamma, omega, onset = values
    return Atoms(level, onset, omega, gamma)
