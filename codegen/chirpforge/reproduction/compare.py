"""Sets published figures beside recomputed ones, each with limits or with a reason to differ."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from chirpforge.reproduction import costs, notes
from chirpforge.reproduction.edges import metric_ratio
from chirpforge.reproduction.misprints import filters_by_interval_end
from chirpforge.reproduction.published import (
    BANK_MATCH,
    CHAIN_MATCH,
    MASS,
    MASS_RANGE,
    METRIC_BANK_MATCH,
    SCALING_ANCHOR,
)
from chirpforge.reproduction.recompute import Recomputed, metric_spacing
from chirpforge.reproduction.setting import duration, parameter

_TOLERANCE = 0.05  # This is relative, and wide because many figures are printed to two digits.
_FILTER_TOLERANCE = 0.01
_MIN_RATIO = {"iligo": 24.0}
_COST_ROUNDING = 0.005  # The table of IIR costs by octave is rounded to within this many MFLOPS.
_SPAN = parameter(MASS_RANGE[0]) - parameter(MASS_RANGE[1])  # This is the bank's range of A.


@dataclass(frozen=True, kw_only=True)
class PaperFigure:
    """One number from the paper, beside its recomputed value.

    `least` and `most` are the limits on the recomputed value, and `passed` says whether it is
    within them. A figure that is known to differ has a `note` that says why. `published` is None
    where the paper prints no number.
    """

    detector: str
    topic: str
    name: str
    published: float | None
    recomputed: float
    least: float | None
    most: float | None
    passed: bool
    note: str | None


@dataclass(frozen=True)
class _Row:
    """One comparison, before it is judged against its limits."""

    name: str
    published: float | None
    recomputed: float
    note: str | None = None
    limits: tuple[float | None, float | None] | None = None  # These replace _TOLERANCE.


def compare(result: Recomputed) -> list[PaperFigure]:
    """Return every figure for one detector, in order of topic."""
    topics = {
        "signals and banks": _signals,
        "chain": _chain,
        "octaves": _octaves,
        "scaling": _scaling,
        "band edges": _edges,
        "spacings": _spacings,
        "whole bank": _totals,
        "FFT against IIR": _latency,
    }
    curve = result.published.curve
    return [_judged(curve, topic, row) for topic, rows in topics.items() for row in rows(result)]


def _judged(detector: str, topic: str, row: _Row) -> PaperFigure:
    """Check a row against its limits. A published value with no limits or note gets _TOLERANCE."""
    least, most = row.limits or (None, None)
    if row.published is not None and not (row.limits or row.note):
        least, most = _around(row.published, _TOLERANCE * row.published)
    value = float(row.recomputed)
    return PaperFigure(
        detector=detector,
        topic=topic,
        name=row.name,
        published=row.published,
        recomputed=value,
        least=least,
        most=most,
        passed=(least is None or value >= least) and (most is None or value <= most),
        note=row.note,
    )


def _around(value: float, margin: float) -> tuple[float, float]:
    return value - margin, value + margin


def _templates(spacing: float) -> int:
    """Return the number of templates that cover the bank's range at this spacing."""
    return math.ceil(_SPAN / (2 * spacing))


def _for_et(result: Recomputed, note: str) -> str | None:
    """Return the note if the detector is the Einstein Telescope, or else None."""
    return note if result.published.curve == "et-b" else None


def _signals(result: Recomputed) -> Iterator[_Row]:
    paper = result.published
    seconds = duration(MASS, paper.f_min)
    yield _Row("duration, s", paper.duration, seconds)
    yield _Row("cycles", paper.cycles, 8 / 5 * paper.f_min * seconds)
    for match, printed in (METRIC_BANK_MATCH, paper.metric_templates), (BANK_MATCH, None):
        templates = _templates(metric_spacing(result.detector, match))
        yield _Row(f"templates at {match}, by the metric", printed, templates)


def _chain(result: Recomputed) -> Iterator[_Row]:
    paper, octaves = result.published, result.octaves
    filters = sum(paper.iir_filters)
    limits = _around(filters, _FILTER_TOLERANCE * filters)
    yield _Row("IIR filters", filters, len(result.filter_frequencies), limits=limits)
    by_end = filters_by_interval_end(paper.f_min)
    yield _Row("IIR filters, by the printed intervals", filters, by_end, notes.INTERVALS)
    yield _Row("IIR MFLOPS", paper.iir_cost, octaves.iir_cost.sum())
    yield _Row("FIR taps", sum(paper.fir_taps), octaves.fir_taps.sum())
    yield _Row("FIR MFLOPS", paper.fir_cost, octaves.fir_cost.sum())
    yield _Row("worst-phase match", CHAIN_MATCH, result.worst_phase_match, limits=(CHAIN_MATCH, 1))
    yield _Row("complex match", CHAIN_MATCH, result.complex_match, limits=(CHAIN_MATCH, 1))
    damped = result.printed_damping_match
    yield _Row("complex match, by the printed damping", CHAIN_MATCH, damped, notes.DAMPING)
    yield _Row("match as built, with resampling", None, result.built_match, notes.AS_BUILT)


