"""A chain of one-pole filters, in floating point."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from chirpforge.arrays import Complexes, Flags, Integers

_DECAY_TIMES = 16  # After this many time constants, an impulse response has fallen to 1e-7.


@dataclass(frozen=True)
class Chain:
    """Filters y[n] = pole y[n-1] + weight x[n-delay], whose outputs sum to a template's SNR.

    Each array has an entry for each filter. A filter at level k runs at the input rate over 2**k.
    """

    level: Integers
    delay: Integers
    pole: Complexes
    weight: Complexes
    group: Integers  # This says which of its level's sums a filter joins.

    @classmethod
    def ungrouped(
        cls, level: Integers, delay: Integers, pole: Complexes, weight: Complexes
    ) -> "Chain":
        """Return a chain with one sum for each level."""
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
        """Return the filters of each group that has any, in order of level and then group."""
        _, which = np.unique(np.stack([self.level, self.group]), axis=1, return_inverse=True)
        return [np.flatnonzero(which.ravel() == index) for index in range(which.max() + 1)]

    def used_groups(self) -> list[tuple[int, int]]:
        """Return the level and the group number of each entry of `members`."""
        return [(int(self.level[first]), int(self.group[first])) for first, *_ in self.members()]

    def scaled(self, factor: complex) -> "Chain":
        return replace(self, weight=self.weight * factor)

    def recombined(self, shift: Integers, weight: Complexes) -> "Chain":
        """Delay and weight each group. The filters must share a level."""
        return replace(
            self, delay=self.delay + shift[self.group], weight=self.weight * weight[self.group]
        )

    def impulse_response(self, period: int) -> Complexes:
        """Return the summed response of one level's filters, wrapped to `period` samples."""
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


def inner_products(first: Chain, second: Chain) -> Complexes:
    """Return <first[j], second[k]> for unit-weight impulse responses that share a level."""
    lag = first.delay[:, None] - second.delay[None, :]
    left, right = first.pole.conj()[:, None], second.pole[None, :]
    products: Complexes = np.where(lag > 0, right, left) ** np.abs(lag) / (1 - left * right)
    return products
