"""Fitting a chain to a template until it reaches a given match."""

import math
from typing import NamedTuple

import numpy as np
from scipy import integrate, ndimage

from chirpforge.arrays import Reals
from chirpforge.design.atoms import Atoms, Tables
from chirpforge.design.bank import Chain
from chirpforge.design.optimise import BALANCED, Grouper, Optimiser
from chirpforge.design.rates import Ladder
from chirpforge.design.score import Score, Scorer
from chirpforge.design.target import Target
from chirpforge.design.track import Track, follow

MOST_FILTERS = 3000
_MOST_ROUNDS = 30
_MOST_PRUNINGS = 3
_STALLED = 0.97  # a round that leaves more than this part of the loss has made no headway
# Found by trial on neutron-star chirps, for filters that each cover an interval T:
_SWEEP_POWER, _SNR_POWER = 0.66, 0.28  # 1 / T goes as these powers of sweep and SNR per hertz
_CENTRE, _DECAY = 1.5, 3.0  # in T: where a filter's frequency is met, and its decay time
_ERROR_PER_SWEEP = 0.16  # the error once fitted, over sweep T^2


class Fit(NamedTuple):
    chain: Chain  # not yet normalised
    score: Score


def fit_chain(
    target: Target, ladder: Ladder, scorer: Scorer, goal: float, grouper: Grouper | None = None
) -> Fit:
    """A short chain whose match reaches `goal`, or else the best one found."""
    track = follow(target)
    tables = Tables(target, track, ladder)
    # Broad filters at slow rates make images, so the SNR would vary with the arrival sample.
    most_damping = 0.6 * math.sqrt(min(max(1 - goal, 1e-5), 0.005))
    optimiser = Optimiser(tables, most_damping, grouper)
    seeder = _Seeder(track, target.latency_share)
    most = min(MOST_FILTERS, 5 * seeder.count_for(0.02) + 100)
    # Past the whitener's limit there is nothing to aim for, so get close to that and stop.
    aim = min(goal, target.whitener_limit() - 1e-4)
    atoms = seeder.atoms(optimiser, min(most, seeder.count_for(2 * (1 - aim))))
    atoms = optimiser.relax(atoms, 20, move_onsets=False)

    best: Fit | None = None
    stalls = prunings = 0
    for _ in range(_MOST_ROUNDS):
        atoms = optimiser.relax(optimiser.place(atoms.onset, atoms.omega, atoms.gamma), 30)
        atoms = optimiser.relax(optimiser.snapped(atoms), 12, move_onsets=False)
        atoms = optimiser.balanced_onsets(atoms)
        chain = tables.chain(atoms, optimiser.balanced_amplitudes(atoms))
        score = scorer(chain)
        if abs(score.mirror) > 2 * BALANCED:
            chain = tables.chain(atoms, optimiser.balanced_amplitudes(atoms, score.mirror))
            score = scorer(chain)
        fit, spare = Fit(chain, score), score.match() - goal
        if spare >= 0:
            best = fit
            atoms = optimiser.pruned(atoms, 2 * spare)
            prunings += 1
            if len(atoms) == len(chain) or prunings > _MOST_PRUNINGS:
                break
            continue
        if best is not None:
            if best.score.match() >= goal:
                break
            stalled = 1 - score.match() > _STALLED * (1 - best.score.match())
            stalls = stalls + 1 if stalled else 0
            if stalled:  # the atoms' model is misleading the search, and is truer at faster rates
                optimiser.most_damping *= 0.7
        if best is None or score.match() > best.score.match():
            best = fit
        room = min(most - len(atoms), max(4, len(atoms) // 3))
        if room <= 0 or stalls >= 4:
            break
        # Relaxing makes new atoms worth more than they seem. After a stall, do not count on it.
        atoms = optimiser.grown(atoms, -2 * spare * (0.6 + stalls), room)
    assert best is not None
    return best


class _Seeder:
    """Spreads atoms along the chirp, most densely where it sweeps fast and holds much SNR."""

    def __init__(self, track: Track, latency_share: float) -> None:
        self._track = track
        power = ndimage.gaussian_filter1d(track.power, 8) / latency_share**2
        self._power = power * (track.wait > 0)
        self._density = track.sweep ** (_SWEEP_POWER - 1) * self._power**_SNR_POWER  # per hertz
        self._count = integrate.cumulative_trapezoid(self._density, track.frequency, initial=0)

    def count_for(self, error: float) -> int:
        """How many atoms should leave this error."""
        track, used = self._track, self._density > 0
        interval = self._count[-1] / (self._density[used] * track.sweep[used])  # for one atom
        each = _ERROR_PER_SWEEP * self._power[used] * track.sweep[used] * interval**2
        return max(2, math.ceil(math.sqrt(np.trapezoid(each, track.frequency[used]) / error)))

    def atoms(self, optimiser: Optimiser, count: int) -> Atoms:
        track, step = self._track, 1 / optimiser.tables.ladder.sample_rate
        used = slice(0, np.count_nonzero(self._density) + 1)
        marks = np.linspace(0, self._count[-1], count + 1)
        edges = np.interp(marks, self._count[used], track.wait[used]).clip(0)
        interval: Reals = np.maximum(-np.diff(edges), step)
        frequency = np.interp(-(edges[1:] + _CENTRE * interval), -track.wait, track.frequency)
        atoms = optimiser.place(edges[1:], 2 * np.pi * frequency, 1 / (_DECAY * interval))
        return optimiser.snapped(atoms)
