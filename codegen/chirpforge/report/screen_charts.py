"""Charts a screened bank's chains, and what its screen costs in sensitivity."""

from dataclasses import dataclass

import lal
import numpy as np

from chirpforge.design.screening.dismissal import dismissal_at
from chirpforge.design.screening.screen import EXHAUSTIVE
from chirpforge.design_record import Design
from chirpforge.physics.banks.region import effective_spin
from chirpforge.report.chart import Axis, Chart, ChartSeries

_SNR_STEPS = 0, 0.5, 1, 1.5, 2.5  # The table shows triggers this far above the threshold.
_POINTS, _ABOVE = 80, 5.0  # The volume's integral takes this many SNRs, up to this far above.


@dataclass(frozen=True)
class ScreenReport:
    charts: list[Chart]
    dismissals: list[tuple[float, float]]  # Each is a trigger's SNR, and the share that is lost.
    volume_loss: float  # This share of the signals above the threshold is lost.


def screen_report(design: Design) -> ScreenReport:
    bank, screen, threshold = design.bank, design.bank.screen, design.spec.triggers.threshold
    assert screen
    mass = np.array([template.chirp_seconds for template in design.templates]) / lal.MTSUN_SI
    spin = effective_spin(
        *np.transpose([(t.mass1, t.mass2, t.spin1z, t.spin2z) for t in design.templates])
    )
    x, families = Axis.around("chirp mass (solar masses)", mass, 0.01 * mass.max()), bank.families()
    if mass.max() > 8 * mass.min():
        x = Axis(x.label, mass.min() / 1.1, mass.max() * 1.1, log=True)
    heads = np.array([family[np.argmax(design.metrics.match_float[family])] for family in families])
    screened, exhaustive = np.flatnonzero(screen.coarse != EXHAUSTIVE), screen.exhaustive
    kinds = [
        ChartSeries("a screened template", mass[screened], spin[screened], "ideal", "dots"),
        ChartSeries("an exhaustive template", mass[exhaustive], spin[exhaustive], "built", "dots"),
        ChartSeries("a chain's best template", mass[heads], spin[heads], "error", "dots"),
    ]
    dots = [series for series in kinds if len(series.x)]
    sizes = np.array([len(family) for family in families], np.float64)
    charts = [
        Chart("The bank and its chains", x, Axis.around("effective spin", spin, 0.1), dots),
        Chart(
            "The templates that each chain serves",
            x,
            Axis("templates", 0, 1.1 * sizes.max()),
            [ChartSeries("a chain", mass[heads], sizes, "built", "dots")],
        ),
    ]

    # Sources fill space evenly, so the number above an SNR falls as its cube.
    edges = threshold + _ABOVE * np.linspace(0, 1, _POINTS + 1) ** 2
    lost = dismissal_at(screen, threshold, (edges[1:] + edges[:-1]) / 2)
    listed = threshold + np.array(_SNR_STEPS)
    return ScreenReport(
        charts=charts,
        dismissals=list(zip(listed, dismissal_at(screen, threshold, listed), strict=True)),
        volume_loss=float(lost @ -np.diff((threshold / edges) ** 3)),
    )
