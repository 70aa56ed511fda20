"""Charts each template's match, and how well the bank covers its range of masses and spins."""

from collections.abc import Sequence

import lal
import numpy as np

from chirpforge.arrays import Reals
from chirpforge.design_record import TemplateMetrics
from chirpforge.physics.banks.coverage import Coverage, SpinCoverage
from chirpforge.physics.banks.region import chirp_mass, effective_spin
from chirpforge.physics.waveform import Template
from chirpforge.report.chart import Axis, Chart, ChartSeries, rule


def match_charts(
    templates: Sequence[Template], metrics: TemplateMetrics, target: float | None
) -> list[Chart]:
    """Chart each template's match and latency share against its chirp mass."""
    mass = np.array([template.chirp_seconds for template in templates]) / lal.MTSUN_SI
    x = Axis.around("chirp mass (solar masses)", mass, 0.01 * mass.max())
    if mass.max() > 8 * mass.min():
        x = Axis(x.label, mass.min() / 1.1, mass.max() * 1.1, log=True)
    match = [ChartSeries("a template", mass, metrics.match_fixed, "built", "dots")]
    if target is not None:
        match.append(rule("filters.match", [x.low, x.high], [target, target]))
    share = [ChartSeries("a template", mass, metrics.latency_share, "built", "dots")]
    match_axis = Axis.around("fixed-point match", np.concatenate([s.y for s in match]), 0.002)
    share_axis = Axis.around("latency share", np.append(metrics.latency_share, [0.99, 1]), 0)
    return [
        Chart("Each template's match", x, match_axis, match),
        Chart("Each template's latency share", x, share_axis, share),
    ]


def coverage_charts(
    templates: Sequence[Template], coverage: Coverage, min_match: float
) -> list[Chart]:
    """Chart how well random signals overlap the bank, and where the poorly covered ones lie."""
    ranked = np.sort(coverage.match)
    below = 100 * np.arange(1, len(ranked) + 1) / len(ranked)
    spread = Chart(
        "Random signals, by their best overlap",
        Axis.around("best overlap with a template", np.append(ranked, [min_match, 1]), 0.002),
        Axis("cumulative share of signals (%)", 0, 102),
        [
            ChartSeries("signals", ranked, below, "built"),
            rule("min_match", [min_match, min_match], [0, 102]),
        ],
    )
    light, heavy = np.sort([[t.mass1, t.mass2] for t in templates], axis=1).T
    signals = np.sort([coverage.mass1, coverage.mass2], axis=0)
    missed = signals[:, coverage.match < min_match]
    series = [ChartSeries("a template", heavy, light, "built", "dots")]
    if missed.size:
        series.append(
            ChartSeries("a signal below min_match", missed[1], missed[0], "error", "dots")
        )
    x = Axis.around("heavier mass (solar masses)", np.append(heavy, signals[1]), 0.01)
    y = Axis.around("lighter mass (solar masses)", np.append(light, signals[0]), 0.01)
    charts = [spread, Chart("Where the templates lie", x, y, series)]
    if isinstance(coverage, SpinCoverage):
        charts.append(_spin_chart(templates, coverage, min_match))
    return charts


def _spin_chart(templates: Sequence[Template], coverage: SpinCoverage, min_match: float) -> Chart:
    """Chart the templates, and the poorly covered signals, by chirp mass and effective spin."""

    def placed(mass1: Reals, mass2: Reals, spin1z: Reals, spin2z: Reals) -> Reals:
        return np.stack([chirp_mass(mass1, mass2), effective_spin(mass1, mass2, spin1z, spin2z)])

    bank = placed(*np.array([(t.mass1, t.mass2, t.spin1z, t.spin2z) for t in templates]).T)
    signals = placed(coverage.mass1, coverage.mass2, coverage.spin1z, coverage.spin2z)
    missed = signals[:, coverage.match < min_match]
    series = [ChartSeries("a template", bank[0], bank[1], "built", "dots")]
    if missed.size:
        series.append(
            ChartSeries("a signal below min_match", missed[0], missed[1], "error", "dots")
        )
    x = Axis.around("chirp mass (solar masses)", np.append(bank[0], signals[0]), 0.01)
    y = Axis.around("effective spin", np.append(bank[1], signals[1]), 0.01)
    return Chart("The templates' spins", x, y, series)
