"""Cancels a chain's response at negative frequency, so that the SNR is the same at every phase.

A real signal has both signs of frequency. The chain's response to the negative ones, its mirror
response, adds to the SNR at some phases of the signal and subtracts at others. It is cancelled
first by moving a few onsets, and then by adjusting the amplitudes. `atoms` defines the terms.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from chirpforge.arrays import Complexes, Flags, Integers, Reals
from chirpforge.design.fitting.atoms import Atoms
from chirpforge.design.fitting.descent import Solution
from chirpforge.design.fitting.tables import Tables

BALANCED = 1e-4  # A mirror response below this fraction of the peak is small enough.
_ROUNDS = 4
# This caps the Lagrange multipliers. At the cap, cancelling a mirror response costs 2.5 times its
# size in match.
_MAX_MULTIPLIER = 5.0
# An atom with less damping per sample than this hardly changes if it starts a sample off.
_LIGHT_DAMPING = 0.04

# A grouper takes filters' levels and frequencies in Hz, and returns each one's group in its level.
Grouper = Callable[[Integers, Reals], Integers]


class Balancer:
    """Cancels the mirror response of a set of atoms.

    Interpolation delays each group of filters by a different amount, so if there is a `grouper`,
    each group is balanced by itself.
    """

    def __init__(self, tables: Tables, grouper: Grouper | None) -> None:
        self._tables, self._grouper = tables, grouper

    def onsets(self, atoms: Atoms) -> Atoms:
        """Return the atoms with a few lightly damped sites moved by one sample.

        Such a move rotates the site's part of the mirror response, by about a quarter turn or more,
        and changes little else. Moves are chosen greedily, to bring the sum towards zero.
        """
        tables = self._tables
        for _ in range(_ROUNDS):
            mirrors = tables.project(atoms, mirrored=True).value
            terms = mirrors.conj() * Solution(tables, atoms).amplitude
            step = tables.step[atoms.level]
            moves = np.array([-step, step])
            same_site = atoms.site == atoms.site[:, None]
            change = (terms * (np.exp(2j * atoms.omega * moves) - 1)) @ same_site
            causal = tables.position(atoms) + moves / step > -0.5
            movable = (atoms.gamma * step < _LIGHT_DAMPING) & causal
            onset = atoms.onset.copy()
            for in_group in self._groups(atoms):
                total = terms[in_group].sum()
                while abs(total) > BALANCED:
                    remaining = np.where(movable & in_group, np.abs(total + change), np.inf)
                    direction, best = np.unravel_index(np.argmin(remaining), remaining.shape)
                    if remaining[direction, best] >= abs(total):
                        break
                    total += change[direction, best]
                    onset[same_site[best]] += moves[direction, best]
                    movable[:, same_site[best]] = False
            if np.array_equal(onset, atoms.onset):
                break
            atoms = tables.snapped(replace(atoms, onset=onset))
        return atoms

    def amplitudes(self, solution: Solution, unmodelled: complex = 0) -> Complexes:
        """Return the least-squares amplitudes under the constraint of no mirror response.

        `unmodelled` is the mirror response that the real filters were measured to have beyond that
        of the atoms. It is cancelled too.
        """
        atoms, amplitude = solution.atoms, solution.amplitude
        mirrors = self._tables.project(atoms, mirrored=True).value * self._groups(atoms)
        directions = solution.solve(mirrors.T)
        leverage = mirrors.conj() @ directions + 1e-300 * np.eye(len(mirrors))
        responses = mirrors.conj() @ amplitude + unmodelled * leverage.diagonal() / leverage.trace()
        multipliers = np.linalg.solve(leverage, responses)
        multipliers /= np.maximum(1, np.abs(multipliers) / _MAX_MULTIPLIER)
        balanced: Complexes = amplitude - directions @ multipliers
        return balanced

    def _groups(self, atoms: Atoms) -> Flags:
        """Return which atoms are balanced together, shaped (groups, atoms)."""
        # Level 0's mirror response aliases at the output rate, so it cannot cancel the others'.
        label = np.minimum(atoms.level, 1)
        if self._grouper:
            frequency = atoms.site_means(atoms.omega / (2 * np.pi))[atoms.site]
            label = (
                self._grouper(atoms.level, frequency) * self._tables.rate_plan.levels + atoms.level
            )
        members: Flags = label == np.unique(label)[:, None]
        return members
