"""A filter bank in floating point: its chains, and how templates are made from them."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from chirpforge.arrays import Complexes, Integers
from chirpforge.design.chain import Chain
from chirpforge.design.mapping import OneToOne, TemplateMapping
from chirpforge.design.rates import RatePlan
from chirpforge.design.screening.screen import Screen


@dataclass(frozen=True)
class FilterBank:
    """The filters that turn whitened samples of unit variance into each template's SNR."""

    rate_plan: RatePlan
    latency: int  # The SNR is due this many input samples after a signal's end.
    chains: tuple[Chain, ...]
    mapping: TemplateMapping = field(default_factory=OneToOne)
    screen: Screen | None = None  # Without it, every template is computed at every output sample.

    @cached_property
    def template_chains(self) -> Integers:
        """The number of each template's chain."""
        return self.mapping.template_chains(len(self.chains))

    @property
    def templates(self) -> int:
        return len(self.template_chains)

    def groups(self, level: int) -> int:
        """Return how many sums every chain has at this level. Some may have no filters."""
        return self.mapping.groups(level)

    def chain_number(self, template: int) -> int:
        return int(self.template_chains[template])

    def families(self) -> list[Integers]:
        """Return each chain's templates, in rising order."""
        numbers = self.template_chains
        return np.split(np.argsort(numbers, kind="stable"), np.cumsum(np.bincount(numbers))[:-1])

    def chain_for(self, template: int) -> Chain:
        """Return the filters that would give this template's SNR by themselves."""
        return self.mapping.filters_for(template, self.chains[self.chain_number(template)])

    def used_terms(self, template: int) -> tuple[Integers, Complexes]:
        """Return a template's shift and weight for each of its chain's `used_groups`."""
        chain = self.chains[self.chain_number(template)]
        terms = [self.mapping.terms_of(template, level) for level in range(self.rate_plan.levels)]
        used = [(*terms[level], group) for level, group in chain.used_groups()]
        shifts = np.array([shift[group] for shift, _, group in used])
        return shifts, np.array([weight[group] for _, weight, group in used])

    def without_idle_levels(self) -> "FilterBank":
        """Return the bank without the levels that are slower than every filter and the output."""
        levels = 1 + max(self.rate_plan.output_level, *(int(c.level.max()) for c in self.chains))
        rate_plan = replace(self.rate_plan, levels=levels)
        return replace(self, rate_plan=rate_plan, mapping=self.mapping.with_levels(levels))

    def subset(self, templates: Integers, chains: Integers | None = None) -> "FilterBank":
        """Return the unscreened bank of these templates, by default with only their chains."""
        chains = np.unique(self.template_chains[templates]) if chains is None else chains
        kept = tuple(self.chains[number] for number in chains)
        mapping = self.mapping.subset(templates, chains)
        return replace(self, chains=kept, mapping=mapping, screen=None)
