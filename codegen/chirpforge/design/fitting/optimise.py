"""Placing, moving, adding and removing atoms."""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from chirpforge.arrays import Complexes, Reals
from chirpforge.design.fitting.atoms import Atoms, Tables, overlaps
from chirpforge.design.fitting.descent import RIDGE, Limits, Solution, descend, regularised
from chirpforge.design.rates import PASSBAND, SAMPLES_PER_CYCLE

_CANDIDATES = 100


class Optimiser:
    """Errors are energies as a part of the target's, so about twice the loss of match."""

    def __init__(self, tables: Tables, most_damping: float, enough: float) -> None:
        """A step that takes less than `enough` off the error is the last."""
        self.tables, self._enough = tables, enough
        # Per sample. Resamplers trim a broad atom's skirts, which the atoms' model leaves out.
        self.most_damping = most_damping

    def place(self, onset: Reals, omega: Reals, gamma: Reals) -> Atoms:
        """Atoms at the slowest levels that suit their sites."""
        tables, frequency = self.tables, omega / (2 * np.pi)
        width = np.maximum(frequency, gamma / (SAMPLES_PER_CYCLE * self.most_damping))
        suited = tables.rate_plan.slowest_level(width, onset, tables.earliest)
        # Breadth must not lift an atom to a level whose table ends before it does. It would seem to
        # see no target there, and could be used to fake a match. Such an atom is narrowed instead.
        too_short = np.sum(tables.seconds < (onset + 4 / gamma)[:, None], axis=1)
        possible = tables.rate_plan.slowest_level(frequency, onset, tables.earliest)
        atoms = Atoms(np.maximum(suited, np.minimum(too_short, possible)), onset, omega, gamma)
        fastest = np.full(len(atoms), tables.rate_plan.levels)
        np.minimum.at(fastest, atoms.site, atoms.level)
        level = fastest[atoms.site]
        broadest = np.where(level > suited, self.most_damping / tables.step[level], np.inf)
        return Atoms(level, onset, omega, np.minimum(gamma, broadest))

    def relax(self, atoms: Atoms, steps: int, *, move_onsets: bool = True) -> Atoms:
        """Move poles, and onsets, downhill."""
        tables, step, top = self.tables, self.tables.step[atoms.level], atoms.level == 0
        broadest = np.where(top, 0.5, 1.2 * self.most_damping) / step
        # An atom must die away within its table, beyond which the target is not known.
        narrowest = np.minimum(
            np.maximum(atoms.gamma / 4, 7 / tables.seconds[atoms.level]), broadest
        )
        fastest = np.where(top, 0.5, PASSBAND) * 2 * np.pi / step
        lower = np.array([narrowest, np.zeros(len(atoms)), tables.earliest[atoms.level] - step / 2])
        upper = np.array([broadest, fastest, tables.seconds[atoms.level]])
        if not move_onsets:
            lower[2] = upper[2] = atoms.onset
        return descend(tables, atoms, Limits(lower, upper), steps, self._enough)

    def pruned(self, atoms: Atoms, allowance: float) -> Atoms:
        """Drop the least useful atoms while the error grows by no more than `allowance`."""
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

    def grown(self, atoms: Atoms, wanted: float, most: int) -> Atoms:
        """Add the most useful atoms until the error falls by `wanted`, or `most` are added."""
        solution = Solution(self.tables, atoms)
        pool = self._candidates(solution, max(_CANDIDATES, 3 * most))
        pool = pool.joined(self._partners(atoms))
        everything, old = atoms.joined(pool), len(atoms)
        gram, value = overlaps(everything).gram, self.tables.project(everything).value
        cross = gram[:old, old:]
        explained = solution.solve(cross)
        # What is left of each candidate, and of the target, outside the span of the chosen atoms.
        left = regularised(gram[old:, old:]) - cross.conj().T @ explained
        value = value[old:] - explained.conj().T @ value[:old]
        floor = RIDGE / (2 * pool.gamma)
        chosen: list[int] = []
        while wanted > 0 and len(chosen) < min(most, len(pool)):
            gain = np.abs(value) ** 2 / np.maximum(left.diagonal().real, floor)
            gain[chosen] = -1
            best = int(np.argmax(gain))
            column = left[:, best] / max(left[best, best].real, floor[best])
            value, left = value - column * value[best], left - np.outer(column, left[best])
            wanted -= gain[best]
            chosen.append(best)
        return atoms.joined(pool.select(np.array(chosen, np.int64)))

    def _partners(self, atoms: Atoms) -> Atoms:
        """For each atom that is alone at its site, one that would shape its start."""
        alone = atoms.select(np.bincount(atoms.site)[atoms.site] == 1)
        step = self.tables.step[alone.level]
        broadest = np.where(alone.level == 0, 0.5, self.most_damping) / step
        omega = np.maximum(alone.omega - 2 * alone.gamma, alone.omega / 2)
        return replace(alone, omega=omega, gamma=np.minimum(1.4 * alone.gamma, broadest))

    def _candidates(self, solution: Solution, count: int) -> Atoms:
        """The peaks of the residual's spectrograms, taken with decaying windows of many lengths."""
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
        residual, step = self.tables.samples[level].copy(), self.tables.step[level]
        for onset, exponent, weight in zip(atoms.onset, atoms.exponent, amplitude, strict=True):
            if level > 0 and exponent.imag * step > 0.9 * np.pi:
                continue  # this level's table has faded such frequencies out
            offset = (onset - self.tables.hidden[level]) / step
            stop = min(len(residual), int(offset - 8 / (exponent.real * step)) + 1)
            index = np.arange(max(0, int(np.ceil(offset))), stop)
            residual[index] -= weight * np.exp(exponent * step * (index - offset))
        return residual
