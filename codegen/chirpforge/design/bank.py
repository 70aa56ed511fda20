"""Chains of resonators, in floating point."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from chirpforge.arrays import Complexes, Flags, Integers
from chirpforge.design.rates import RatePlan

_DECAY_TIMES = 16  # after this many, an impulse response has fallen to 1e-7


@dataclass(frozen=True)
class Chain:
    """Filters y[n] = pole y[n-1] + weight x[n-delay], each at its own level."""

    level: Integers
    delay: Integers
    pole: Complexes
    weight: Complexes
    group: Integers  # which of its level's sums a filter joins

    @classmethod
    def ungrouped(
        cls, level: Integers, delay: Integers, pole: Complexes, weight: Complexes
    ) -> "Chain":
        """With one sum for each level."""
        return cls(level, delay, pole, weight, np.zeros_like(level))

    @classmethod
    def joined(cls, parts: Sequence["Chain"]) -> "Chain":
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    def __len__(self) -> int:
        return len(self.level)

    def select(self, chosen: Flags | Integers) -> "Chain":
        return Chain(*(column[chosen] for column in vars(self).values()))

    def at_level(self, level: int) -> "Chain":
        return self.select(self.level == level)

    def members(self) -> list[Integers]:
        """The filters of each group that has any, in order of level and then group."""
        _, which = np.unique(np.stack([self.level, self.group]), axis=1, return_inverse=True)
        return [np.flatnonzero(which.ravel() == index) for index in range(which.max() + 1)]

    def scaled(self, factor: complex) -> "Chain":
        return replace(self, weight=self.weight * factor)

    def recombined(self, shift: Integers, weight: Complexes) -> "Chain":
        """Filters at one level, with each group delayed and weighted."""
        return replace(
            self, delay=self.delay + shift[self.group], weight=self.weight * weight[self.group]
        )

    def impulse_response(self, period: int) -> Complexes:
        """The summed response of filters at one level, wrapped to at most `period` samples."""
        exponents = np.log(np.where(self.pole == 0, 1e-30, self.pole))
        lengths = np.ceil(-_DECAY_TIMES / exponents.real).astype(np.int64)
        total = int(np.max(self.delay + lengths, initial=1))
        response = np.zeros(total if total <= period else -(-total // period) * period, complex)
        for exponent, weight, delay, length in zip(
            exponents, self.weight, self.delay, lengths, strict=True
        ):
            # Two short tables of powers and their products are far cheaper than one long table.
            coarse = weight * np.exp(exponent * np.arange(0, length, 64))
            powers = np.outer(coarse, np.exp(exponent * np.arange(64))).ravel()
            response[delay : delay + length] += powers[:length]
        folded: Complexes = response.reshape(-1, min(period, len(response))).sum(axis=0)
        return folded


@dataclass(frozen=True)
class Terms:
    """One level's part of every template: a weighted sum of delayed group sums of its chain."""

    shift: Integers  # (templates, groups): in the level's own samples, and never negative
    weight: Complexes  # (templates, groups)


@dataclass(frozen=True)
class Recombination:
    chain: Integers  # the one that each template is made from
    terms: tuple[Terms, ...]  # one for each level

    def subset(self, templates: Integers) -> tuple[Integers, "Recombination"]:
        """The chains that these templates need, and the tables for a bank of just those."""
        chains, numbers = np.unique(self.chain[templates], return_inverse=True)
        terms = tuple(Terms(t.shift[templates], t.weight[templates]) for t in self.terms)
        return chains, Recombination(numbers, terms)


@dataclass(frozen=True)
class FilterBank:
    """Turns unit-variance whitened samples into SNR. Without recombination, chain = template."""

    rate_plan: RatePlan
    latency: int  # input samples from coalescence to the peak of the SNR
    chains: tuple[Chain, ...]
    recombination: Recombination | None = None

    @property
    def templates(self) -> int:
        return len(self.recombination.chain) if self.recombination else len(self.chains)

    def groups(self, level: int) -> int:
        """The sums that every chain has at this level. Some may have no filters."""
        return self.recombination.terms[level].shift.shape[1] if self.recombination else 1

    def without_idle_levels(self) -> "FilterBank":
        """The ladder cut off below the slowest filter, or the output."""
        slowest = max(self.rate_plan.output_level, *(int(c.level.max()) for c in self.chains))
        recombination = self.recombination
        if recombination:
            recombination = replace(recombination, terms=recombination.terms[: slowest + 1])
        rate_plan = replace(self.rate_plan, levels=slowest + 1)
        return replace(self, rate_plan=rate_plan, recombination=recombination)

    def subset(self, templates: Integers) -> "FilterBank":
        whole = self.recombination
        chains, recombination = whole.subset(templates) if whole else (templates, None)
        kept = tuple(self.chains[number] for number in chains)
        return replace(self, chains=kept, recombination=recombination)

    def chain_number(self, template: int) -> int:
        return int(self.recombination.chain[template]) if self.recombination else template

    def families(self) -> list[Integers]:
        """Each chain's templates, in rising order."""
        numbers = np.array([self.chain_number(template) for template in range(self.templates)])
        return np.split(np.argsort(numbers, kind="stable"), np.cumsum(np.bincount(numbers))[:-1])

    def chain_for(self, template: int) -> Chain:
        """The filters that would give this template's SNR by themselves."""
        chain = self.chains[self.chain_number(template)]
        if not self.recombination:
            return chain
        return Chain.joined(
            [
                chain.at_level(level).recombined(terms.shift[template], terms.weight[template])
                for level, terms in enumerate(self.recombination.terms)
            ]
        )


def inner_products(first: Chain, second: Chain) -> Complexes:
    """<first[j], second[k]> of unit-weight impulse responses, for filters that share a level."""
    lag = first.delay[:, None] - second.delay[None, :]
    left, right = first.pole.conj()[:, None], second.pole[None, :]
    products: Complexes = np.where(lag > 0, right, left) ** np.abs(lag) / (1 - left * right)
    return products
