"""Plots the recomputed results, with a panel for each detector. Crosses mark published values."""

import io
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from chirpforge.reproduction import costs
from chirpforge.reproduction.compare import compare
from chirpforge.reproduction.edges import band_metrics
from chirpforge.reproduction.published import BANK_MATCH, F_MAX, PUBLISHED, SCALING_ANCHOR
from chirpforge.reproduction.recompute import Recomputed

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SUMMARY = {
    "duration, s": "duration",
    "templates at 0.98, by the metric": "templates by the metric",
    "IIR filters": "IIR filters",
    "worst-phase match": "worst-phase match",
    "complex match, by the printed damping": "match, printed damping",
    "IIR MFLOPS": "IIR cost",
    "FIR MFLOPS": "FIR cost",
    "fine spacing": "fine spacing",
    "coarse spacing": "coarse spacing",
    "fine templates": "fine templates",
    "coarse templates": "coarse templates",
    "total MFLOPS": "total cost",
    "total MFLOPS a template": "cost a template",
}


def _mark_published(axes: "Axes", x: Sequence[float], y: Sequence[float]) -> None:
    axes.plot(x, y, "kx", label="published", zorder=3)


def _summary(axes: "Axes", result: Recomputed) -> None:
    figures = {figure.name: figure for figure in compare(result)}
    for name, label in reversed(_SUMMARY.items()):
        figure = figures[name]
        assert figure.published is not None
        style, kind = (
            ("C3s", "differs by an error in the paper") if figure.note else ("C0o", "agrees")
        )
        axes.plot(figure.recomputed / figure.published, label, style, label=kind)
    axes.axvline(1, color="grey", linewidth=1)
    axes.set(xlabel="recomputed / published", xlim=(0.6, 1.1))


def _octaves(axes: "Axes", result: Recomputed) -> None:
    paper, octaves = result.published, result.octaves
    axes.loglog(octaves.rate, octaves.fir_taps, "C3o--", label="FIR taps", mfc="none")
    axes.loglog(octaves.rate, octaves.iir_filters, "C0o--", label="IIR filters", mfc="none")
    axes.loglog(octaves.rate, octaves.fir_cost, "C3s-", label="FIR MFLOPS", mfc="none")
    axes.loglog(octaves.rate, octaves.iir_cost, "C0s-", label="IIR MFLOPS", mfc="none")
    for printed in paper.fir_taps, paper.iir_filters, paper.fir_costs, paper.iir_costs:
        _mark_published(axes, octaves.rate.tolist(), printed)
    axes.set_xscale("log", base=2)
    axes.set(xlabel="sample rate (Hz)", ylabel="count, or cost")


def _scaling(axes: "Axes", result: Recomputed) -> None:
    """Plot cost against f_min. The chain is cut short to give the cost from each higher f_min."""
    starts = np.geomspace(result.published.f_min, 100, 12)
    cut = [costs.octaves(result.filter_frequencies, f) for f in [SCALING_ANCHOR, *starts]]
    line = np.geomspace(1, 100, 50)
    for kind, colour, law, (anchor, *totals) in [
        ("FIR", "C3", costs.fir_law, [octaves.fir_cost.sum() for octaves in cut]),
        ("IIR", "C0", costs.iir_law, [octaves.iir_cost.sum() for octaves in cut]),
    ]:
        axes.loglog(starts, totals, f"{colour}.", label=kind)
        scaled = [anchor * law(f) / law(SCALING_ANCHOR) for f in line]
        axes.loglog(line, scaled, f"{colour}--", linewidth=1, label=f"{kind} scaling law")
    for paper in PUBLISHED.values():
        _mark_published(axes, [paper.f_min] * 2, [paper.fir_cost, paper.iir_cost])
    axes.set(xlabel="$f_{min}$ (Hz)", ylabel="MFLOPS a template")


def _spacing(axes: "Axes", result: Recomputed) -> None:
    paper = result.published
    for curve, style, label in [
        (result.waveform, "k-", "exact template"),
        (result.fine, "C3-", "chain"),
        (result.coarse, "C0-", "groups, published edges"),
        (result.coarse_at_best_edges, "C0:", "groups, recomputed edges"),
    ]:
        shown = curve.offsets >= 0
        axes.plot(curve.offsets[shown], curve.matches[shown], style, label=label)
    _mark_published(axes, [paper.fine_spacing, paper.coarse_spacing], [BANK_MATCH] * 2)
    axes.set_xscale("symlog", linthresh=paper.fine_spacing / 4, linscale=0.3)
    axes.set(xlabel=r"$\Delta A$ (s$^{-5/3}$)", ylabel="worst-phase match", ylim=(0.96, 1.002))
    axes.set_xlim(0, 1.5 * paper.coarse_spacing)
    axes.set_xticks([0, *(10**n for n in range(2, 5) if 1 < 4 * 10**n / paper.fine_spacing < 200)])


def _edges(axes: "Axes", result: Recomputed) -> None:
    paper = result.published
    least = band_metrics(result.detector, result.edges).sum()
    for edges, colour, label in [
        (np.array(paper.edges), "k", "published edges"),
        (result.edges, "C0", "recomputed edges"),
    ]:
        parts = band_metrics(result.detector, edges) / least
        axes.stairs(parts, [paper.f_min, *edges, F_MAX], color=colour, label=label, baseline=None)
    axes.set(xscale="log", yscale="log", xlabel="frequency (Hz)")
    axes.set(ylabel="band's mismatch / least total")


def _latency(axes: "Axes", result: Recomputed) -> None:
    f_min, latency = result.published.f_min, np.geomspace(0.1, 1e5, 100)
    axes.loglog(latency, [costs.fft_cost(seconds, f_min) for seconds in latency], "k", label="FFT")
    for cost, colour, label in [
        (costs.single_rate_cost(len(result.filter_frequencies)), "C3", "IIR at one rate"),
        (result.octaves.iir_cost.sum(), "C0", "multirate IIR"),
    ]:
        axes.axhline(cost, color=colour, label=label)
        axes.axvline(costs.break_even_latency(cost, f_min), color=colour, linestyle=":")
    axes.set(xlabel="the FFT's latency (s)", ylabel="MFLOPS a template")


PLOTS: dict[str, Callable[["Axes", Recomputed], None]] = {
    "summary": _summary,
    "octaves": _octaves,
    "scaling": _scaling,
    "spacing": _spacing,
    "edges": _edges,
    "latency": _latency,
}


def plot(name: str, results: Sequence[Recomputed]) -> bytes:
    """Return the plot with this name in `PLOTS`, as the bytes of a PNG file."""
    from matplotlib.figure import Figure  # It is slow to import.

    figure = Figure(figsize=(max(8.0, 3.2 * len(results)), 3.6), dpi=100, layout="constrained")
    panels = figure.subplots(1, len(results), sharey=True, squeeze=False)[0]
    for axes, result in zip(panels, results, strict=True):
        PLOTS[name](axes, result)
        axes.set_title(result.published.title)
        axes.grid(alpha=0.3)
        axes.label_outer()
    handles, labels = panels[0].get_legend_handles_labels()
    unique = dict(zip(labels, handles, strict=True))
    figure.legend(unique.values(), unique.keys(), loc="outside lower center", ncols=5, fontsize=8)
    image = io.BytesIO()
    figure.savefig(image, format="png")
    return image.getvalue()
