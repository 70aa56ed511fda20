"""From a checked spec to a blueprint that meets it."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from threadpoolctl import threadpool_limits

from chirpforge.arrays import Reals
from chirpforge.blueprint import Blueprint, Figures
from chirpforge.design.bank import Chain, FilterBank
from chirpforge.design.fit import fit_chain
from chirpforge.design.paper import paper_chain
from chirpforge.design.rates import ladder_for
from chirpforge.design.score import Score, Scorer
from chirpforge.design.target import Target, make_target
from chirpforge.design.track import peak_amplitude
from chirpforge.design.whitener import design_whitener
from chirpforge.errors import CheckError, InputError
from chirpforge.fixed.core import Core, Widths
from chirpforge.fixed.error import error_budget
from chirpforge.fixed.quantise import quantise
from chirpforge.fixed.widths import choose_widths
from chirpforge.physics.noise import Detector, find_curve_name
from chirpforge.progress import bar, log
from chirpforge.spec import Spec

_ATTEMPTS = 4
_MOST_EXTRA_BITS = 8
_PEAK_TOLERANCE = 0.003  # seconds
_GOOD_SHARE = 0.99
_LEAST_SHARE = 1e-2
_LONGER_LATENCIES_MS = (0, 20, 50, 100, 200, 500, 1000, 2000)


@dataclass(frozen=True)
class _Designed:
    """One template's chain, and the facts about it that outlive its target."""

    chain: Chain
    score: Score
    peak_amplitude: float
    whitener_limit: float
    later_shares: dict[int, float]  # by latency in ms


def design(spec: Spec, detector: Detector) -> Blueprint:
    # One thread is faster on matrices this small, and gives the same result on any core count.
    with threadpool_limits(1):
        return _Designer(spec, detector).blueprint()


