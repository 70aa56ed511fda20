"""A whole bank from few chains. The plan only proposes: each template is scored exactly."""

from dataclasses import dataclass, replace

import numpy as np

from chirpforge.arrays import Complexes, Integers
from chirpforge.design.bank import FilterBank
from chirpforge.design.chain import Chain
from chirpforge.design.context import DesignContext, TemplateResult
from chirpforge.design.interpolation.plan import Family, Grouping, Planner
from chirpforge.design.interpolation.recombine import GroupedChain, Recipe
from chirpforge.design.mapping import Recombination, Terms
from chirpforge.design.response.network import Network
from chirpforge.design.response.score import Score
from chirpforge.design.response.track import peak_amplitude
from chirpforge.parallel import Workers
from chirpforge.progress import bar, log

# Of the allowed loss, the part that chains take. Longer chains would reach farther.
_CHAIN_SHARE = 0.35
_RETRY = 0.7  # of the rest, the part that is counted on for templates that the plan misjudged
_PROBES = 6
_MAX_REFITS = 2


@dataclass(frozen=True)
class _Made:
    """A chain, and the templates that it does serve."""

    chain: Chain
    templates: Integers
    shifts: Integers  # (templates, groups)
    weights: Complexes
    outcomes: tuple[TemplateResult, ...]


def interpolated_bank(
    context: DesignContext, wanted: float, workers: Workers
) -> tuple[FilterBank, list[TemplateResult]]:
    """Every template reaches the match `wanted`, or has a chain of its own."""
    planner = Planner(context)
    goal = 1 - _CHAIN_SHARE * (1 - wanted)
    grouping, allowance = _calibrated_plan(context, planner, goal, wanted)
    made: list[_Made] = []
    left = planner.order
    with bar("designing chains and tables", len(left), "template") as progress:
        while len(left):
            families = planner.cover(grouping, left, allowance)
            jobs = [
                (context.subset([family.head, *family.others]), grouping, family, goal, wanted)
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
    return _assemble(context, made), [outcomes[index] for index in sorted(outcomes)]


def _calibrated_plan(
    context: DesignContext, planner: Planner, goal: float, wanted: float
) -> tuple[Grouping, float]:
    """The groups, and the most loss that the planner's model may predict, from one real chain."""
    head = planner.typical
    chain, outcome = context.design_chain(head, goal)
    own = outcome.score.match()
    spare = max(1e-9, (min(own, goal) if context.least_match > 0 else own) - wanted)
    grouping = planner.cheapest_grouping(chain, spare)

    predicted = planner.losses(grouping, np.array([head]), planner.order)[0]
    nearest = np.argsort(np.abs(predicted - spare))[: 2 * _PROBES]
    nearest = nearest[np.abs(predicted[nearest] - spare) < spare / 2]
    if len(nearest) == 0:
        return grouping, spare
    probes = planner.order[nearest]
    chain = grouping.grouped(chain, context.rate_plan.sample_rate)
    real = [own - s.match() for _, s in _Trial(context, head, probes, chain).fit(probes).values()]
    optimism = float(np.clip(np.median(real / predicted[nearest]), 0.6, 3))
    log.debug("real losses are %.2f times the model's, with bands %s", optimism, grouping)
    return grouping, spare / optimism


class _Trial:
    """One chain, tried on other templates."""

    def __init__(self, context: DesignContext, head: int, others: Integers, chain: Chain) -> None:
        self._problem, self._targets = context, context.targets([head, *others])
        network = Network(self._targets.bands, context.rate_plan)
        self._grouped = GroupedChain(chain, network)
        self._guide = self._grouped.guide(self._targets(context.templates[head]))

    def fit(self, indices: Integers) -> dict[int, tuple[Recipe, Score]]:
        return {
            index: self._grouped.fit(self._problem.target(index, self._targets), self._guide)
            for index in indices.tolist()
        }


def _make_family(
    context: DesignContext, grouping: Grouping, family: Family, goal: float, wanted: float
) -> _Made:
    head, others = family.head, family.others
    refits = _MAX_REFITS if context.spec.filters.method == "fit" else 0
    while True:
        aim, grouper = (goal, grouping.group_of) if len(others) else (wanted, None)
        chain, outcome = context.design_chain(head, aim, grouper)
        chain = grouping.grouped(chain, context.rate_plan.sample_rate)
        fits: dict[int, tuple[Recipe, Score]] = {}
        if len(others) == 0:
            break
        trial, own = _Trial(context, head, others, chain), outcome.score.match()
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
    heaviest = max([head, *fits], key=lambda index: context.templates[index].chirp_seconds)
    peak = max(outcome.peak_amplitude, peak_amplitude(context.target(heaviest)))
    return _Made(
        chain,
        np.array([head, *fits]),
        np.array([recipe.shift for recipe in recipes]),
        np.array([recipe.weight for recipe in recipes]),
        (outcome, *(TemplateResult(score, peak) for _, score in fits.values())),
    )


def _assemble(context: DesignContext, made: list[_Made]) -> FilterBank:
    """Dense tables with a column for each group that any chain uses, and no negative shift."""
    everything = Chain.joined([result.chain for result in made])
    levels, count = range(context.rate_plan.levels), len(context.templates)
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
        context.rate_plan, context.latency, tuple(chains), Recombination(chain_of, terms)
    )
