"""Chains of resonators, in floating point."""

from dataclasses import dataclass, replace

import numpy as np

from chirpforge.arrays import Complexes, Flags, Integers
from chirpforge.design.rates import Ladder

_DECAY_TIMES = 16  # after this many, an impulse response has fallen to 1e-7


@dataclass(frozen=True)
class Chain:
    """One template's filters: y[n] = pole y[n-1] + weight x[n-delay], each at its own level."""

    level: Integers
    delay: Integers
    pole: Complexes
    weight: Complexes

    def __len__(self) -> int:
        return len(self.level)

    def select(self, chosen: Flags | Integers) -> "Chain":
        return Chain(self.level[chosen], self.delay[chosen], self.pole[chosen], self.weight[chosen])

    def at_level(self, level: int) -> "Chain":
        return self.select(self.level == level)

    def scaled(self, factor: complex) -> "Chain":
        return replace(self, weight=self.weight * factor)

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
class FilterBank:
    """Chains that turn unit-variance whitened samples into SNR."""

    ladder: Ladder
    latency: int  # input samples from coalescence to the peak of the SNR
    chains: tuple[Chain, ...]


def inner_products(first: Chain, second: Chain) -> Complexes:
    """<first[j], second[k]> of unit-weight impulse responses, for filters that share a level."""
    lag = first.delay[:, None] - second.delay[None, :]
    left, right = first.pole.conj()[:, None], second.pole[None, :]
    products: Complexes = np.where(lag > 0, right, left) ** np.abs(lag) / (1 - left * right)
    return products