def _octaves(result: Recomputed) -> Iterator[_Row]:
    paper, octaves = result.published, result.octaves
    # The fastest rate comes first, since all the detectors have it.
    rates = list(enumerate(octaves.rate.astype(int).tolist()))[::-1]
    for index, rate in rates:
        printed, count = paper.iir_filters[index], octaves.iir_filters[index]
        yield _Row(f"IIR filters at {rate} Hz", printed, count, limits=_around(printed, 1))
    for index, rate in rates:
        cost = paper.iir_costs[index]
        # The cost may differ by that of one filter.
        limits = _around(cost, costs.PER_IIR_UPDATE * rate + _COST_ROUNDING)
        yield _Row(f"IIR MFLOPS at {rate} Hz", cost, octaves.iir_cost[index], limits=limits)
    for index, rate in rates:
        note = _for_et(result, notes.TOP_TAPS) if index == len(rates) - 1 else None
        taps = round(octaves.fir_taps[index])
        yield _Row(f"FIR taps at {rate} Hz", paper.fir_taps[index], taps, note)
    for index, rate in rates:
        yield _Row(f"FIR MFLOPS at {rate} Hz", paper.fir_costs[index], octaves.fir_cost[index])


def _scaling(result: Recomputed) -> Iterator[_Row]:
    """Yield the costs that the scaling laws predict. The paper gives these only in a plot."""
    f_min, anchor = result.published.f_min, costs.octaves(result.filter_frequencies, SCALING_ANCHOR)
    for kind, law, cost in [
        ("IIR", costs.iir_law, anchor.iir_cost),
        ("FIR", costs.fir_law, anchor.fir_cost),
    ]:
        scaled = cost.sum() * law(f_min) / law(SCALING_ANCHOR)
        yield _Row(f"{kind} MFLOPS, scaled from {SCALING_ANCHOR:g} Hz", None, scaled)


def _edges(result: Recomputed) -> Iterator[_Row]:
    paper = result.published
    yield _Row("groups", paper.groups, result.groups, limits=_around(paper.groups, 0))
    for number, (printed, best) in enumerate(zip(paper.edges, result.edges, strict=True), 1):
        top = paper.curve == "aligo" and printed in paper.edges[-2:]
        note = notes.TOP_EDGES if top else _for_et(result, notes.ET_EDGES)
        yield _Row(f"edge {number}, Hz", printed, best, note)


def _spacings(result: Recomputed) -> Iterator[_Row]:
    paper, fine = result.published, result.fine.spacing
    yield _Row("spacing of exact templates", paper.waveform_spacing, result.waveform.spacing)
    yield _Row("fine spacing", paper.fine_spacing, fine)
    yield _Row("coarse spacing", paper.coarse_spacing, result.coarse.spacing)
    ratio, least = paper.coarse_spacing / paper.fine_spacing, _MIN_RATIO.get(paper.curve)
    limits, note = (least, None) if least else None, _for_et(result, notes.ET_EDGES)
    yield _Row("ratio with filters", ratio, result.coarse.spacing / fine, limits=limits)
    best = result.coarse_at_best_edges.spacing / fine
    yield _Row("ratio with filters, recomputed edges", ratio, best, note, limits)
    if result.built_ratio is not None:
        yield _Row("ratio as built, at one rate", ratio, result.built_ratio, notes.AS_BUILT, limits)
    at_printed = metric_ratio(result.detector, np.array(paper.edges))
    yield _Row("ratio by the metric", paper.metric_ratio, at_printed, note)
    at_best = metric_ratio(result.detector, result.edges)
    yield _Row("ratio by the metric, recomputed edges", paper.metric_ratio, at_best, note)


def _totals(result: Recomputed) -> Iterator[_Row]:
    paper, chain_cost = result.published, result.octaves.iir_cost.sum()
    fine, coarse = _templates(result.fine.spacing), _templates(result.coarse.spacing)
    each = costs.recombination_cost(np.array(paper.edges))
    filtering, recombining = coarse * chain_cost, (fine - coarse) * each
    total = filtering + recombining
    for name, printed, value in [
        ("span of A", 2 * paper.fine_spacing * paper.fine_templates, _SPAN),
        ("fine templates", paper.fine_templates, fine),
        ("coarse templates", paper.coarse_templates, coarse),
        ("fine, at the published spacing", paper.fine_templates, _templates(paper.fine_spacing)),
        (
            "coarse, at the published spacing",
            paper.coarse_templates,
            _templates(paper.coarse_spacing),
        ),
        ("filtering MFLOPS", paper.total_filter_cost, filtering),
        ("recombination MFLOPS", paper.total_recombination_cost, recombining),
        ("total MFLOPS", paper.total_cost, total),
    ]:
        yield _Row(name, printed, value, notes.SPAN)
    note = notes.GROUP_RATES if paper.curve in ("iligo", "et-b") else None
    yield _Row("recombination MFLOPS a template", paper.recombination_cost, each, note)
    cost = total / fine
    yield _Row("total MFLOPS a template", paper.total_cost / paper.fine_templates, cost, note)
    yield _Row("cost over that without interpolation", paper.cost_share, cost / chain_cost, note)


def _latency(result: Recomputed) -> Iterator[_Row]:
    """Yield the latencies below which IIR filters are cheaper than FFTs.

    The paper gives these only in a plot, and as a few hundred or a few thousand seconds.
    """
    single = costs.single_rate_cost(len(result.filter_frequencies))
    for kind, cost in ("multirate", result.octaves.iir_cost.sum()), ("single-rate", single):
        latency = costs.break_even_latency(cost, result.published.f_min)
        yield _Row(f"break-even latency, {kind}, s", None, latency)
