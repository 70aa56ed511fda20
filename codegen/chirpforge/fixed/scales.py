"""The ranges that words must hold, and the scales that follow from their lengths."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from chirpforge.arrays import Reals
from chirpforge.design.bank import Chain, FilterBank, inner_products
from chirpforge.design.rates import HALF_BAND_FRAC_BITS

LOUDEST_SNR = 100
_NOISE_PEAKS = 8  # standard deviations of noise on top of that signal
HEADROOM = LOUDEST_SNR + _NOISE_PEAKS
_SNR_RANGE = 256  # twice the loudest SNR, since the levels' parts may partly cancel
_LITTLE_CANCELLING = 1.3  # groups whose powers sum to no more than this need only half that range
_AMPLE_FRAC_BITS = 8  # with this many bits below the noise, rounding a sample costs under 1e-6


class Scales:
    """Of the samples, states and weights of a bank's filters."""

    def __init__(
        self,
        filters: Chain,
        levels: int,
        input_bits: int,
        snr_frac_bits: int,
        peak_amplitude: float,
    ) -> None:
        """`peak_amplitude` is the largest whitened sample of any template at an SNR of 1."""
        level, weight, reach = filters.level, filters.weight, HEADROOM * state_gains(filters)
        parts = np.maximum(np.abs(weight.real), np.abs(weight.imag))
        self._reach = [reach[level == k].max(initial=0) for k in range(levels)]
        self._largest = np.array([parts[level == k].max(initial=0) for k in range(levels)])
        # So that sums are only ever shifted left.
        self._finest_state = snr_frac_bits + HALF_BAND_FRAC_BITS - 1
        self.rate_frac_bits = _sample_frac_bits(input_bits, levels, peak_amplitude)

    def state_frac_bits(self, level: int, bits: int) -> int:
        return min(frac_bits_for(self._reach[level], bits), self._finest_state)

    def weight_units(self, state_bits: Sequence[int]) -> Reals:
        """At each level, a weight of 1 in state steps per sample step."""
        states = [self.state_frac_bits(level, bits) for level, bits in enumerate(state_bits)]
        units: Reals = 2.0 ** np.subtract(states, self.rate_frac_bits)
        return units

    def largest_weights(self, state_bits: Sequence[int]) -> Reals:
        """At each level, in those units."""
        largest: Reals = self._largest * self.weight_units(state_bits)
        return largest


def state_gains(filters: Chain) -> Reals:
    """By Cauchy and Schwarz, no signal drives a state further than its SNR times this."""
    spread = 1 / (1 - np.abs(filters.pole) ** 2) + 1 / np.abs(1 - filters.pole**2)
    gains: Reals = np.abs(filters.weight) * np.sqrt(spread / 2.0 ** (filters.level + 1))
    return gains


def frac_bits_for(largest: float, bits: int) -> int:
    """The most fraction bits with which a word still holds `largest`."""
    return math.floor(math.log2((2 ** (bits - 1) - 1) / max(largest, 1e-30)))


def snr_whole_bits(bank: FilterBank) -> int:
    """The bits of an SNR word above its point, with the sign."""
    bits = 1 + int(math.log2(_SNR_RANGE))
    if not bank.recombination:
        return bits
    power = np.zeros(bank.templates)
    for level, terms in enumerate(bank.recombination.terms):
        gains = group_gains(bank.chains, level, bank.groups(level))
        power += np.sum(np.abs(terms.weight * gains[bank.recombination.chain]) ** 2, axis=1)
    return bits - 1 if power.max() <= _LITTLE_CANCELLING else bits


def group_gains(chains: Sequence[Chain], level: int, groups: int) -> Reals:
    """The most that a signal with an SNR of 1 makes of each sum, shaped (chains, groups)."""
    gains = np.zeros((len(chains), groups))
    for number, group in np.ndindex(gains.shape):
        chain = chains[number]
        part = chain.select((chain.level == level) & (chain.group == group))
        mirror = replace(part, pole=part.pole.conj())
        energy = part.weight.conj() @ inner_products(part, part) @ part.weight
        squares = part.weight @ inner_products(mirror, part) @ part.weight
        gains[number, group] = math.sqrt((abs(energy) + abs(squares)) / 2 ** (level + 1))
    return gains


def _sample_frac_bits(bits: int, levels: int, peak_amplitude: float) -> list[int]:
    """Scales that hold any signal of the loudest SNR, or with few bits, any of the templates."""
    fractions: list[int] = []
    for level in range(levels):
        noise = 2 ** (-level / 2)
        any_signal = frac_bits_for(HEADROOM * noise, bits)
        templates = frac_bits_for(1.1 * LOUDEST_SNR * peak_amplitude + _NOISE_PEAKS * noise, bits)
        fraction = max(any_signal, min(templates, _AMPLE_FRAC_BITS + level // 2))
        fractions.append(min(fraction, fractions[-1] + 1) if fractions else fraction)
    return fractions
