"""The integer filter bank: every value, width and shift that the models, Verilog and C use.

Words are two's complement. A word with `fraction` bits stands for its integer times 2**-fraction.
Every narrowing adds half a step, shifts right, and saturates.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from chirpforge.arrays import Complexes, Integers
from chirpforge.design.bank import Chain, FilterBank, Recombination, Terms
from chirpforge.design.rates import RatePlan
from chirpforge.fixed.conditioning import Conditioning
from chirpforge.fixed.triggering import Triggering

INVALID = -(2**31)  # the input word that stands for a sample with its invalid flag set
MIN_SNR_BITS = 18  # without a recombiner


@dataclass(frozen=True)
class Widths:
    """Of each real or imaginary part, as stored. Tuples are by level."""

    input_bits: int
    pole_bits: tuple[int, ...]
    weight_bits: tuple[int, ...]
    state_bits: tuple[int, ...]
    snr_bits: int  # also of stored group sums
    term_bits: int  # of the recombination's weights

    @classmethod
    def uniform(
        cls, sample: int, coefficient: int, state: int, snr: int = 0, term: int = 0
    ) -> "Widths":
        snr = snr or max(state, MIN_SNR_BITS)
        return cls(sample, (coefficient,), (coefficient,), (state,), snr, term)

    def for_levels(self, levels: int) -> "Widths":
        """With the last entry of each tuple repeated as needed."""
        by_level = self.pole_bits, self.weight_bits, self.state_bits
        pole, weight, state = (bits + bits[-1:] * (levels - len(bits)) for bits in by_level)
        return replace(self, pole_bits=pole, weight_bits=weight, state_bits=state)

    @property
    def coefficient_bits(self) -> int:
        return max(self.pole_bits + self.weight_bits)

    def __str__(self) -> str:
        return (
            f"{self.coefficient_bits}-bit coefficients, {max(self.state_bits)}-bit states and "
            f"{self.input_bits}-bit input"
        )


@dataclass(frozen=True)
class Rate:
    """The filters at one level, in the order of their sums."""

    sample_frac_bits: int  # samples are in standard deviations of the whitened input
    state_frac_bits: int  # states are in units of SNR
    weight_zeros: int  # low bits that are zero in every weight, and are not stored
    group: Integers  # the sum that it joins: chain * groups at this level + group in the chain
    delay: Integers
    pole: Integers  # (filters, 2): real and imaginary parts
    weight: Integers  # (filters, 2)

    def __len__(self) -> int:
        return len(self.delay)

    @property
    def depth(self) -> int:
        """Samples that the delay memory holds."""
        return int(self.delay.max(initial=-1)) + 1

    def subset(self, chains: Integers, groups: int) -> "Rate":
        """The filters of these chains, each of which has this many groups."""
        starts, stops = np.searchsorted(self.group, [chains * groups, (chains + 1) * groups])
        sizes = stops - starts
        kept = np.arange(sizes.sum()) + np.repeat(stops - np.cumsum(sizes), sizes)
        group = self.group[kept] - np.repeat(chains - np.arange(len(chains)), sizes) * groups
        return replace(
            self,
            group=group,
            delay=self.delay[kept],
            pole=self.pole[kept],
            weight=self.weight[kept],
        )


@dataclass(frozen=True)
class TermWords:
    """One level's part of every template. A level may have no groups."""

    shift: Integers  # (templates, groups): how many of the level's samples ago the sum was stored
    weight: Integers  # (templates, groups, 2)


@dataclass(frozen=True)
class Recombiner:
    """The tables that make templates from the stored group sums of their chains."""

    group_frac_bits: int  # stored sums are in units of SNR
    weight_frac_bits: int
    chain: Integers  # for each template
    terms: tuple[TermWords, ...]  # one for each level


