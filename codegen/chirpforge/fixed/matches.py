"""Each template's match through the rounded filters and tables."""

import numpy as np

from chirpforge.arrays import Reals
from chirpforge.design.bank import FilterBank
from chirpforge.design.network import Network
from chirpforge.design.problem import Problem
from chirpforge.design.recombine import GroupedChain, Recipe
from chirpforge.design.score import Scorer
from chirpforge.fixed.core import Core
from chirpforge.fixed.error import error_budget
from chirpforge.parallel import run_all
from chirpforge.progress import bar


def fixed_matches(problem: Problem, bank: FilterBank, core: Core, latency_shares: Reals) -> Reals:
    matches = np.zeros(core.templates)
    jobs = [(problem, bank, core, chain, latency_shares) for chain in range(core.chains)]
    with bar("scoring the rounded filters", core.templates, "template") as progress:
        for family in run_all(_family_matches, jobs):
            matches[list(family)] = list(family.values())
            progress.update(len(family))
    return matches


def _family_matches(
    problem: Problem, bank: FilterBank, core: Core, number: int, latency_shares: Reals
) -> dict[int, float]:
    chain, recombination = core.rounded.chains[number], core.rounded.recombination
    if not recombination:
        scores = {number: Scorer(problem.target(number), problem.ladder)(chain)}
    else:
        indices = np.flatnonzero(recombination.chain == number).tolist()
        targets, scores = problem.targets(indices), {}
        grouped = GroupedChain(chain, Network(targets.bands, problem.ladder))
        firsts = [members[0] for members in chain.members()]
        columns = [(recombination.terms[chain.level[j]], chain.group[j]) for j in firsts]
        for index in indices:
            shift = np.array([terms.shift[index, group] for terms, group in columns])
            weight = np.array([terms.weight[index, group] for terms, group in columns])
            target = targets(problem.templates[index])
            scores[index] = grouped.score(Recipe(shift, weight), target, latency_shares[index])
    return {i: s.match(error_budget(bank, core, i).added_noise) for i, s in scores.items()}
