"""Designing the chi-squared test of `chisq.py` for every chain of a bank."""

import numpy as np

from chirpforge.arrays import Complexes, Reals
from chirpforge.design.bank import FilterBank
from chirpforge.design.chisq import chain_projections
from chirpforge.design.context import DesignContext
from chirpforge.parallel import Workers
from chirpforge.progress import bar


def bank_projections(
    context: DesignContext, bank: FilterBank, matches: Reals, workers: Workers
) -> Complexes:
    """Return the projections, shaped (chains, projections, groups).

    A chain's templates all use the projections of the one whose match is their median.
    """
    ranked = [family[np.argsort(matches[family])] for family in bank.families()]
    medians = [family[[len(family) // 2]] for family in ranked]
    jobs = [(context.subset(median), bank.subset(median)) for median in medians]
    projections: dict[int, Complexes] = {}
    with bar("making chi-squared tests", len(jobs), "chain") as progress:
        for chain, found in workers(_template_projections, jobs):
            projections[chain] = found
            progress.update()
    return np.array([projections[chain] for chain in range(len(jobs))])


def _template_projections(context: DesignContext, bank: FilterBank) -> Complexes:
    (index,) = context.templates
    return chain_projections(bank, 0, context.target(index))
