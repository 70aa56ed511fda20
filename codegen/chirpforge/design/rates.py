"""The ladder of sample rates, and the half-band filter that moves between them."""

from dataclasses import dataclass

import numpy as np

from chirpforge.arrays import Integers, Reals

# Equiripple, with a ripple of 7e-4 up to 0.28 of the lower rate. Images are coherent with the
# signal and cost match at first order, which is why this is longer than the passband suggests.
HALF_BAND = (-330, 0, 1541, 0, -4960, 0, 20111, 32768, 20111, 0, -4960, 0, 1541, 0, -330)
HALF_BAND_FRAC_BITS = 16
PASSBAND = 0.28
DECIMATOR_DELAY = len(HALF_BAND) // 2  # samples of the higher rate
# One more sample frees each interpolator from waiting for the one below it within a clock tick.
INTERPOLATOR_DELAY = DECIMATOR_DELAY + 1
SAMPLES_PER_CYCLE = 4
_KERNEL_REACH = 3.5  # a level's own samples, beyond which its interpolation kernel is almost zero


def half_band_taps() -> Reals:
    return np.array(HALF_BAND, np.float64) / (1 << HALF_BAND_FRAC_BITS)


def half_band_gain(cycles_per_sample: Reals) -> Reals:
    """The response without its delay, which is real."""
    taps = half_band_taps()[DECIMATOR_DELAY:]
    series = np.concatenate([taps[:1], 2 * taps[1:]])
    gain: Reals = np.polynomial.chebyshev.chebval(np.cos(2 * np.pi * cycles_per_sample), series)
    return gain


@dataclass(frozen=True)
class RatePlan:
    """Level k runs at `sample_rate / 2**k`.

    Levels below the output rate are interpolated up to it. Those above it are simply sampled,
    since SNR needs no anti-alias filter: each sample is the SNR for its own arrival time.
    """

    sample_rate: int
    output_level: int
    levels: int

    @property
    def output_rate(self) -> int:
        return self.sample_rate >> self.output_level

    def rate(self, level: int) -> int:
        return self.sample_rate >> level

    def interpolation_factor(self, level: int) -> int:
        return 1 << max(0, level - self.output_level)

    def interpolator_delay(self, level: int) -> int:
        """Output samples that the trip up from `level` takes."""
        return INTERPOLATOR_DELAY * (self.interpolation_factor(level) - 1)

    @property
    def interpolator_memory(self) -> int:
        """Input samples after which the interpolators have forgotten everything."""
        return (len(HALF_BAND) + 1) << (self.levels - 1)

    def hidden_delay(self, level: int) -> float:
        """Seconds that the trip down to `level` and up to the output takes."""
        down = DECIMATOR_DELAY * ((1 << level) - 1) / self.sample_rate
        return down + self.interpolator_delay(level) / self.output_rate

    def hidden_delays(self) -> Reals:
        return np.array([self.hidden_delay(level) for level in range(self.levels)])

    def slowest_level(self, frequency: Reals, wait: Reals, least_wait: Reals) -> Integers:
        """For each filter, the slowest level that holds its band and that it can wait for."""
        rates = self.sample_rate / 2.0 ** np.arange(self.levels)
        fits = (SAMPLES_PER_CYCLE * frequency[:, None] <= rates) & (least_wait <= wait[:, None])
        level: Integers = np.maximum(fits.sum(axis=1) - 1, 0)
        return level

    def decimation_gain(self, level: int, frequency: Reals) -> Reals:
        return self._gain(range(level), frequency)

    def interpolation_gain(self, level: int, frequency: Reals) -> Reals:
        return self._gain(range(self.output_level, level), frequency)

    def interpolation_taps(self, level: int) -> Reals:
        """The output's response to a unit sample at `level`, centred on its middle tap."""
        taps = np.ones(1)
        for _ in range(self.output_level, level):
            spread = np.zeros(2 * len(taps) - 1)
            spread[::2] = taps
            taps = np.convolve(spread, 2 * half_band_taps())
        return taps

    def lags(self, level: int) -> int:
        """How many of a level's latest samples `phase_taps` weighs."""
        factor = self.interpolation_factor(level)
        return (
            1 if factor == 1 else int(self.interpolator_delay(level) / factor + _KERNEL_REACH) + 1
        )

    def phase_taps(self, level: int) -> Reals:
        """What the output holds of a level's latest samples, newest first.

        There is a row for each output sample from one of the level's samples until the next.
        """
        factor, kernel = self.interpolation_factor(level), self.interpolation_taps(level)
        start, size = self.interpolator_delay(level) - len(kernel) // 2, factor * self.lags(level)
        return np.pad(kernel, (start, size))[:size].reshape(-1, factor).T

    def _gain(self, stages: range, frequency: Reals) -> Reals:
        gain = np.ones(len(frequency))
        for stage in stages:
            gain *= half_band_gain(frequency / self.rate(stage))
        return gain


def rate_plan_for(sample_rate: int, output_rate: int, f_low: float) -> RatePlan:
    """Every level that a filter in the band could use."""
    output_level = (sample_rate // output_rate).bit_length() - 1
    slowest = int(np.log2(sample_rate / (SAMPLES_PER_CYCLE * f_low)))
    return RatePlan(sample_rate, output_level, max(slowest, output_level) + 1)
