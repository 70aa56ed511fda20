"""Setting a design's gate, threshold and chi-squared test, once its filters are known."""

from dataclasses import replace

import numpy as np

from chirpforge.arrays import Complexes, Integers
from chirpforge.design.bank import FilterBank
from chirpforge.design.chisq import chain_projections
from chirpforge.design.context import DesignContext
from chirpforge.design.whitening.whitener import gate_for
from chirpforge.design_record import Design
from chirpforge.fixed.core import to_words
from chirpforge.fixed.scales import LOUDEST_SNR
from chirpforge.fixed.triggering import ROW_FRAC_BITS, Triggering, threshold_word
from chirpforge.parallel import Workers
from chirpforge.progress import bar


def armed(design: Design, context: DesignContext, workers: Workers) -> Design:
    spec, core = design.spec, design.core
    loudest = LOUDEST_SNR * float(design.metrics.peak_amplitude.max())
    gate = gate_for(loudest if spec.core.gate else None, core.rate_plan.sample_rate)
    triggering = Triggering(
        threshold_word(spec.triggers.threshold, core.widths.snr_bits, core.snr_frac_bits),
        max(1, int(spec.triggers.window_ms * core.rate_plan.output_rate / 1000)),
        consistency_rows(design, context, workers),
    )
    conditioning = core.conditioning and replace(core.conditioning, gate=gate)
    return replace(
        design,
        whitener=replace(design.whitener, gate=gate),
        core=replace(core, triggering=triggering, conditioning=conditioning),
    )


def consistency_rows(design: Design, context: DesignContext, workers: Workers) -> Integers:
    """A chain's templates share the rows of the one whose match is their median."""
    core, match = design.core, design.metrics.match_float
    ranked = [family[np.argsort(match[family])] for family in design.bank.families()]
    chosen = [family[[len(family) // 2]] for family in ranked]
    jobs = [(context.subset(one), core.subset(one).rounded) for one in chosen]
    rows = np.zeros_like(core.triggering.rows)
    with bar("making chi-squared tests", len(jobs), "chain") as progress:
        for chain, found in workers(_rows, jobs):
            rows[chain] = to_words(found, ROW_FRAC_BITS)
            progress.update()
    return rows


def _rows(context: DesignContext, bank: FilterBank) -> Complexes:
    (index,) = context.templates
    return chain_projections(bank, 0, context.target(index))