class _Designer:
    def __init__(self, spec: Spec, detector: Detector) -> None:
        self._spec, self._detector, self._templates = spec, detector, spec.templates
        self._whitener = design_whitener(detector)
        self._ladder = ladder_for(detector.sample_rate, spec.output_rate, detector.f_low)
        self._latency = math.floor(spec.filters.latency_ms * detector.sample_rate / 1000 + 1e-9)
        self._scorer = lru_cache(maxsize=1)(self._new_scorer)  # a target can take 100 MB

    def blueprint(self) -> Blueprint:
        spec = self._spec
        # The paper's recipe takes no target.
        wanted = spec.filters.match if spec.filters.method == "fit" else -math.inf
        margin = min(spec.fixed.max_loss, self._spare_match())
        margins = dict.fromkeys(range(len(self._templates)), margin)
        designed: dict[int, _Designed] = {}
        for _ in range(_ATTEMPTS):
            with bar("designing chains", len(margins), "chain") as progress:
                for index, margin in margins.items():
                    result = self._design(index, min(1.0, wanted + margin))
                    if result.score.match() < wanted:
                        raise CheckError(self._filters_fall_short(index, result))
                    designed[index] = result
                    progress.update()
            results = list(designed.values())
            bank = self._bank(results)
            core, fixed = self._quantise(bank, results)
            loss = np.array([result.score.match() for result in results]) - fixed
            short = np.flatnonzero(fixed < wanted).tolist()
            if not short:
                self._warn_of_latency(results)
                self._warn_of_timing(results)
                if loss.max() > spec.fixed.max_loss:
                    log.warning("the given word lengths lose %.2g, over fixed.max_loss", loss.max())
                return self._assemble(bank, core, results, fixed)
            # Rounding took more than was set aside for it, so ask more of those chains.
            margins = {index: max(1.2 * loss[index], 2 * margins.get(index, 0)) for index in short}
            if wanted + loss[short].max() >= 1:
                break
        worst = int(np.argmin(fixed))
        raise CheckError(
            f"{self._out_of_reach(worst, fixed[worst])} The word lengths limit it: with "
            f"{core.widths}, rounding loses {loss[worst]:.2g}. Lengthen the words in [fixed], or "
            "leave them out to have them chosen."
        )

    def _new_scorer(self, index: int) -> tuple[Target, Scorer]:
        template = self._templates[index]
        try:
            target = make_target(template, self._detector, self._whitener, self._latency)
        except InputError as error:
            raise InputError(f"bank.templates[{index}]: {error}") from None
        if target.latency_share < _LEAST_SHARE:
            raise InputError(
                f"filters.latency_ms: under {_LEAST_SHARE:.0%} of the SNR of bank.templates"
                f"[{index}] ({template}) has arrived by {self._spec.filters.latency_ms:g} ms"
            )
        return target, Scorer(target, self._ladder)

    def _design(self, index: int, goal: float) -> _Designed:
        target, scorer = self._scorer(index)
        if self._spec.filters.method == "paper":
            curve = find_curve_name(self._spec.detector.psd or "")
            chain = paper_chain(target, self._ladder, curve)
            score = scorer(chain)
        else:
            chain, score = fit_chain(target, self._ladder, scorer, goal)
        later = [ms for ms in _LONGER_LATENCIES_MS if ms > self._spec.filters.latency_ms]
        return _Designed(
            chain.scaled(score.normalisation),
            score,
            peak_amplitude(target),
            target.whitener_limit(),
            {ms: target.ideal.by(ms / 1000) for ms in later},
        )

    def _bank(self, results: list[_Designed]) -> FilterBank:
        slowest = max(self._ladder.output_level, *(int(r.chain.level.max()) for r in results))
        ladder = replace(self._ladder, levels=slowest + 1)
        return FilterBank(ladder, self._latency, tuple(result.chain for result in results))

    def _quantise(self, bank: FilterBank, results: list[_Designed]) -> tuple[Core, Reals]:
        """The core, and each template's match through it."""
        wanted = self._spec.fixed
        peak = max(result.peak_amplitude for result in results)
        floats = np.array([result.score.match() for result in results])
        allowed = min(wanted.max_loss, self._spare_match())
        tried: dict[Widths, tuple[float, Core, Reals]] = {}
        for extra_bits in range(_MOST_EXTRA_BITS):
            widths = choose_widths(bank, wanted, peak, allowed / 4**extra_bits)
            if widths in tried:
                continue
            core = quantise(bank, widths, peak)
            fixed = self._fixed_matches(bank, core)
            # Rounding can also gain a little match by luck. Words that short are no better.
            change = float(np.max(np.abs(floats - fixed)))
            if change <= allowed:
                return core, fixed
            tried[widths] = change, core, fixed
        # Something else sets the loss, so take the shortest words that do nearly as well as any.
        least = min(change for change, _, _ in tried.values())
        _, core, fixed = next(entry for entry in tried.values() if entry[0] <= 1.5 * least)
        given = wanted.coefficient_bits or wanted.state_bits or wanted.input_bits
        if not given and np.max(floats - fixed) > wanted.max_loss:
            raise CheckError(
                f"fixed.max_loss = {wanted.max_loss:g} is out of reach: the best found loses "
                f"{np.max(floats - fixed):.2g}, with {core.widths}, and longer words do no better"
            )
        return core, fixed

    def _spare_match(self) -> float:
        """The most that rounding should take. Making up for more costs many filters."""
        filters = self._spec.filters
        return max(1e-9, (1 - filters.match) / 4) if filters.method == "fit" else math.inf

    def _fixed_matches(self, bank: FilterBank, core: Core) -> Reals:
        matches = []
        with bar("scoring the rounded chains", core.templates, "chain") as progress:
            for index in range(core.templates):
                score = self._scorer(index)[1](core.rounded.chains[index])
                matches.append(score.match(error_budget(bank, core, index).added_noise))
                progress.update()
        return np.array(matches)

    def _assemble(
        self, bank: FilterBank, core: Core, results: list[_Designed], fixed: Reals
    ) -> Blueprint:
        figures = Figures(
            match_float=np.array([r.score.match() for r in results]),
            match_fixed=fixed,
            latency_share=np.array([r.score.latency_share for r in results]),
            output_rate_loss=np.array([r.score.output_rate_loss for r in results]),
            peak_amplitude=np.array([r.peak_amplitude for r in results]),
        )
        return Blueprint(
            self._spec, self._detector, self._whitener, self._templates, bank, core, figures
        )

    def _warn_of_latency(self, results: list[_Designed]) -> None:
        index = min(range(len(results)), key=lambda i: results[i].score.latency_share)
        share = results[index].score.latency_share
        if share >= _GOOD_SHARE:
            return
        options = []
        for milliseconds, later in results[index].later_shares.items():
            options.append(f"{later:.3f} at {milliseconds} ms")
            if later >= _GOOD_SHARE:
                break
        log.warning(
            "the latency share of template %d (%s) is %.3f: no filter can have more of its SNR by "
            "%g ms. A longer filters.latency_ms would give %s",
            *(index, self._templates[index], share, self._spec.filters.latency_ms),
            ", ".join(options) or "little more",
        )

    def _warn_of_timing(self, results: list[_Designed]) -> None:
        index = max(range(len(results)), key=lambda i: abs(results[i].score.peak_time))
        if abs(offset := results[index].score.peak_time) > _PEAK_TOLERANCE:
            log.warning(
                "the SNR of template %d (%s) has a broad peak, whose top lies %+.0f ms from "
                "coalescence. Peak times will be off by that much, and may show more SNR than the "
                "match says",
                *(index, self._templates[index], 1000 * offset),
            )

    def _out_of_reach(self, index: int, best: float) -> str:
        return (
            f"filters.match = {self._spec.filters.match:g} is out of reach for bank.templates"
            f"[{index}] ({self._templates[index]}): the best match found is {best:.5f}."
        )

    def _filters_fall_short(self, index: int, result: _Designed) -> str:
        best, whitener = result.score.match(), 1 - result.whitener_limit
        resampling = result.score.resampling_loss
        causes = {
            "The causal whitener limits it, as its high-pass delays part of the signal: raise "
            "filters.latency_ms.": whitener,
            f"Resampling limits it: it loses up to {resampling:.2g}.": resampling,
            f"The number of filters limits it: the search gave up at {len(result.chain)}.": (
                1 - best - whitener - resampling
            ),
        }
        cause = max(causes, key=lambda text: causes[text])
        return f"{self._out_of_reach(index, best)} {cause} Or lower filters.match."
