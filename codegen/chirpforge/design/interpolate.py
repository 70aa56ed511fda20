"""A whole bank from few chains. The plan only proposes: each template is scored exactly."""

from dataclasses import dataclass, replace

import numpy as np

from chirpforge.arrays import Complexes, Integers
from chirpforge.design.bank import Chain, FilterBank, Recombination, Terms
from chirpforge.design.network import Network
from chirpforge.design.plan import Family, Grouping, Planner
from chirpforge.design.problem import Outcome, Problem
from chirpforge.design.recombine import GroupedChain, Recipe
from chirpforge.design.score import Score
from chirpforge.design.track import peak_amplitude
from chirpforge.parallel import Workers
from chirpforge.progress import bar, log

# Of the allowed loss, the part that chains take. Longer chains would reach farther.
_CHAIN_SHARE = 0.35
_RETRY = 0.7  # of the rest, the part that is counted on for templates that the plan misjudged
_PROBES = 6
_MOST_REFITS = 2


@dataclass(frozen=True)
class _Made:
    """A chain, and the templates that it does serve."""

    chain: Chain
    templates: Integers
    shifts: Integers  # (templates, groups)
    weights: Complexes
    outcomes: tuple[Outcome, ...]


def interpolated_bank(
    problem: Problem, wanted: float, workers: Workers
) -> tuple[FilterBank, list[Outcome]]:
    """Every template reaches the match `wanted`, or has a chain of its own."""
    planner = Planner(problem)
    goal = 1 - _CHAIN_SHARE * (1 - wanted)
    grouping, allowance = _calibrated_plan(problem, planner, goal, wanted)
    made: list[_Made] = []
    left = planner.order
    with bar("designing chains and tables", len(left), "template") as progress:
        while len(left):
            families = planner.cover(grouping, left, allowance)
            jobs = [
                (problem.only([family.head, *family.others]), grouping, family, goal, wanted)
                for family in reversed(families)
            ]
            for _, result in workers(_make_family, jobs):
                made.append(result)
                left = left[~np.isin(left, result.templates)]
                progress.update(len(result.templates))
            log.debug("%d chains leave %d templates", len(families), len(left))
            allowance *= _RETRY
    made.sort(key=lambda result: result.templates.min())
    outcomes = {i: own for m in made for i, own in zip(m.templates, m.outcomes, strict=True)}
    return _assemble(problem, made), [outcomes[index] for index in sorted(outcomes)]


def _calibrated_plan(
    problem: Problem, planner: Planner, goal: float, wanted: float
) -> tuple[Grouping, float]:
    """The groups, and the most loss that the planner's model may predict, from one real chain."""
    head = planner.typical
    chain, outcome = problem.design_chain(head, goal)
    own = outcome.score.match()
    spare = max(1e-9, (min(own, goal) if problem.least_match > 0 else own) - wanted)
    grouping = planner.cheapest_grouping(chain, spare)

    predicted = planner.losses(grouping, np.array([head]), planner.order)[0]
    nearest = np.argsort(np.abs(predicted - spare))[: 2 * _PROBES]
    nearest = nearest[np.abs(predicted[nearest] - spare) < spare / 2]
    if len(nearest) == 0:
        return grouping, spare
    probes = planner.order[nearest]
    chain = grouping.grouped(chain, problem.ladder.sample_rate)
    real = [own - s.match() for _, s in _Trial(problem, head, probes, chain).fit(probes).values()]
    optimism = float(np.clip(np.median(real / predicted[nearest]), 0.6, 3))
    log.debug("real losses are %.2f times the model's, with bands %s", optimism, grouping)
    return grouping, spare / optimism


class _Trial:
    """One chain, tried on other templates."""

    def __init__(self, problem: Problem, head: int, others: Integers, chain: Chain) -> None:
        self._problem, self._targets = problem, problem.targets([head, *others])
        network = Network(self._targets.bands, problem.ladder)
        self._grouped = GroupedChain(chain, network)
        self._guide = self._grouped.guide(self._targets(problem.templates[head]))

    def fit(self, indices: Integers) -> dict[int, tuple[Recipe, Score]]:
        return {
            index: self._grouped.fit(self._problem.target(index, self._targets), self._guide)
            for index in indices.tolist()
        }


def _make_family(
    problem: Problem, grouping: Grouping, family: Family, goal: float, wanted: float
) -> _Made:
    head, others = family.head, family.others
    refits = _MOST_REFITS if problem.spec.filters.method == "fit" else 0
    while True:
        aim, grouper = (goal, grouping.group_of) if len(others) else (wanted, None)
        chain, outcome = problem.design_chain(head, aim, grouper)
        chain = grouping.grouped(chain, problem.ladder.sample_rate)
        fits: dict[int, tuple[Recipe, Score]] = {}
        if len(others) == 0:
            break
        trial, own = _Trial(problem, head, others, chain), outcome.score.match()
        # A slightly better chain costs less than a new one for the templates that just miss.
        mendable = (1 - own) / 2 if refits and own >= goal else 0
        for batch in np.split(others, [_PROBES]):
            fits |= trial.fit(batch)
            misses = [wanted - score.match() for _, score in fits.values()]
            if worst := max((miss for miss in misses if 0 < miss < mendable), default=0):
                break
        if not worst:
            break
        goal, refits = own + 1.1 * worst + 0.05 * (1 - own), refits - 1
        log.debug("refitting chain for %d to %.4f", head, goal)

    fits = {index: fit for index, fit in fits.items() if fit[1].match() >= wanted}
    count = len(chain.members())
    recipes = [Recipe(np.zeros(count, np.int64), np.ones(count, np.complex128))]
    recipes += [recipe for recipe, _ in fits.values()]
    # The heaviest template has the largest samples, so it speaks for all.
    heaviest = max([head, *fits], key=lambda index: problem.templates[index].chirp_seconds)
    peak = max(outcome.peak_amplitude, peak_amplitude(problem.target(heaviest)))
    return _Made(
        chain,
        np.array([head, *fits]),
        np.array([recipe.shift for recipe in recipes]),
        np.array([recipe.weight for recipe in recipes]),
        (outcome, *(Outcome(score, peak) for _, score in fits.values())),
    )


def _assemble(problem: Problem, made: list[_Made]) -> FilterBank:
    """Dense tables with a column for each group that any chain uses, and no negative shift."""
    everything = Chain.joined([result.chain for result in made])
    levels, count = range(problem.ladder.levels), len(problem.templates)
    used = [np.unique(everything.at_level(level).group) for level in levels]
    shapes = [(count, len(groups)) for groups in used]
    terms = tuple(Terms(np.zeros(s, np.int64), np.zeros(s, np.complex128)) for s in shapes)
    chain_of, chains = np.zeros(count, np.int64), []
    for number, result in enumerate(made):
        rows, chain, shifts, weights = result.templates, result.chain, result.shifts, result.weights
        chain_of[rows] = number
        delay, group = chain.delay.copy(), chain.group.copy()
        for members, shift, weight in zip(chain.members(), shifts.T, weights.T, strict=True):
            level = chain.level[members[0]]
            group[members] = column = np.searchsorted(used[level], chain.group[members[0]])
            delay[members] += shift.min()
            terms[level].shift[rows, column] = shift - shift.min()
            terms[level].weight[rows, column] = weight
        chains.append(replace(chain, delay=delay, group=group))
    return FilterBank(
        problem.ladder, problem.latency, tuple(chains), Recombination(chain_of, terms)
    )
