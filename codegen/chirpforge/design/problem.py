"""What all the chains of one design share, and the design of one chain."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from chirpforge.design.balance import Grouper
from chirpforge.design.bank import Chain
from chirpforge.design.fit import fit_chain
from chirpforge.design.paper import paper_chain
from chirpforge.design.rates import Ladder
from chirpforge.design.score import Score, Scorer
from chirpforge.design.target import Target, Targets
from chirpforge.design.track import peak_amplitude
from chirpforge.design.whitener import Whitener
from chirpforge.errors import CheckError, InputError
from chirpforge.physics.noise import Detector, find_curve_name
from chirpforge.physics.waveform import Template
from chirpforge.spec import Spec

_LEAST_SHARE = 1e-2


@dataclass(frozen=True)
class Outcome:
    """What the float filters make of one template."""

    score: Score
    peak_amplitude: float


@dataclass(frozen=True)
class Problem:
    spec: Spec
    detector: Detector
    whitener: Whitener
    ladder: Ladder
    latency: int  # input samples
    templates: tuple[Template, ...]

    @property
    def least_match(self) -> float:
        """What a template's own chain must reach. The paper's recipe takes no target."""
        return self.spec.filters.match if self.spec.filters.method == "fit" else -math.inf

    def key(self, index: int) -> str:
        """A template as the user would look for it."""
        return f"bank.templates[{index}]" if self.spec.bank.templates else f"template {index}"

    def targets(self, indices: Iterable[int]) -> Targets:
        """One grid for these templates."""
        f_low = self.detector.f_low
        longest = max((self.templates[i] for i in indices), key=lambda t: t.duration_bound(f_low))
        return Targets(longest, self.detector, self.whitener, self.latency)

    def target(self, index: int, targets: Targets | None = None) -> Target:
        template = self.templates[index]
        try:
            target = (targets or self.targets([index]))(template)
        except InputError as error:
            raise InputError(f"{self.key(index)}: {error}") from None
        if target.latency_share < _LEAST_SHARE:
            raise InputError(
                f"filters.latency_ms: under {_LEAST_SHARE:.0%} of the SNR of {self.key(index)} "
                f"({template}) has arrived by {self.spec.filters.latency_ms:g} ms"
            )
        return target

    def design_chain(
        self, index: int, goal: float, grouper: Grouper | None = None
    ) -> tuple[Chain, Outcome]:
        """A normalised chain that aims for `goal`, and reaches at least `least_match`."""
        target = self.target(index)
        scorer = Scorer(target, self.ladder)
        if self.spec.filters.method == "paper":
            chain = paper_chain(target, self.ladder, find_curve_name(self.spec.detector.psd or ""))
            score = scorer(chain)
        else:
            chain, score = fit_chain(target, self.ladder, scorer, min(1.0, goal), grouper)
        if score.match() < self.least_match:
            cause = _shortfall(len(chain), score, target)
            raise CheckError(f"{self.out_of_reach(index, score.match())} {cause}")
        return chain.scaled(score.normalisation), Outcome(score, peak_amplitude(target))

    def out_of_reach(self, index: int, best: float) -> str:
        return (
            f"filters.match = {self.spec.filters.match:g} is out of reach for {self.key(index)} "
            f"({self.templates[index]}): the best match found is {best:.5f}."
        )


def _shortfall(filters: int, score: Score, target: Target) -> str:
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
