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
    """Return each template's match, counting rounded coefficients and rounding noise."""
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
    """Return the matches of a bank that has one chain."""
    (chain,) = core.rounded.chains
    targets = context.targets(context.templates)
    if not core.mapping.shares_chains:
        scores = [Scorer(targets(t), context.rate_plan)(chain) for t in context.templates.values()]
    else:
        grouped, scores = GroupedChain(chain, Network(targets.bands, context.rate_plan)), []
        for index, template in enumerate(context.templates.values()):
            recipe = Recipe(*core.rounded.used_terms(index))
            scores.append(grouped.score(recipe, targets(template), latency_shares[index]))
    return [s.match(error_budget(bank, core, index).added_noise) for index, s in enumerate(scores)]
