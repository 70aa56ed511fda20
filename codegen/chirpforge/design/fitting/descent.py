"""The error that atoms leave, and Gauss-Newton steps that lower it.

Amplitudes are always at their least-squares best. The other parameters are each atom's damping,
each atom's frequency and each site's onset, in that order.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from chirpforge.arrays import Complexes, Integers, Reals
from chirpforge.design.fitting.atoms import Atoms, Tables, overlaps

RIDGE = 1e-3  # discourages large amplitudes that cancel, which are fragile and waste bits
_LONGEST_STEP = 0.5  # for a pole, in its own damping; for an onset, in its decay time
_FIRST_DAMPING, _MIN_DAMPING, _MAX_DAMPING = 0.03, 1e-3, 1e3
# The error is rugged in the onsets, so they are damped more, and given at least this curvature.
_ONSET_WEIGHT, _MIN_ONSET_CURVE = 60, 5
_WINDOW, _MARGIN = 200, 30  # atoms that move together, and those on either side that they feel


def regularised(gram: Complexes) -> Complexes:
    return gram + np.diag(RIDGE * gram.diagonal())


class Solution:
    """Errors are energies as a part of the target's, so about twice the loss of match."""

    def __init__(self, tables: Tables, atoms: Atoms) -> None:
        self.atoms, self.target, self.pairs = atoms, tables.project(atoms), overlaps(atoms)
        self._lower = linalg.cholesky(regularised(self.pairs.gram), lower=True, check_finite=False)
        self.amplitude = self.solve(self.target.value)
        self.error = 1 - float(np.vdot(self.target.value, self.amplitude).real)  # with the ridge

    @property
    def energy(self) -> Reals:
        """Of each atom by itself."""
        return np.asarray(np.abs(self.amplitude) ** 2 / (2 * self.atoms.gamma))

    def solve(self, overlap: Complexes) -> Complexes:
        """The amplitudes that best make signals which overlap the atoms so."""
        return linalg.cho_solve((self._lower, True), overlap, check_finite=False)

    def derivatives(self) -> tuple[Reals, Reals]:
        """The gradient, and a Hessian that takes the atoms as linear in their poles."""
        atoms, target, pairs, amplitude = self.atoms, self.target, self.pairs, self.amplitude
        gram, lag, span = pairs.gram, pairs.lag, pairs.span
        # Overlaps of t * atom j: with atom k, with t * atom k, and with what is left of the target.
        timed = gram * (lag + span)
        both_timed = (timed + timed.conj().T) * span
        moment = target.moment - timed @ amplitude

        # Moving an onset adds or removes a sliver of its site's sum, which jumps there.
        members = np.eye(atoms.site.max() + 1)[atoms.site]
        leader = members.argmax(axis=0)
        running = pairs.start[:, leader].conj() * (lag[:, leader] > 0)
        jump = amplitude @ members
        others, others_slope = np.array([amplitude, amplitude * atoms.exponent]) @ running
        wanted = target.edge - others[atoms.site]
        wanted_slope = target.edge_slope - others_slope[atoms.site]
        left = wanted - jump[atoms.site]
        by_onset = (amplitude.conj() * (wanted + left - RIDGE * amplitude)).real @ members
        onset_curve = (amplitude.conj() * (wanted_slope + atoms.exponent.conj() * left)).real

        by_pole = 2 * amplitude.conj() * moment
        by_damping = by_pole.real - RIDGE * self.energy / atoms.gamma
        gradient = np.concatenate([by_damping, -by_pole.imag, by_onset])

        poles = amplitude.conj()[:, None] * both_timed * amplitude
        cross = (amplitude[:, None] * lag[:, leader] * running).conj() * jump
        fixed_amplitudes = np.block(
            [
                [poles.real, poles.imag, cross.real],
                [-poles.imag, poles.real, -cross.imag],
                [cross.real.T, -cross.imag.T, np.diag(onset_curve @ members)],
            ]
        )
        # What the amplitudes win back by following each parameter.
        pull = timed.conj().T * amplitude
        pulls = [-pull, 1j * pull, members * left[:, None] - running.conj() * jump]
        won = linalg.solve_triangular(self._lower, np.hstack(pulls), lower=True, check_finite=False)
        parts = np.vstack([won.real, won.imag])
        return gradient, 2 * (fixed_amplitudes - parts.T @ parts)


