"""How a bank's templates are made from its chains, in floating point.

Each chain's filters are summed in groups. A template's SNR is a sum of terms, and each term is one
group's sum, delayed and weighted. A mapping says which chain and which terms each template takes.

A new kind of mapping is a subclass here, with its integer form in `fixed/mapping.py`.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from chirpforge.arrays import Complexes, Integers
from chirpforge.design.chain import Chain


@dataclass(frozen=True)
class Terms:
    """The terms of every template at one level. Arrays are shaped (templates, groups)."""

    shift: Integers  # The delay is in the level's samples, and is never negative.
    weight: Complexes


class TemplateMapping(ABC):
    """The interface of every mapping from chains to templates."""

    name: ClassVar[str]  # It selects the text of the generated C, in c/mapping/.
    shares_chains: ClassVar[bool]  # This is true if one chain may serve several templates.
    terms: tuple[Terms, ...]  # There is a table for each level, or none at all.

    @abstractmethod
    def template_chains(self, chains: int) -> Integers:
        """Return the number of each template's chain, in a bank with this many chains."""

    @abstractmethod
    def groups(self, level: int) -> int:
        """Return how many sums every chain has at this level. Some may have no filters."""

    @abstractmethod
    def terms_of(self, template: int, level: int) -> tuple[Integers, Complexes]:
        """Return the shift and the weight that a template gives each group of a level."""

    @abstractmethod
    def longest_shifts(self, level: int, chains: int) -> Integers:
        """Return the longest shift of each sum at this level, shaped (chains, groups)."""

    @abstractmethod
    def filters_for(self, template: int, chain: Chain) -> Chain:
        """Return the filters that would give a template's SNR alone, given its chain."""

    @abstractmethod
    def combine(self, level: int, sums: Complexes, held: int) -> Complexes:
        """Return what a level adds to each template's SNR, shaped (templates, new samples).

        `sums` is shaped (chains, groups, samples). Its first `held` samples are from the past.
        """

    @abstractmethod
    def subset(self, templates: Integers, chains: Integers) -> "TemplateMapping":
        """Return the mapping of these templates, for a bank that keeps only these chains."""

    @abstractmethod
    def with_levels(self, levels: int) -> "TemplateMapping":
        """Return the mapping for a bank that keeps only this many of the fastest levels."""

    @abstractmethod
    def with_weights(self, weights: Sequence[Complexes]) -> "TemplateMapping":
        """Return the mapping with new weights, of which there is an array for each of `terms`."""

    def products(self, level: int) -> int:
        """Return the complex multiplications that one template takes for a sample of a level."""
        return self.groups(level) if self.terms else 0


@dataclass(frozen=True)
class OneToOne(TemplateMapping):
    """Each template is its own chain, with one sum at each level and no tables."""

    name = "one_to_one"
    shares_chains = False
    terms = ()

    def template_chains(self, chains: int) -> Integers:
        return np.arange(chains)

    def groups(self, level: int) -> int:
        return 1

    def terms_of(self, template: int, level: int) -> tuple[Integers, Complexes]:
        return np.zeros(1, np.int64), np.ones(1, np.complex128)

    def longest_shifts(self, level: int, chains: int) -> Integers:
        return np.zeros((chains, 1), np.int64)

    def filters_for(self, template: int, chain: Chain) -> Chain:
        return chain

    def combine(self, level: int, sums: Complexes, held: int) -> Complexes:
        return sums[:, 0, held:].copy()

    def subset(self, templates: Integers, chains: Integers) -> "OneToOne":
        if not np.array_equal(templates, chains):
            raise ValueError("a template that is its own chain cannot be kept apart from it")
        return self

    def with_levels(self, levels: int) -> "OneToOne":
        return self

    def with_weights(self, weights: Sequence[Complexes]) -> "OneToOne":
        return self


@dataclass(frozen=True)
class Recombination(TemplateMapping):
    """Templates are interpolated from a few chains, by a table of shifts and weights."""

    name = "recombination"
    shares_chains = True

    chain: Integers  # This holds the number of each template's chain.
    terms: tuple[Terms, ...]

    def template_chains(self, chains: int) -> Integers:
        return self.chain

    def groups(self, level: int) -> int:
        return int(self.terms[level].shift.shape[1])

    def terms_of(self, template: int, level: int) -> tuple[Integers, Complexes]:
        return self.terms[level].shift[template], self.terms[level].weight[template]

    def longest_shifts(self, level: int, chains: int) -> Integers:
        longest = np.zeros((chains, self.groups(level)), np.int64)
        np.maximum.at(longest, self.chain, self.terms[level].shift)
        return longest

    def filters_for(self, template: int, chain: Chain) -> Chain:
        levels = range(len(self.terms))
        return Chain.joined(
            [chain.at_level(level).recombined(*self.terms_of(template, level)) for level in levels]
        )

    def combine(self, level: int, sums: Complexes, held: int) -> Complexes:
        terms = self.terms[level]
        windows = sliding_window_view(sums, sums.shape[2] - held, axis=2)
        total = np.zeros((len(self.chain), windows.shape[3]), np.complex128)
        for group, (shift, weight) in enumerate(zip(terms.shift.T, terms.weight.T, strict=True)):
            total += weight[:, None] * windows[self.chain, group, held - shift]
        return total

    def subset(self, templates: Integers, chains: Integers) -> "Recombination":
        terms = tuple(Terms(t.shift[templates], t.weight[templates]) for t in self.terms)
        return Recombination(np.searchsorted(chains, self.chain[templates]), terms)

    def with_levels(self, levels: int) -> "Recombination":
        return replace(self, terms=self.terms[:levels])

    def with_weights(self, weights: Sequence[Complexes]) -> "Recombination":
        pairs = zip(self.terms, weights, strict=True)
        return replace(self, terms=tuple(Terms(old.shift, weight) for old, weight in pairs))
