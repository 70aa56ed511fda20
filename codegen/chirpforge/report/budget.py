"""Where one template's SNR goes."""

from dataclasses import dataclass

import numpy as np

from chirpforge.design_record import Design
from chirpforge.report.response import Response, response_of


@dataclass(frozen=True)
class Budget:
    """The part of the SNR that each step keeps, or None where it does not apply or is unknown.

    Filters, resampling, interpolation and rounding multiply to the fixed-point match.
    """

    template: int
    reference: int  # the best matched of the templates that share its chain
    latency: float
    filters: float  # with resampling, if that is unknown
    resampling: float | None
    interpolation: float | None
    rounding: float
    output_rate: float
    spacing: float | None


def budget_of(design: Design, template: int, response: Response) -> Budget:
    """`response` is that template's."""
    metrics, bank = design.metrics, design.bank
    family = bank.families()[bank.chain_number(template)]
    reference = int(family[np.argmax(metrics.match_float[family])])
    own, best = map(float, metrics.match_float[[template, reference]])
    resampling = None
    if response.resampling_loss is not None:
        other = response if reference == template else response_of(design, reference)
        if other.resampling_loss is not None:
            resampling = 1 - response.resampling_loss
            own, best = own / resampling, best / (1 - other.resampling_loss)
    return Budget(
        template=template,
        reference=reference,
        latency=float(metrics.latency_share[template]),
        filters=best,
        resampling=resampling,
        interpolation=own / best if bank.recombination else None,
        rounding=float(metrics.match_fixed[template] / metrics.match_float[template]),
        output_rate=1 - float(metrics.output_rate_loss[template]),
        spacing=float(design.coverage.match.min()) if design.coverage else None,
    )
