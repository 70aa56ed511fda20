"""Refitting a core's weights to new targets. Its poles, delays, shifts and formats are kept."""

from dataclasses import dataclass, replace

import numpy as np

from chirpforge.arrays import Complexes
from chirpforge.design.bank import FilterBank
from chirpforge.design.chain import Chain
from chirpforge.design.context import DesignContext, TemplateResult
from chirpforge.design.fitting.refit import refit_chain, refit_terms
from chirpforge.design.interpolation.recombine import GroupedChain
from chirpforge.design.metrics import FloatMetrics
from chirpforge.design.modelling.bank import refit_modelled_bank
from chirpforge.design.response.network import Network
from chirpforge.design.response.track import peak_amplitude
from chirpforge.design.term_model import ModelledTerms
from chirpforge.fixed.core import Core
from chirpforge.fixed.requantise import weight_limits
from chirpforge.parallel import Workers
from chirpforge.progress import bar


@dataclass(frozen=True)
class _RefittedFamily:
    """One refitted chain, and the templates that it serves."""

    chain: Chain
    term_weights: list[Complexes]  # There is an array for each table of the mapping.
    results: list[TemplateResult]


def refit_bank(
    context: DesignContext, bank: FilterBank, core: Core, workers: Workers
) -> tuple[FilterBank, FloatMetrics]:
    """Return `bank` with new weights that fit the core's words, and what each template reaches."""
    if isinstance(bank.mapping, ModelledTerms):
        rounded = replace(bank, chains=core.rounded.chains)
        return refit_modelled_bank(context, rounded, weight_limits(core), workers)
    families = bank.families()
    jobs = [(context.subset(family), core.subset(family)) for family in families]
    refit = _refit_shared_chain if core.mapping.shares_chains else _refit_single_chain
    done: dict[int, _RefittedFamily] = {}
    with bar("refitting", core.templates, "template") as progress:
        for number, family in workers(refit, jobs):
            done[number] = family
            progress.update(len(family.results))
    refitted = [done[number] for number in range(len(jobs))]
    # The templates come back family by family. This puts them in the bank's order again.
    order = np.argsort(np.concatenate(families))
    tables = zip(*(family.term_weights for family in refitted), strict=True)
    mapping = bank.mapping.with_weights([np.concatenate(parts)[order] for parts in tables])
    results = [result for family in refitted for result in family.results]
    chains = tuple(family.chain for family in refitted)
    metrics = FloatMetrics.of([results[place] for place in order])
    return replace(bank, chains=chains, mapping=mapping), metrics


def _refit_single_chain(context: DesignContext, core: Core) -> _RefittedFamily:
    """Refit a core that has one chain, which is its only template."""
    (chain,), (index,) = core.rounded.chains, context.templates
    target = context.target(index)
    weight, score = refit_chain(chain, target, core.rate_plan, weight_limits(core), shared=False)
    result = TemplateResult(score, peak_amplitude(target))
    return _RefittedFamily(replace(chain, weight=weight), [], [result])


def _refit_shared_chain(context: DesignContext, core: Core) -> _RefittedFamily:
    """Refit a core's only chain to the template that it was made for, and then every term."""
    bank, indices, limits = core.rounded, list(context.templates), weight_limits(core)
    (chain,) = bank.chains
    shifts, weights = zip(*map(bank.used_terms, range(bank.templates)), strict=True)
    # The chain was made for the template whose weights are nearest to 1.
    head = int(np.argmin(np.abs(np.asfortranarray(weights) - 1).sum(axis=1)))
    shifted = replace(bank.chain_for(head), weight=chain.weight)
    target = context.target(indices[head])
    weight, _ = refit_chain(shifted, target, core.rate_plan, limits, shared=True)

    chain, targets = replace(chain, weight=weight), context.targets(indices)
    grouped = GroupedChain(chain, Network(targets.bands, core.rate_plan))
    heaviest = max(indices, key=lambda index: context.templates[index].chirp_seconds)
    peak, results = peak_amplitude(context.target(heaviest)), []
    limit, used_groups = core.mapping.largest_weight(core.term_bits), chain.used_groups()
    tables = [np.zeros_like(terms.weight) for terms in bank.mapping.terms]
    for template, index in enumerate(indices):
        found, score = refit_terms(grouped, shifts[template], context.target(index, targets), limit)
        for (level, group), value in zip(used_groups, found, strict=True):
            tables[level][template, group] = value
        results.append(TemplateResult(score, peak))
    return _RefittedFamily(chain, tables, results)
