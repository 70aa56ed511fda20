"""New weights for filters whose poles, delays and shifts are fixed in hardware."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from chirpforge.arrays import Complexes, Integers, Reals
from chirpforge.design.bank import Chain
from chirpforge.design.fitting.atoms import Atoms, Tables
from chirpforge.design.fitting.balance import Balancer
from chirpforge.design.fitting.descent import Solution
from chirpforge.design.interpolation.recombine import GroupedChain, Recipe
from chirpforge.design.rates import RatePlan
from chirpforge.design.response.score import Score, Scorer
from chirpforge.design.response.target import Target
from chirpforge.design.response.track import follow
from chirpforge.errors import CheckError

_MAX_CLIPPINGS = 12
_GAIN_ERROR = 1e-4


def refit_chain(
    chain: Chain, target: Target, rate_plan: RatePlan, limits: Reals, *, shared: bool
) -> tuple[Complexes, Score]:
    """Weights within each level's limit. A `shared` chain's groups will be shifted apart."""
    tables, scorer = Tables(target, follow(target), rate_plan), Scorer(target, rate_plan)
    exponent = np.log(np.where(chain.pole == 0, 1e-9, chain.pole)) / tables.step[chain.level]
    onset = tables.onset(chain.level, chain.delay)
    atoms = Atoms(chain.level, onset, exponent.imag, -exponent.real)
    balancer = Balancer(tables, (lambda _level, _frequency: chain.group) if shared else None)
    solution = Solution(tables, atoms)

    def score(weight: Complexes) -> Score:
        return scorer(replace(chain, weight=weight))

    fitted = tables.chain(atoms, balancer.amplitudes(solution)).weight
    balanced = tables.chain(atoms, balancer.amplitudes(solution, score(fitted).mirror)).weight
    # The old weights can still be the best, if the noise has hardly changed.
    choices = (_within(w, limits[chain.level], score) for w in (fitted, balanced, chain.weight))
    return max(choices, key=lambda choice: choice[1].match())


def refit_terms(
    grouped: GroupedChain, shift: Integers, target: Target, limit: float
) -> tuple[Complexes, Score]:
    recipe, result = grouped.fit_weights(shift, target)
    if np.abs(recipe.weight).max() <= limit:
        return recipe.weight, result
    share = target.latency_share
    return _within(recipe.weight, limit, lambda w: grouped.score(Recipe(shift, w), target, share))


def _within(
    weight: Complexes, limit: Reals | float, score: Callable[[Complexes], Score]
) -> tuple[Complexes, Score]:
    """Normalised weights whose parts fit. What clipping takes, the other weights make up."""
    result = score(weight)
    for _ in range(_MAX_CLIPPINGS):
        wanted = weight * result.normalisation
        weight = np.clip(wanted.real, -limit, limit) + 1j * np.clip(wanted.imag, -limit, limit)
        if np.array_equal(weight, wanted):
            return weight, result
        result = score(weight)
        if abs(abs(result.normalisation) - 1) < _GAIN_ERROR:
            return weight, result
    raise CheckError("the weights that this noise needs do not fit the core's words: build again")
