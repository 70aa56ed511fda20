"""Fits a chain to a template, with as few filters as reach a given match.

The search starts from a first guess at the atoms, which model the filters. Each round moves them to
lower the error, turns them into real filters, and scores those. It then adds atoms if the match
falls short, or removes some if there is match to spare.
"""

import math
from typing import NamedTuple

from chirpforge.design.chain import Chain
from chirpforge.design.fitting.atoms import Atoms
from chirpforge.design.fitting.balance import BALANCED, Balancer, Grouper
from chirpforge.design.fitting.descent import Solution
from chirpforge.design.fitting.optimise import Optimiser
from chirpforge.design.fitting.seed import Seeder
from chirpforge.design.fitting.tables import Tables
from chirpforge.design.rates import RatePlan
from chirpforge.design.response.score import Score, Scorer
from chirpforge.design.response.target import Target
from chirpforge.design.response.track import chirp_track

MAX_FILTERS = 3000
_MAX_ROUNDS = 30
_MAX_PRUNINGS = 3
_STALLED = 0.97  # A round has stalled if it leaves more than this fraction of the loss.
_MIN_GAIN = 5e-4  # A descent stops once a step gains less than this fraction of the allowed error.
# Moving the atoms afterwards regains about half of what pruning costs, and adds to what growing
# gains. So more is pruned, and less is grown, than the match alone would suggest.
_PRUNED_SHARE, _GROWN_SHARE = 2, 0.6


class Fit(NamedTuple):
    chain: Chain  # Its weights are not yet normalised.
    score: Score


def fit_chain(
    target: Target, rate_plan: RatePlan, scorer: Scorer, goal: float, grouper: Grouper | None = None
) -> Fit:
    """Return a short chain whose match reaches `goal`, or else the best chain found."""
    track = chirp_track(target)
    tables = Tables(target, track, rate_plan)
    # No chain gets much past the whitener's limit, so for a higher goal, aim just below it.
    allowed = 2 * max(target.whitener_limit() - goal, 1e-4)
    # Broad filters at slow rates make images, so the SNR would vary with the arrival sample.
    max_damping = 0.6 * math.sqrt(min(max(1 - goal, 1e-5), 0.005))
    optimiser = Optimiser(tables, max_damping, _MIN_GAIN * allowed)
    balancer, seeder = Balancer(tables, grouper), Seeder(track, target.latency_share)

    def finished(atoms: Atoms) -> tuple[Atoms, Fit]:
        """Refine the atoms, round their onsets to samples, and score the resulting filters."""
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
    max_atoms = min(MAX_FILTERS, 3 * len(atoms) + 100)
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
            # The atoms' model is misleading the search. It is more accurate at faster rates, to
            # which a lower limit on damping moves the atoms.
            if stalled:
                optimiser.max_damping *= 0.7
        if best is None or fit.score.match() > best.score.match():
            best = fit
        room = min(max_atoms - len(atoms), max(4, len(atoms) // 3))
        if room <= 0 or stalls >= 4:
            break
        atoms = optimiser.grown(atoms, -2 * spare * (_GROWN_SHARE + stalls), room)
    assert best is not None
    return best
