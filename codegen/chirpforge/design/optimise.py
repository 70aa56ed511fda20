"""Moving, adding and removing atoms, with their amplitudes always at the least-squares best."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, linalg, ndimage, optimize

from chirpforge.arrays import Complexes, Flags, Integers, Reals
from chirpforge.design.atoms import Atoms, Tables, overlaps
from chirpforge.design.rates import PASSBAND, SAMPLES_PER_CYCLE

_CANDIDATES = 300
_BALANCING_ROUNDS = 4
_MOST_PULL = 5.0  # at this, cancelling a response costs 2.5 times its size in match
BALANCED = 1e-4  # a negative-frequency response that is small enough
_LONG = 0.04  # damping per sample, below which one sample of onset matters little
_RIDGE = 5e-3  # discourages large amplitudes that cancel, which are fragile and waste bits

# Each filter's group within its level, from levels and frequencies in Hz.
Grouper = Callable[[Integers, Reals], Integers]


class Optimiser:
    """Errors are energies as a part of the target's, so about twice the loss of match."""

    def __init__(self, tables: Tables, most_damping: float, grouper: Grouper | None = None) -> None:
        """Groups that will be shifted apart are each balanced by themselves."""
        self.tables, self._grouper = tables, grouper
        # Per sample. Resamplers trim a broad atom's skirts, which the atoms' model leaves out.
        self.most_damping = most_damping

    def place(self, onset: Reals, omega: Reals, gamma: Reals) -> Atoms:
        """Atoms at the slowest levels that suit them."""
        tables, frequency = self.tables, omega / (2 * np.pi)
        width = np.maximum(frequency, gamma / (SAMPLES_PER_CYCLE * self.most_damping))
        suited = tables.ladder.slowest_level(width, onset, tables.earliest)
        # Breadth must not lift an atom to a level whose table ends before it does. It would seem to
        # see no target there, and could be used to fake a match. Such an atom is narrowed instead.
        too_short = np.sum(tables.seconds < (onset + 4 / gamma)[:, None], axis=1)
        possible = tables.ladder.slowest_level(frequency, onset, tables.earliest)
        level = np.maximum(suited, np.minimum(too_short, possible))
        broadest = np.where(level > suited, self.most_damping / tables.step[level], np.inf)
        return Atoms(level, onset, omega, np.minimum(gamma, broadest))

    def solve(self, atoms: Atoms) -> tuple[Complexes, float]:
        """The best amplitudes, and the error that they leave."""
        value = self.tables.project(atoms).value
        amplitude = linalg.cho_solve(self._factor(overlaps(atoms).gram), value)
        return amplitude, 1 - float(np.vdot(value, amplitude).real)

    def balanced_onsets(self, atoms: Atoms) -> Atoms:
        """Move a few long atoms by one sample, so that the SNR is the same at every phase.

        A response at negative frequency adds to the SNR at some phases and subtracts at others.
        Such a move turns an atom's part of it by a quarter turn or more, and changes little else.
        """
        step = self.tables.step[atoms.level]
        for _ in range(_BALANCING_ROUNDS):
            amplitude, _ = self.solve(atoms)
            terms = self.tables.project(atoms, mirrored=True).value.conj() * amplitude
            moves = np.array([-step, step])
            change = terms * (np.exp(2j * atoms.omega * moves) - 1)
            free = (atoms.gamma * step < _LONG) & (
                self.tables.position(atoms) + moves / step > -0.5
            )
            onset = atoms.onset.copy()
            for own in self._groups(atoms):
                total = terms[own].sum()
                while abs(total) > BALANCED:
                    left = np.where(free & own, np.abs(total + change), np.inf)
                    way, best = np.unravel_index(np.argmin(left), left.shape)
                    if left[way, best] >= abs(total):
                        break
                    total += change[way, best]
                    onset[best] += moves[way, best]
                    free[:, best] = False
            if np.array_equal(onset, atoms.onset):
                break
            atoms = replace(atoms, onset=onset)
        return atoms

    def balanced_amplitudes(self, atoms: Atoms, unmodelled: complex = 0) -> Complexes:
        """The best amplitudes that leave no response at negative frequency.

        `unmodelled` is what the real filters have been found to have beyond the atoms.
        """
        factor = self._factor(overlaps(atoms).gram)
        amplitude = linalg.cho_solve(factor, self.tables.project(atoms).value)
        mirrors = self.tables.project(atoms, mirrored=True).value * self._groups(atoms)
        directions = linalg.cho_solve(factor, mirrors.T)
        leverage = mirrors.conj() @ directions + 1e-300 * np.eye(len(mirrors))
        responses = mirrors.conj() @ amplitude + unmodelled * leverage.diagonal() / leverage.trace()
        pulls = np.linalg.solve(leverage, responses)
        pulls /= np.maximum(1, np.abs(pulls) / _MOST_PULL)
        balanced: Complexes = amplitude - directions @ pulls
        return balanced

    def _groups(self, atoms: Atoms) -> Flags:
        """Shaped (groups, atoms)."""
        label = np.zeros_like(atoms.level)
        if self._grouper:
            group = self._grouper(atoms.level, atoms.omega / (2 * np.pi))
            label = group * self.tables.ladder.levels + atoms.level
        members: Flags = label == np.unique(label)[:, None]
        return members

    def relax(self, atoms: Atoms, iterations: int, *, move_onsets: bool = True) -> Atoms:
        """Move poles, and onsets, downhill."""
        step = self.tables.step[atoms.level]
        energy = np.abs(self.solve(atoms)[0]) ** 2 / (2 * atoms.gamma)
        # In these units the error curves about equally along every axis.
        unit = 1 / np.sqrt(energy + 0.1 * energy.mean() + 1e-30)
        scale = np.array([unit * atoms.gamma, 1.5 * unit, unit / atoms.gamma])
        fastest = np.where(atoms.level == 0, 0.5, PASSBAND) * 2 * np.pi / step
        earliest = self.tables.earliest[atoms.level] - step / 2
        start = np.array([atoms.omega, np.log(atoms.gamma), atoms.onset])
        lower = np.array([np.zeros(len(atoms)), np.log(self._least_gamma(atoms)), earliest])
        broadest = np.where(atoms.level == 0, 0.5, 1.2 * self.most_damping) / step
        upper = np.array([fastest, np.log(broadest), np.full(len(atoms), np.inf)])
        if not move_onsets:
            lower[2] = upper[2] = atoms.onset
        start = np.clip(start, np.minimum(lower, upper), upper)

        def moved(x: Reals) -> Atoms:
            omega, log_gamma, onset = start + x.reshape(3, -1) * scale
            return Atoms(atoms.level, onset, omega, np.exp(log_gamma))

        def objective(x: Reals) -> tuple[float, Reals]:
            error, gradient = self.error_and_gradient(moved(x))
            return error, (gradient * scale).ravel()

        bounds = optimize.Bounds(
            (np.minimum(lower - start, 0) / scale).ravel(), ((upper - start) / scale).ravel()
        )
        result = optimize.minimize(
            objective,
            np.zeros(start.size),
            jac=True,
            method="L-BFGS-B",
            bounds=bounds,
            options={"maxiter": iterations, "maxfun": 2 * iterations, "ftol": 1e-9, "gtol": 1e-9},
        )
        return moved(result.x)

    def error_and_gradient(self, atoms: Atoms) -> tuple[float, Reals]:
        """The gradient's rows are by omega, by log gamma and by onset."""
        target, pairs = self.tables.project(atoms), overlaps(atoms)
        amplitude = linalg.cho_solve(self._factor(pairs.gram), target.value, check_finite=False)
        moment = target.moment - (pairs.gram * (pairs.lag - 1 / pairs.decay)) @ amplitude
        running = np.heaviside(atoms.onset[:, None] - atoms.onset[None, :], 0.5)
        edge = target.edge - (pairs.start.conj().T * running) @ amplitude
        residual = target.value - pairs.gram @ amplitude
        by_exponent = -2 * amplitude.conj() * moment
        penalty = _RIDGE * np.abs(amplitude) ** 2 / (2 * atoms.gamma)
        by_onset = 2 * (amplitude.conj() * (atoms.exponent.conj() * residual + edge)).real
        gradient = [by_exponent.imag, -atoms.gamma * by_exponent.real - penalty, by_onset]
        return 1 - float(np.vdot(target.value, amplitude).real), np.array(gradient)

    def snapped(self, atoms: Atoms) -> Atoms:
        """Atoms whose onsets lie on their levels' samples."""
        delay = np.rint(self.tables.position(atoms)).clip(0)
        return replace(atoms, onset=self.tables.onset(atoms.level, delay))

    def pruned(self, atoms: Atoms, allowance: float) -> Atoms:
        """Drop the least useful atoms while the error grows by no more than `allowance`."""
        inverse = linalg.cho_solve(self._factor(overlaps(atoms).gram), np.eye(len(atoms)))
        amplitude = inverse @ self.tables.project(atoms).value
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
        pool = self._candidates(atoms, max(_CANDIDATES, 3 * most))
        everything, old = atoms.joined(pool), len(atoms)
        gram, value = overlaps(everything).gram, self.tables.project(everything).value
        cross = gram[:old, old:]
        explained = linalg.cho_solve(self._factor(gram[:old, :old]), cross)
        # What is left of each candidate, and of the target, outside the span of the chosen atoms.
        left = self._regularised(gram[old:, old:]) - cross.conj().T @ explained
        value = value[old:] - explained.conj().T @ value[:old]
        floor = _RIDGE / (2 * pool.gamma)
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

    def _least_gamma(self, atoms: Atoms) -> Reals:
        """An atom must die away within its table, beyond which the target is not known."""
        least: Reals = np.maximum(atoms.gamma / 4, 7 / self.tables.seconds[atoms.level])
        return least

    def _regularised(self, gram: Complexes) -> Complexes:
        return gram + np.diag(_RIDGE * gram.diagonal())

    def _factor(self, gram: Complexes) -> tuple[Complexes, bool]:
        return linalg.cho_factor(self._regularised(gram), check_finite=False)

    def _candidates(self, atoms: Atoms, count: int) -> Atoms:
        """The peaks of the residual's spectrograms, taken with decaying windows of many lengths."""
        amplitude, _ = self.solve(atoms)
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
