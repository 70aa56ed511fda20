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
from chirpforge.parallel import Workers
from chirpforge.progress import bar


def fixed_matches(
    problem: Problem, bank: FilterBank, core: Core, latency_shares: Reals, workers: Workers
) -> Reals:
    families = bank.families()
    jobs = [(problem.only(f), bank.only(f), core.only(f), latency_shares[f]) for f in families]
    matches = np.zeros(core.templates)
    with bar("scoring the rounded filters", core.templates, "template") as progress:
        for number, found in workers(_family_matches, jobs):
            matches[families[number]] = found
            progress.update(len(found))
    return matches


def _family_matches(
    problem: Problem, bank: FilterBank, core: Core, latency_shares: Reals
) -> list[float]:
    """Of a bank with one chain."""
    (chain,), recombination = core.rounded.chains, core.rounded.recombination
    targets = problem.targets(problem.templates)
    if not recombination:
        scores = [Scorer(targets(t), problem.ladder)(chain) for t in problem.templates.values()]
    else:
        grouped, scores = GroupedChain(chain, Network(targets.bands, problem.ladder)), []
        firsts = [members[0] for members in chain.members()]
        columns = [(recombination.terms[chain.level[j]], chain.group[j]) for j in firsts]
        for row, template in enumerate(problem.templates.values()):
            shift = np.array([terms.shift[row, group] for terms, group in columns])
            weight = np.array([terms.weight[row, group] for terms, group in columns])
            target = targets(template)
            scores.append(grouped.score(Recipe(shift, weight), target, latency_shares[row]))
    return [s.match(error_budget(bank, core, row).added_noise) for row, s in enumerate(scores)]