@dataclass(frozen=True)
class Core:
    rate_plan: RatePlan
    chains: int
    widths: Widths
    taps: tuple[int, ...]  # the half-band filter
    tap_frac_bits: int
    weight_frac_bits: int  # weights are in state steps per sample step
    snr_frac_bits: int
    rates: tuple[Rate, ...]  # one for each level
    recombiner: Recombiner | None  # without one, each chain is a template
    triggering: Triggering
    conditioning: Conditioning | None = None  # without it, the input is whitened

    @property
    def templates(self) -> int:
        return len(self.recombiner.chain) if self.recombiner else self.chains

    def groups(self, level: int) -> int:
        """The sums that every chain has at this level. Some may have no filters."""
        return self.recombiner.terms[level].shift.shape[1] if self.recombiner else 1

    def group_depths(self, level: int) -> Integers:
        """How many values of each sum are kept for terms and chi-squared, the newest included."""
        longest = np.zeros((self.chains, self.groups(level)), np.int64)
        if self.recombiner:
            np.maximum.at(longest, self.recombiner.chain, self.recombiner.terms[level].shift)
        return longest.ravel() + self.rate_plan.lags(level)

    def chain_number(self, template: int) -> int:
        return int(self.recombiner.chain[template]) if self.recombiner else template

    def subset(self, templates: Integers) -> "Core":
        """The same words for just these templates, which are in rising order."""
        chains, recombiner = templates, self.recombiner
        if recombiner:
            chains, numbers = np.unique(recombiner.chain[templates], return_inverse=True)
            terms = (TermWords(t.shift[templates], t.weight[templates]) for t in recombiner.terms)
            recombiner = replace(recombiner, chain=numbers, terms=tuple(terms))
        rates = tuple(rate.subset(chains, self.groups(k)) for k, rate in enumerate(self.rates))
        triggering = replace(self.triggering, rows=self.triggering.rows[chains])
        return replace(
            self, chains=len(chains), rates=rates, recombiner=recombiner, triggering=triggering
        )

    @property
    def filters(self) -> int:
        return sum(len(rate) for rate in self.rates)

    @property
    def input_frac_bits(self) -> int:
        return self.rates[0].sample_frac_bits

    @property
    def pole_frac_bits(self) -> int:
        """Shorter poles than the longest have zeros in their low bits."""
        return max(self.widths.pole_bits) - 1

    @property
    def weight_bits(self) -> int:
        """Of a word that holds any weight, with its zeros."""
        stored = zip(self.widths.weight_bits, self.rates, strict=True)
        return max(bits + rate.weight_zeros for bits, rate in stored)

    # state = round_saturate((pole * state << pole_shift) + (weight * sample <<
    #     weight_shift), state_shift)

    @property
    def state_shift(self) -> int:
        return max(self.pole_frac_bits, self.weight_frac_bits)

    @property
    def pole_shift(self) -> int:
        return self.state_shift - self.pole_frac_bits

    @property
    def weight_shift(self) -> int:
        return self.state_shift - self.weight_frac_bits

    # next level's sample = round_saturate(sum(taps * samples) << decimator_gain, tap_frac_bits)

    def decimator_gain(self, level: int) -> int:
        return self.rates[level + 1].sample_frac_bits - self.rates[level].sample_frac_bits

    # snr = round_saturate(own + sum(taps * slower level's snr), snr_shift), where without
    #     a recombiner
    #     own = sum(states) << sum_shift
    # and with one
    #     own = sum(term's weight * earlier stored sum) << term_shift
    # Either way, stored sum = round_saturate(sum(states) << sum_shift, snr_shift)

    @property
    def snr_shift(self) -> int:
        """One less than the taps' fraction, which makes up for the zeros between samples."""
        return self.tap_frac_bits - 1

    def sum_shift(self, level: int) -> int:
        fraction = self.recombiner.group_frac_bits if self.recombiner else self.snr_frac_bits
        return self.snr_shift + fraction - self.rates[level].state_frac_bits

    @property
    def term_shift(self) -> int:
        assert self.recombiner
        products = self.recombiner.group_frac_bits + self.recombiner.weight_frac_bits
        return self.snr_shift + self.snr_frac_bits - products

    # Widths that no input can overflow.

    @property
    def update_bits(self) -> int:
        widths = self.widths
        feedback = max(widths.pole_bits) + max(widths.state_bits) + 1 + self.pole_shift
        drive = self.weight_bits + widths.input_bits + self.weight_shift
        return max(feedback, drive) + 1

    @property
    def sum_bits(self) -> int:
        most = max(int(np.bincount(rate.group, minlength=1).max()) for rate in self.rates)
        return max(self.widths.state_bits) + most.bit_length()

    @property
    def term_sum_bits(self) -> int:
        """Of one level's sum of terms, before its shift."""
        most = max(self.groups(level) for level in range(self.rate_plan.levels))
        return self.widths.snr_bits + self.widths.term_bits + most.bit_length()

    @property
    def combine_bits(self) -> int:
        sums = self.sum_bits + max(self.sum_shift(level) for level in range(self.rate_plan.levels))
        terms = self.term_sum_bits + self.term_shift if self.recombiner else 0
        widest = max(sums, terms, self.widths.snr_bits + self.tap_frac_bits + 1)
        return widest + (self.rate_plan.output_level + 1).bit_length()

    @cached_property
    def rounded(self) -> FilterBank:
        """The filters and terms that the integers stand for. Its latency means nothing."""
        chains = tuple(
            Chain.joined([self._filters(chain, level) for level in range(self.rate_plan.levels)])
            for chain in range(self.chains)
        )
        if not self.recombiner:
            return FilterBank(self.rate_plan, 0, chains)
        fraction = self.recombiner.weight_frac_bits
        terms = (Terms(t.shift, to_complex(t.weight, fraction)) for t in self.recombiner.terms)
        return FilterBank(
            self.rate_plan, 0, chains, Recombination(self.recombiner.chain, tuple(terms))
        )

    def _filters(self, chain: int, level: int) -> Chain:
        rate, first = self.rates[level], chain * self.groups(level)
        own = slice(*np.searchsorted(rate.group, [first, first + self.groups(level)]))
        fraction = self.weight_frac_bits + rate.state_frac_bits - rate.sample_frac_bits
        return Chain(
            np.full(len(rate.delay[own]), level),
            rate.delay[own],
            to_complex(rate.pole[own], self.pole_frac_bits),
            to_complex(rate.weight[own], fraction),
            rate.group[own] - first,
        )


def to_complex(words: Integers, fraction: int) -> Complexes:
    """The values of words whose last axis holds real and imaginary parts."""
    return np.asarray((words[..., 0] + 1j * words[..., 1]) * 2.0**-fraction, np.complex128)


def to_words(values: Complexes, fraction: int) -> Integers:
    return np.rint(np.stack([values.real, values.imag], axis=-1) * 2.0**fraction).astype(np.int64)
