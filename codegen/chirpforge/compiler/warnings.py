"""Warnings about a design that meets its spec, but may not be what the user expects."""

from collections.abc import Mapping, Sequence

from chirpforge.design.bank import FilterBank
from chirpforge.design.context import DesignContext
from chirpforge.design.response.score import Score
from chirpforge.design_record import TemplateMetrics
from chirpforge.physics.waveform import Template
from chirpforge.progress import log

_PEAK_TOLERANCE = 0.003  # This is in seconds.
_WANDER_TOLERANCE = 0.00075  # With half an output sample at the default rate, this makes 1 ms.
_GOOD_SHARE = 0.99
_HEAVIEST_INSPIRAL = 12  # Above this total in solar masses, ground-based detectors see the merger.
_LONGER_LATENCIES_MS = (0, 20, 50, 100, 200, 500, 1000, 2000)


def warn_of_latency(context: DesignContext, scores: Mapping[int, Score]) -> None:
    index = min(scores, key=lambda i: scores[i].latency_share)
    share, latency_ms = scores[index].latency_share, context.spec.filters.latency_ms
    if share >= _GOOD_SHARE:
        return
    arrival, options = context.target(index).ideal, []
    for milliseconds in (ms for ms in _LONGER_LATENCIES_MS if ms > latency_ms):
        later = arrival.by(milliseconds / 1000)
        options.append(f"{later:.3f} at {milliseconds} ms")
        if later >= _GOOD_SHARE:
            break
    log.warning(
        "the latency share of template %d (%s) is %.3f: no filter can have more of its SNR by "
        "%g ms. A longer filters.latency_ms would give %s",
        *(index, context.templates[index], share, latency_ms),
        ", ".join(options) or "little more",
    )


def warn_of_missing_merger(templates: Sequence[Template]) -> None:
    inspirals = [each for each in templates if each.is_taylorf2]
    template = max(inspirals, key=lambda each: each.total_seconds, default=None)
    if template and template.mass1 + template.mass2 > _HEAVIEST_INSPIRAL:
        log.warning(
            "%s stops at %.0f Hz, before the merger, so it misses SNR that a real signal has. For "
            "binaries above %d solar masses, use a bank.waveform such as IMRPhenomD",
            *(template, template.final_frequency, _HEAVIEST_INSPIRAL),
        )


def warn_of_idle_tables(bank: FilterBank) -> None:
    if bank.screen:
        if len(bank.screen.leaders) == 0:
            log.warning(
                "a screen would not help any template, so all are searched exhaustively. It needs "
                "many templates, with most of their SNR a tenth of a second or more before it is "
                "due, a triggers.threshold well above the noise, and a filters.output_rate of "
                "256 or more"
            )
    elif bank.mapping.shares_chains and len(bank.chains) == bank.templates:
        log.warning(
            "no two templates are near enough to share a chain at this filters.match, so "
            "filters.interpolate only adds cost"
        )


def warn_of_rounding(metrics: TemplateMetrics, max_loss: float) -> None:
    if (loss := (metrics.match_float - metrics.match_fixed).max()) > max_loss:
        log.warning("the given word lengths lose %.2g, over fixed.max_loss", loss)


def warn_of_timing(context: DesignContext, scores: Mapping[int, Score]) -> None:
    index = max(scores, key=lambda i: abs(scores[i].peak_time))
    if abs(offset := scores[index].peak_time) > _PEAK_TOLERANCE:
        log.warning(
            "the SNR of template %d (%s) has a broad peak, whose top lies %+.0f ms from "
            "where it is due. Its time_offset allows for that, but its times are imprecise, and it "
            "may show more SNR than the match says",
            *(index, context.templates[index], 1000 * offset),
        )
        return
    wander = {index: score.peak_wander for index, score in scores.items()}
    if count := sum(each > _WANDER_TOLERANCE for each in wander.values()):
        index = max(wander, key=lambda i: wander[i])
        log.warning(
            "the SNR of template %d (%s) has a broad peak, so a signal's phase can move its time "
            "by %.1f ms%s. A higher filters.match lessens that",
            *(index, context.templates[index], 1000 * wander[index]),
            f". It is the worst of {count} such templates" * (count > 1),
        )
