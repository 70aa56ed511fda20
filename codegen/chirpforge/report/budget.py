"""Breaks down the SNR that one template loses into the steps that lose it."""

from dataclasses import dataclass

import numpy as np

from chirpforge.design_record import Design
from chirpforge.report.response import Response, response_of


@dataclass(frozen=True)
class Budget:
    """The fraction of the SNR that each step keeps, or None if it does not apply or is unknown.

    The product of `filters`, `resampling`, `interpolation` and `rounding` is the fixed-point match.
    """

    template: int
    reference: int  # the best matched of the templates that share its chain
    latency: float
    filters: float  # This includes the resampling loss when `resampling` is None.
    resampling: float | None
    interpolation: float | None
    rounding: float
    output_rate: float
    spacing: float | None


def budget_of(design: Design, template: int, response: Response) -> Budget:
    """Return a template's budget. `response` must be the same template's."""
    metrics, bank = design.metrics, design.bank
    family = bank.families()[bank.chain_number(template)]
    reference = int(family[np.argmax(metrics.match_float[family])])
    match, reference_match = map(float, metrics.match_float[[template, reference]])
    resampling = None
    if response.resampling_loss is not None:
        reference_response = response if reference == template else response_of(design, reference)
        if reference_response.resampling_loss is not None:
            resampling = 1 - response.resampling_loss
            match, reference_match = (
                match / resampling,
                reference_match / (1 - reference_response.resampling_loss),
            )
    return Budget(
        template=template,
        reference=reference,
        latency=float(metrics.latency_share[template]),
        filters=reference_match,
        resampling=resampling,
        interpolation=match / reference_match if bank.mapping.shares_chains else None,
        rounding=float(metrics.match_fixed[template] / metrics.match_float[template]),
        output_rate=1 - float(metrics.output_rate_loss[template]),
        spacing=float(design.coverage.match.min()) if design.coverage else None,
    )
