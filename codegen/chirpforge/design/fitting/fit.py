"""Fitting a chain to a template until it reaches a given match."""

import math
from typing import NamedTuple

from chirpforge.design.bank import Chain
from chirpforge.design.fitting.atoms import Atoms, Tables
from chirpforge.design.fitting.balance import BALANCED, Balancer, Grouper
from chirpforge.design.fitting.descent import Solution
from chirpforge.design.fitting.optimise import Optimiser
from chirpforge.design.fitting.seed import Seeder
from chirpforge.design.rates import RatePlan
from chirpforge.design.response.score import Score, Scorer
from chirpforge.design.response.target import Target
from chirpforge.design.response.track import follow

MAX_FILTERS = 3000
_MAX_ROUNDS = 30
_MAX_PRUNINGS = 3
_STALLED = 0.97  # a round that leaves more than this part of the loss has made no headway
_ENOUGH = 5e-4  # of the error allowed: a step that gains less is not worth its time
# Relaxing afterwards wins back about half of what pruning costs, and adds to what growing gains.
_PRUNED_SHARE, _GROWN_SHARE = 2, 0.6


class Fit(NamedTuple):
    chain: Chain  # not yet normalised
    score: Score


def fit_chain(
    target: Target, rate_plan: RatePlan, scorer: Scorer, goal: float, grouper: Grouper | None = None
) -> Fit:
    """A short chain whose match reaches `goal`, or else the best one found."""
    track = follow(target)
    tables = Tables(target, track, rate_plan)
    # Past the whitener's limit there is nothing to aim for, so get close to that and stop.
    allowed = 2 * max(target.whitener_limit() - goal, 1e-4)
    # Broad filters at slow rates make images, so the SNR would vary with the arrival sample.
    most_damping = 0.6 * math.sqrt(min(max(1 - goal, 1e-5), 0.005))
    optimiser = Optimiser(tables, most_damping, _ENOUGH * allowed)
    balancer, seeder = Balancer(tables, grouper), Seeder(track, target.latency_share)

    def finished(atoms: Atoms) -> tuple[Atoms, Fit]:
        atoms = optimiser.relax(optimiser.place(atoms.onset, atoms.omega, atoms.gamma), 12)
        atoms = balancer.onsets(optimiser.relax(tables.snapped(atoms), 3, move_onsets=False))
        solution = Solution(tables, atoms)
        chain = tables.chain(atoms, balancer.amplitudes(solution))
        score = scorer(chain)
        if abs(score.mirror) > 2 * BALANCED:
            chain = tables.chain(atoms, balancer.amplitudes(solution, score.mirror))
            score = scorer(chain)
        return atoms, Fit(chain, score)

    atoms = optimiser.place(*seeder.seeds(allowed, MAX_FILTERS, 2 / rate_plan.sample_rate))
    atoms = optimiser.relax(optimiser.relax(atoms, 3, move_onsets=False), 8)
    most = min(MAX_FILTERS, 3 * len(atoms) + 100)
    best: Fit | None = None
    stalls = prunings = 0
    for _ in range(_MAX_ROUNDS):
        atoms, fit = finished(atoms)
        spare = fit.score.match() - goal
        if spare >= 0:
            best = fit
            atoms = optimiser.pruned(atoms, _PRUNED_SHARE * 2 * spare)
            prunings += 1
            if len(atoms) == len(fit.chain) or prunings > _MAX_PRUNINGS:
                break
            continue
        if best is not None:
            if best.score.match() >= goal:
                break
            stalled = 1 - fit.score.match() > _STALLED * (1 - best.score.match())
            stalls = stalls + 1 if stalled else 0
            if stalled:  # the atoms' model is misleading the search, and is truer at faster rates
                optimiser.most_damping *= 0.7
        if best is None or fit.score.match() > best.score.match():
            best = fit
        room = min(most - len(atoms), max(4, len(atoms) // 3))
        if room <= 0 or stalls >= 4:
            break
        atoms = optimiser.grown(atoms, -2 * spare * (_GROWN_SHARE + stalls), room)
    assert best is not None
    return best
