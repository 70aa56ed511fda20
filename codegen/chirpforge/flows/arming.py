"""Setting a design's gate, threshold and chi-squared test, once its filters are known."""

from dataclasses import replace

import numpy as np

from chirpforge.arrays import Complexes, Integers
from chirpforge.blueprint import Blueprint
from chirpforge.design.bank import FilterBank
from chirpforge.design.consistency import chain_rows
from chirpforge.design.problem import Problem
from chirpforge.design.whitener import gate_for
from chirpforge.fixed.core import to_words
from chirpforge.fixed.scales import LOUDEST_SNR
from chirpforge.fixed.triggering import ROW_FRACTION, Triggering, threshold_word
from chirpforge.parallel import Workers
from chirpforge.progress import bar


def armed(blueprint: Blueprint, problem: Problem, workers: Workers) -> Blueprint:
    spec, core = blueprint.spec, blueprint.core
    loudest = LOUDEST_SNR * float(blueprint.figures.peak_amplitude.max())
    gate = gate_for(loudest if spec.core.gate else None, core.ladder.sample_rate)
    triggering = Triggering(
        threshold_word(spec.triggers.threshold, core.widths.snr_bits, core.snr_fraction),
        max(1, int(spec.triggers.window_ms * core.ladder.output_rate / 1000)),
        consistency_rows(blueprint, problem, workers),
    )
    conditioning = core.conditioning and replace(core.conditioning, gate=gate)
    return replace(
        blueprint,
        whitener=replace(blueprint.whitener, gate=gate),
        core=replace(core, triggering=triggering, conditioning=conditioning),
    )


def consistency_rows(blueprint: Blueprint, problem: Problem, workers: Workers) -> Integers:
    """A chain's templates share the rows of the one whose match is their median."""
    core, match = blueprint.core, blueprint.figures.match_float
    ranked = [family[np.argsort(match[family])] for family in blueprint.bank.families()]
    chosen = [family[[len(family) // 2]] for family in ranked]
    jobs = [(problem.only(one), core.only(one).rounded) for one in chosen]
    rows = np.zeros_like(core.triggering.rows)
    with bar("making chi-squared tests", len(jobs), "chain") as progress:
        for chain, found in workers(_rows, jobs):
            rows[chain] = to_words(found, ROW_FRACTION)
            progress.update()
    return rows


def _rows(problem: Problem, bank: FilterBank) -> Complexes:
    (index,) = problem.templates
    return chain_rows(bank, 0, problem.target(index))