class Limits(NamedTuple):
    """Each is shaped (3, atoms): damping, frequency and onset."""

    lower: Reals
    upper: Reals


def descend(tables: Tables, atoms: Atoms, limits: Limits, steps: int, enough: float) -> Atoms:
    """Up to `steps` steps, until one takes less than `enough` off the error.

    Atoms far apart in time hardly overlap, so a long chain is moved a window at a time.
    """
    values = np.clip([atoms.gamma, atoms.omega, atoms.onset], limits.lower, limits.upper)
    site, sites = atoms.site, atoms.site.max() + 1
    windows = max(1, round(len(atoms) / _WINDOW))
    for window in np.array_split(np.arange(sites), windows):
        first, last = window[0], window[-1]
        felt = np.flatnonzero((site >= first - _MARGIN // 2) & (site <= last + _MARGIN // 2))
        moving = (site[felt] >= first) & (site[felt] <= last)
        own = Limits(*(np.where(moving, side[:, felt], values[:, felt]) for side in limits))
        start = _atoms(atoms.level[felt], values[:, felt])
        values[:, felt] = _values(_descend(tables, start, own, steps, enough / windows))
    return _atoms(atoms.level, values)


def _descend(tables: Tables, atoms: Atoms, limits: Limits, steps: int, enough: float) -> Atoms:
    best, damping = Solution(tables, atoms), _FIRST_DAMPING
    for _ in range(steps):
        step = _Step(best, limits)
        while damping < _MAX_DAMPING:
            moved = step.taken(damping)
            if moved and (trial := Solution(tables, moved)).error < best.error:
                break
            damping *= 4
        else:
            break
        gain, best, damping = best.error - trial.error, trial, max(damping / 3, _MIN_DAMPING)
        if gain < enough:
            break
    return best.atoms


class _Step:
    """The quadratic model of the error around a solution."""

    def __init__(self, start: Solution, limits: Limits) -> None:
        self._atoms = atoms = start.atoms
        self._limits, count = limits, len(atoms)
        gradient, hessian = start.derivatives()
        self._place = np.append(np.arange(2 * count), 2 * count + atoms.site).reshape(3, count)
        values, downhill = _values(atoms), gradient[self._place] > 0
        held = np.where(downhill, values <= limits.lower, values >= limits.upper)
        self._free = free = np.flatnonzero(np.bincount(self._place.ravel(), held.ravel()) == 0)

        # In these units the error curves about equally along every axis.
        self._reach = np.concatenate([atoms.gamma, atoms.gamma, 1 / atoms.site_means(atoms.gamma)])
        energy = start.energy + 0.1 * start.energy.mean() + 1e-30
        weight = np.concatenate([energy, energy, _ONSET_WEIGHT * atoms.site_means(energy)])
        self._unit = unit = (self._reach / np.sqrt(weight))[free]
        self._gradient = gradient[free] * unit
        self._hessian = hessian[np.ix_(free, free)] * unit * unit[:, None]
        onsets, least = free >= 2 * count, _MIN_ONSET_CURVE / _ONSET_WEIGHT
        self._hessian[onsets, onsets] = np.maximum(self._hessian[onsets, onsets], least)

    def taken(self, damping: float) -> Atoms | None:
        """None if the model has no minimum with this little damping."""
        damped = self._hessian + damping * np.eye(len(self._free))
        try:
            factor = linalg.cho_factor(damped, overwrite_a=True, check_finite=False)
        except linalg.LinAlgError:
            return None
        move = np.zeros(len(self._reach))
        move[self._free] = self._unit * linalg.cho_solve(
            factor, -self._gradient, check_finite=False
        )
        move = np.clip(move, -_LONGEST_STEP * self._reach, _LONGEST_STEP * self._reach)
        values = _values(self._atoms) + move[self._place]
        return _atoms(self._atoms.level, np.clip(values, self._limits.lower, self._limits.upper))


def _values(atoms: Atoms) -> Reals:
    return np.array([atoms.gamma, atoms.omega, atoms.onset])


def _atoms(level: Integers, values: Reals) -> Atoms:
    gamma, omega, onset = values
    return Atoms(level, onset, omega, gamma)
