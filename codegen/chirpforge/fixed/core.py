"""The integer filter bank: every value, width and shift that the models, Verilog and C use.

Words are two's complement. A word with `fraction` bits stands for its integer times 2**-fraction.
Every narrowing adds half a step, shifts right, and saturates.
"""

from dataclasses import dataclass

import numpy as np

from chirpforge.arrays import Complexes, Integers
from chirpforge.design.bank import Chain
from chirpforge.design.rates import Ladder


@dataclass(frozen=True)
class Widths:
    input_bits: int
    coefficient_bits: int
    state_bits: int
    snr_bits: int

    def __str__(self) -> str:
        return (
            f"{self.coefficient_bits}-bit coefficients, {self.state_bits}-bit states and "
            f"{self.input_bits}-bit input"
        )


@dataclass(frozen=True)
class Rate:
    """The filters at one level, in template order."""

    sample_fraction: int  # samples are in standard deviations of the whitened input
    state_fraction: int  # states are in units of SNR
    template: Integers
    delay: Integers
    pole: Integers  # (filters, 2): real and imaginary parts
    weight: Integers  # (filters, 2)

    def __len__(self) -> int:
        return len(self.delay)

    @property
    def depth(self) -> int:
        """Samples that the delay memory holds."""
        return int(self.delay.max(initial=-1)) + 1


@dataclass(frozen=True)
class Core:
    ladder: Ladder
    templates: int
    widths: Widths
    taps: tuple[int, ...]  # the half-band filter
    tap_fraction: int
    weight_fraction: int  # weights are in state steps per sample step
    snr_fraction: int
    rates: tuple[Rate, ...]  # one for each level

    @property
    def filters(self) -> int:
        return sum(len(rate) for rate in self.rates)

    @property
    def input_fraction(self) -> int:
        return self.rates[0].sample_fraction

    @property
    def pole_fraction(self) -> int:
        return self.widths.coefficient_bits - 1

    # state = narrow((pole * state << pole_shift) + (weight * sample << weight_shift), state_shift)

    @property
    def state_shift(self) -> int:
        return max(self.pole_fraction, self.weight_fraction)

    @property
    def pole_shift(self) -> int:
        return self.state_shift - self.pole_fraction

    @property
    def weight_shift(self) -> int:
        return self.state_shift - self.weight_fraction

    # next level's sample = narrow(sum(taps * samples) << decimator_gain, tap_fraction)

    def decimator_gain(self, level: int) -> int:
        return self.rates[level + 1].sample_fraction - self.rates[level].sample_fraction

    # snr = narrow((sum(states) << sum_shift) + sum(taps * slower level's snr), snr_shift)

    @property
    def snr_shift(self) -> int:
        """One less than the taps' fraction, which makes up for the zeros between samples."""
        return self.tap_fraction - 1

    def sum_shift(self, level: int) -> int:
        return self.snr_shift + self.snr_fraction - self.rates[level].state_fraction

    # Widths that no input can overflow.

    @property
    def update_bits(self) -> int:
        widths = self.widths
        feedback = widths.coefficient_bits + widths.state_bits + 1 + self.pole_shift
        drive = widths.coefficient_bits + widths.input_bits + self.weight_shift
        return max(feedback, drive) + 1

    @property
    def sum_bits(self) -> int:
        most = max(int(np.bincount(rate.template, minlength=1).max()) for rate in self.rates)
        return self.widths.state_bits + most.bit_length()

    @property
    def combine_bits(self) -> int:
        sums = self.sum_bits + max(self.sum_shift(level) for level in range(self.ladder.levels))
        widest = max(sums, self.widths.snr_bits + self.tap_fraction + 1)
        return widest + (self.ladder.output_level + 1).bit_length()

    def chain(self, template: int) -> Chain:
        """The filters that one template's integers stand for."""
        levels, delays, poles, weights = [], [], [], []
        for level, rate in enumerate(self.rates):
            own = slice(*np.searchsorted(rate.template, [template, template + 1]))
            fraction = self.weight_fraction + rate.state_fraction - rate.sample_fraction
            levels.append(np.full(len(rate.delay[own]), level))
            delays.append(rate.delay[own])
            poles.append(to_complex(rate.pole[own], self.pole_fraction))
            weights.append(to_complex(rate.weight[own], fraction))
        return Chain(
            np.concatenate(levels),
            np.concatenate(delays),
            np.concatenate(poles),
            np.concatenate(weights),
        )


def to_complex(words: Integers, fraction: int) -> Complexes:
    """The values of words whose last axis holds real and imaginary parts."""
    return np.asarray((words[..., 0] + 1j * words[..., 1]) * 2.0**-fraction, np.complex128)
