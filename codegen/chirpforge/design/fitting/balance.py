"""Cancelling a chain's response at negative frequency, so that the SNR is the same at every phase.

That response adds to the SNR at some phases, and subtracts at others.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from chirpforge.arrays import Complexes, Flags, Integers, Reals
from chirpforge.design.fitting.atoms import Atoms, Tables
from chirpforge.design.fitting.descent import Solution

BALANCED = 1e-4  # a response that is small enough
_ROUNDS = 4
_MAX_PULL = 5.0  # at this, cancelling a response costs 2.5 times its size in match
_LONG = 0.04  # damping per sample, below which one sample of onset matters little

# Each filter's group within its level, from levels and frequencies in Hz.
Grouper = Callable[[Integers, Reals], Integers]


class Balancer:
    def __init__(self, tables: Tables, grouper: Grouper | None) -> None:
        """Groups that will be shifted apart are each balanced by themselves."""
        self._tables, self._grouper = tables, grouper

    def onsets(self, atoms: Atoms) -> Atoms:
        """Move a few long sites by one sample.

        That turns a site's part of the response by a quarter turn or more, and changes little else.
        """
        tables = self._tables
        for _ in range(_ROUNDS):
            mirrors = tables.project(atoms, mirrored=True).value
            terms = mirrors.conj() * Solution(tables, atoms).amplitude
            step = tables.step[atoms.level]
            moves = np.array([-step, step])
            together = atoms.site == atoms.site[:, None]
            change = (terms * (np.exp(2j * atoms.omega * moves) - 1)) @ together
            free = (atoms.gamma * step < _LONG) & (tables.position(atoms) + moves / step > -0.5)
            onset = atoms.onset.copy()
            for own in self._groups(atoms):
                total = terms[own].sum()
                while abs(total) > BALANCED:
                    left = np.where(free & own, np.abs(total + change), np.inf)
                    way, best = np.unravel_index(np.argmin(left), left.shape)
                    if left[way, best] >= abs(total):
                        break
                    total += change[way, best]
                    onset[together[best]] += moves[way, best]
                    free[:, together[best]] = False
            if np.array_equal(onset, atoms.onset):
                break
            atoms = tables.snapped(replace(atoms, onset=onset))
        return atoms

    def amplitudes(self, solution: Solution, unmodelled: complex = 0) -> Complexes:
        """The best amplitudes that leave no such response.

        `unmodelled` is what the real filters have been found to have beyond the atoms.
        """
        atoms, amplitude = solution.atoms, solution.amplitude
        mirrors = self._tables.project(atoms, mirrored=True).value * self._groups(atoms)
        directions = solution.solve(mirrors.T)
        leverage = mirrors.conj() @ directions + 1e-300 * np.eye(len(mirrors))
        responses = mirrors.conj() @ amplitude + unmodelled * leverage.diagonal() / leverage.trace()
        pulls = np.linalg.solve(leverage, responses)
        pulls /= np.maximum(1, np.abs(pulls) / _MAX_PULL)
        balanced: Complexes = amplitude - directions @ pulls
        return balanced

    def _groups(self, atoms: Atoms) -> Flags:
        """Shaped (groups, atoms)."""
        # The top level's part aliases at the output rate, so it cannot cancel that of the others.
        label = np.minimum(atoms.level, 1)
        if self._grouper:
            frequency = atoms.site_means(atoms.omega / (2 * np.pi))[atoms.site]
            label = (
                self._grouper(atoms.level, frequency) * self._tables.rate_plan.levels + atoms.level
            )
        members: Flags = label == np.unique(label)[:, None]
        return members
