"""Assigns atoms to levels, moves them, and adds and removes them.

An atom models one filter, and a level is a sample rate: see `atoms` and `design.rates`. A broad
atom is one with much damping, and so a wide bandwidth. Errors are energies as a fraction of the
target's, and are about twice the loss of match.
"""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from chirpforge.arrays import Complexes, Reals
from chirpforge.design.fitting.atoms import Atoms, overlaps
from chirpforge.design.fitting.descent import RIDGE, Limits, Solution, descend, regularised
from chirpforge.design.fitting.tables import Tables
from chirpforge.design.rates import PASSBAND, SAMPLES_PER_CYCLE

_CANDIDATES = 100


class Optimiser:
    """Improves a set of atoms against one target's tables."""

    def __init__(self, tables: Tables, max_damping: float, min_gain: float) -> None:
        """A descent stops once a step lowers the error by less than `min_gain`."""
        self.tables, self._min_gain = tables, min_gain
        # This limits the damping per sample. Resamplers cut off the edges of a broad atom's
        # spectrum, which the atoms' model leaves out.
        self.max_damping = max_damping

    def place(self, onset: Reals, omega: Reals, gamma: Reals) -> Atoms:
        """Return atoms with these parameters, each at the slowest level that suits its site."""
        tables, frequency = self.tables, omega / (2 * np.pi)
        width = np.maximum(frequency, gamma / (SAMPLES_PER_CYCLE * self.max_damping))
        suited = tables.rate_plan.slowest_level(width, onset, tables.earliest)
        # A broad atom must not move to a faster level whose table ends before the atom does. The
        # target would seem to be zero there, and the search could use the atom to fake a match.
        # Such an atom is narrowed instead.
        too_short = np.sum(tables.seconds < (onset + 4 / gamma)[:, None], axis=1)
        possible = tables.rate_plan.slowest_level(frequency, onset, tables.earliest)
        atoms = Atoms(np.maximum(suited, np.minimum(too_short, possible)), onset, omega, gamma)
        fastest = np.full(len(atoms), tables.rate_plan.levels)
        np.minimum.at(fastest, atoms.site, atoms.level)
        level = fastest[atoms.site]
        broadest = np.where(level > suited, self.max_damping / tables.step[level], np.inf)
        return Atoms(level, onset, omega, np.minimum(gamma, broadest))

    def relax(self, atoms: Atoms, steps: int, *, move_onsets: bool = True) -> Atoms:
        """Return the atoms after up to `steps` steps of descent, within their levels' limits."""
        tables, step, top = self.tables, self.tables.step[atoms.level], atoms.level == 0
        broadest = np.where(top, 0.5, 1.2 * self.max_damping) / step
        # An atom must die away within its table, beyond which the target is not known.
        narrowest = np.minimum(
            np.maximum(atoms.gamma / 4, 7 / tables.seconds[atoms.level]), broadest
        )
        fastest = np.where(top, 0.5, PASSBAND) * 2 * np.pi / step
        lower = np.array([narrowest, np.zeros(len(atoms)), tables.earliest[atoms.level] - step / 2])
        upper = np.array([broadest, fastest, tables.seconds[atoms.level]])
        if not move_onsets:
            lower[2] = upper[2] = atoms.onset
        return descend(tables, atoms, Limits(lower, upper), steps, self._min_gain)

    def pruned(self, atoms: Atoms, allowance: float) -> Atoms:
        """Drop the least useful atoms, for as long as the error grows by at most `allowance`."""
        solution = Solution(self.tables, atoms)
        inverse, amplitude = solution.solve(np.eye(len(atoms), dtype=complex)), solution.amplitude
        kept = np.ones(len(atoms), bool)
        while kept.sum() > 1:
            cost = np.full(len(atoms), np.inf)
            cost[kept] = np.abs(amplitude[kept]) ** 2 / inverse.diagonal().real[kept]
            weakest = int(np.argmin(cost))
            allowance -= cost[weakest]
            if allowance < 0:
                break
            column = inverse[:, weakest] / inverse[weakest, weakest]
            amplitude = amplitude - column * amplitude[weakest]
            inverse = inverse - np.outer(column, inverse[weakest])
            kept[weakest] = False
        return atoms.select(kept)

    def grown(self, atoms: Atoms, wanted: float, max_added: int) -> Atoms:
        """Add the most useful atoms, until the error falls by `wanted` or `max_added` are in."""
        solution = Solution(self.tables, atoms)
        pool = self._candidates(solution, max(_CANDIDATES, 3 * max_added))
        pool = pool.joined(self._partners(atoms))
        everything, old = atoms.joined(pool), len(atoms)
        gram, value = overlaps(everything).gram, self.tables.project(everything).value
        cross = gram[:old, old:]
        explained = solution.solve(cross)
        # Keep only the parts of each candidate, and of the target, that the chosen atoms cannot
        # make.
        remaining = regularised(gram[old:, old:]) - cross.conj().T @ explained
        value = value[old:] - explained.conj().T @ value[:old]
        floor = RIDGE / (2 * pool.gamma)
        chosen: list[int] = []
        while wanted > 0 and len(chosen) < min(max_added, len(pool)):
            gain = np.abs(value) ** 2 / np.maximum(remaining.diagonal().real, floor)
            gain[chosen] = -1
            best = int(np.argmax(gain))
            column = remaining[:, best] / max(remaining[best, best].real, floor[best])
            value = value - column * value[best]
            remaining = remaining - np.outer(column, remaining[best])
            wanted -= gain[best]
            chosen.append(best)
        return atoms.joined(pool.select(np.array(chosen, np.int64)))

    def _partners(self, atoms: Atoms) -> Atoms:
        """Return a candidate for each atom that is alone at its site, to smooth its start."""
        alone = atoms.select(np.bincount(atoms.site)[atoms.site] == 1)
        step = self.tables.step[alone.level]
        broadest = np.where(alone.level == 0, 0.5, self.max_damping) / step
        omega = np.maximum(alone.omega - 2 * alone.gamma, alone.omega / 2)
        return replace(alone, omega=omega, gamma=np.minimum(1.4 * alone.gamma, broadest))

    def _candidates(self, solution: Solution, count: int) -> Atoms:
        """Return the `count` atoms that best match the residual.

        They are the peaks of its spectrograms, which are taken with decaying windows of many
        lengths.
        """
        atoms, amplitude = solution.atoms, solution.amplitude
        scores, found = [], []
        for level, step in enumerate(self.tables.step):
            residual = self._residual(atoms, amplitude, level)
            longest = min(len(residual) / 2, 8 / (step * atoms.gamma.min()))
            for length in 8 * 3 ** np.arange(max(1, np.log(longest / 8) / np.log(3)), dtype=int):
                gamma, hop = 4 / (length * step), max(1, length // 8)
                frames = sliding_window_view(np.pad(residual, (0, length)), length)[::hop]
                size = fft.next_fast_len(int(2 * length))
                bins = size // 2 if level == 0 else size // SAMPLES_PER_CYCLE + 1
                spectra = fft.fft(frames * np.exp(-gamma * step * np.arange(length)), size)
                score = np.abs(spectra[:, :bins]) ** 2 * step**2 * 2 * gamma
                frame, column = np.nonzero(score == ndimage.maximum_filter(score, 3))
                best = np.argsort(-score[frame, column], kind="stable")[:count]
                frame, column = frame[best], column[best]
                onset = self.tables.onset(np.full(len(frame), level), frame * hop)
                omega = 2 * np.pi * column / (size * step)
                found.append(self.place(onset, omega, np.full(len(frame), gamma)))
                scores.append(score[frame, column])
        best = np.argsort(-np.concatenate(scores), kind="stable")[:count]
        return found[0].joined(*found[1:]).select(best)

    def _residual(self, atoms: Atoms, amplitude: Complexes, level: int) -> Complexes:
        """Return the target minus the sum of the atoms, at one level's sample times."""
        residual, step = self.tables.samples[level].copy(), self.tables.step[level]
        for onset, exponent, weight in zip(atoms.onset, atoms.exponent, amplitude, strict=True):
            if level > 0 and exponent.imag * step > 0.9 * np.pi:
                continue  # This level's table has faded such frequencies out.
            offset = (onset - self.tables.resampling_delay[level]) / step
            stop = min(len(residual), int(offset - 8 / (exponent.real * step)) + 1)
            index = np.arange(max(0, int(np.ceil(offset))), stop)
            residual[index] -= weight * np.exp(exponent * step * (index - offset))
        return residual
