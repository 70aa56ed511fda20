"""What all the chains of one design share, and the design of one chain."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from chirpforge.design.chain import Chain
from chirpforge.design.fitting.balance import Grouper
from chirpforge.design.fitting.fit import fit_chain
from chirpforge.design.fitting.paper import paper_chain
from chirpforge.design.rates import RatePlan
from chirpforge.design.response.score import Score, Scorer
from chirpforge.design.response.target import Target, Targets
from chirpforge.design.response.track import peak_amplitude
from chirpforge.design.whitening.whitener import Whitener
from chirpforge.errors import CheckError, InputError
from chirpforge.physics.banks.coverage import Coverage, measure_coverage
from chirpforge.physics.custom import CustomWaveform
from chirpforge.physics.noise import Detector, find_curve_name
from chirpforge.physics.waveform import Template
from chirpforge.spec import Spec

_MIN_SHARE = 1e-2


@dataclass(frozen=True)
class TemplateResult:
    """How well the float filters match one template, and how large its samples get."""

    score: Score
    peak_amplitude: float


@dataclass(frozen=True)
class DesignContext:
    spec: Spec
    detector: Detector
    whitener: Whitener
    rate_plan: RatePlan
    latency: int  # This is in input samples.
    templates: Mapping[int, Template]  # The keys are the templates' numbers in the whole bank.
    rows: tuple[int, ...] = ()  # In a trial on a few templates, these are their numbers instead.

    def subset(self, indices: Iterable[int]) -> "DesignContext":
        """Return only what a job on these templates needs, so that jobs stay small."""
        bank = self.spec.bank.model_copy(update={"templates": self.spec.bank.templates[:1]})
        templates = {int(index): self.templates[index] for index in indices}
        return replace(self, spec=self.spec.model_copy(update={"bank": bank}), templates=templates)

    def renumbered(self, indices: Iterable[int]) -> "DesignContext":
        """Return the context of these templates, numbered from zero. Errors keep their names."""
        chosen = [int(index) for index in indices]
        templates = {number: self.templates[index] for number, index in enumerate(chosen)}
        rows = tuple(self.rows[index] if self.rows else index for index in chosen)
        return replace(self.subset([]), templates=templates, rows=rows)

    def fingerprint(self) -> tuple[Any, ...]:
        """Return all that a chain depends on, which leaves out the templates' numbers."""
        band = self.detector.f_low, self.detector.f_high
        templates = [
            replace(t, waveform=t.waveform.fingerprint(t.parameters, (t.start(band[0]), band[1])))
            if isinstance(t.waveform, CustomWaveform)
            else t
            for t in self.templates.values()
        ]
        settings = self.spec.filters, self.spec.detector.psd
        return settings, self.detector, self.whitener, self.rate_plan, self.latency, templates

    @property
    def least_match(self) -> float:
        """The match that a chain must reach for the template that it is fitted to."""
        return self.spec.filters.match if self.spec.filters.method == "fit" else -math.inf

    @property
    def has_match_goal(self) -> bool:
        """Whether templates must reach filters.match. The paper's chains take no goal."""
        return self.spec.filters.method == "fit" or self.spec.filters.interpolate

    @property
    def rounding_allowance(self) -> float:
        """The most match that rounding should take. Making up for more costs many filters."""
        spare = max(1e-9, (1 - self.spec.filters.match) / 4) if self.has_match_goal else math.inf
        return min(self.spec.fixed.max_loss, spare)

    def key(self, index: int) -> str:
        """Name a template in the way that the user would look for it."""
        index = self.rows[index] if self.rows else index
        if self.spec.bank.file:
            return f"row {index} of {self.spec.bank.file}"
        return f"bank.templates[{index}]" if self.spec.bank.templates else f"template {index}"

    def targets(self, indices: Iterable[int]) -> Targets:
        """Return a maker of targets, on one frequency grid that suits all these templates."""
        templates = [self.templates[index] for index in indices]
        f_lower = min(template.f_lower for template in templates)
        from_the_lowest = (replace(template, f_lower=f_lower) for template in templates)
        longest = max(from_the_lowest, key=lambda t: t.duration_bound(self.detector.f_low))
        return Targets(longest, self.detector, self.whitener, self.latency)

    def target(self, index: int, targets: Targets | None = None) -> Target:
        template = self.templates[index]
        try:
            target = (targets or self.targets([index]))(template)
        except InputError as error:
            raise InputError(f"{self.key(index)}: {error}") from None
        if target.latency_share < _MIN_SHARE:
            raise InputError(
                f"filters.latency_ms: under {_MIN_SHARE:.0%} of the SNR of {self.key(index)} "
                f"({template}) has arrived by {self.spec.filters.latency_ms:g} ms"
            )
        return target

    def design_chain(
        self, index: int, goal: float, grouper: Grouper | None = None
    ) -> tuple[Chain, TemplateResult]:
        """Design a normalised chain that aims for `goal`, and reaches at least `least_match`."""
        target = self.target(index)
        scorer = Scorer(target, self.rate_plan)
        if self.spec.filters.method == "paper":
            chain = paper_chain(
                target, self.rate_plan, find_curve_name(self.spec.detector.psd or "")
            )
            score = scorer(chain)
        else:
            chain, score = fit_chain(target, self.rate_plan, scorer, min(1.0, goal), grouper)
        if score.match() < self.least_match:
            cause = _shortfall(len(chain), score, target)
            raise CheckError(f"{self.out_of_reach(index, score.match())} {cause}")
        return chain.scaled(score.normalisation), TemplateResult(score, peak_amplitude(target))

    def coverage(self) -> Coverage | None:
        """Measure how well the templates cover the spec's ranges, if it has any."""
        bank, templates = self.spec.bank, tuple(self.templates.values())
        if not bank.mass_range:
            return None
        ranges = bank.mass_range, bank.chirp_mass_range
        return measure_coverage(
            templates, *ranges, bank.min_match, self.detector, spin_range=bank.spin_range
        )

    def out_of_reach(self, index: int, best: float) -> str:
        return (
            f"filters.match = {self.spec.filters.match:g} is out of reach for {self.key(index)} "
            f"({self.templates[index]}): the best match found is {best:.5f}."
        )


def _shortfall(filters: int, score: Score, target: Target) -> str:
    """Name the main cause of a match that is too low, and its remedy."""
    whitener, resampling = 1 - target.whitener_limit(), score.resampling_loss
    causes = {
        "The causal whitener limits it, as its high-pass delays part of the signal: raise "
        "filters.latency_ms.": whitener,
        f"Resampling limits it: it loses up to {resampling:.2g}.": resampling,
        f"The number of filters limits it: the search gave up at {filters}.": (
            1 - score.match() - whitener - resampling
        ),
    }
    return f"{max(causes, key=lambda text: causes[text])} Or lower filters.match."
