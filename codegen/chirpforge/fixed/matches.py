"""Each template's match through the rounded filters and tables."""

import numpy as np

from chirpforge.arrays import Reals
from chirpforge.design.bank import FilterBank
from chirpforge.design.context import DesignContext
from chirpforge.design.interpolation.recombine import GroupedChain, Recipe
from chirpforge.design.response.network import Network
from chirpforge.design.response.score import Scorer
from chirpforge.fixed.core import Core
from chirpforge.fixed.error import error_budget
from chirpforge.parallel import Workers
from chirpforge.progress import bar


def fixed_matches(
    context: DesignContext, bank: FilterBank, core: Core, latency_shares: Reals, workers: Workers
) -> Reals:
    families = bank.families()
    jobs = [
        (context.subset(f), bank.subset(f), core.subset(f), latency_shares[f]) for f in families
    ]
    matches = np.zeros(core.templates)
    with bar("scoring the rounded filters", core.templates, "template") as progress:
        for number, found in workers(_family_matches, jobs):
            matches[families[number]] = found
            progress.update(len(found))
    return matches


def _family_matches(
    context: DesignContext, bank: FilterBank, core: Core, latency_shares: Reals
) -> list[float]:
    """Of a bank with one chain."""
    (chain,), recombination = core.rounded.chains, core.rounded.recombination
    targets = context.targets(context.templates)
    if not recombination:
        scores = [Scorer(targets(t), context.rate_plan)(chain) for t in context.templates.values()]
    else:
        grouped, scores = GroupedChain(chain, Network(targets.bands, context.rate_plan)), []
        firsts = [members[0] for members in chain.members()]
        columns = [(recombination.terms[chain.level[j]], chain.group[j]) for j in firsts]
        for row, template in enumerate(context.templates.values()):
            shift = np.array([terms.shift[row, group] for terms, group in columns])
            weight = np.array([terms.weight[row, group] for terms, group in columns])
            target = targets(template)
            scores.append(grouped.score(Recipe(shift, weight), target, latency_shares[row]))
    return [s.match(error_budget(bank, core, row).added_noise) for row, s in enumerate(scores)]
