"""Computes the frequency responses of filters together with their resamplers.

The network is the path from the whitened input, down through the decimators to each level (sample
rate), through that level's filters, and up through the interpolators to the output. Interpolation
also leaves images, which are weak copies of a signal at other frequencies.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from chirpforge.arrays import Complexes, Reals
from chirpforge.design.chain import Chain
from chirpforge.design.rates import RatePlan
from chirpforge.design.response.grid import Band, merged_band

# This is the response of one level's decimators and filters, with the delay of its interpolators
# but not their gain. It has an array for each band, shaped (2, bins): the response at +f, and the
# conjugate of the response at -f.
Response = list[Complexes]


@dataclass(frozen=True)
class Path:
    """The resamplers' gains for one level, at the bins of one band."""

    down: Complexes  # This is the decimators' gain, with the delay of both directions.
    up: Reals  # This is the interpolators' gain.
    images: Reals  # This is the power gain from each bin into all its images.


class Network:
    """The resamplers of a rate plan, evaluated on a grid. Their gains are cached by level."""

    def __init__(self, bands: Sequence[Band], rate_plan: RatePlan) -> None:
        self.bands, self.rate_plan, self.merged = bands, rate_plan, merged_band(bands)
        self._paths: dict[int, list[Path]] = {}
        self._merged_gains: dict[int, Reals] = {}

    def paths(self, level: int) -> list[Path]:
        """Return the resamplers' gains for `level` in each band."""
        if level not in self._paths:
            self._paths[level] = [self._path(band.frequency, level) for band in self.bands]
        return self._paths[level]

    def merged_gain(self, level: int) -> Reals:
        """Return the gain of the interpolators from `level`, on the merged band."""
        if level not in self._merged_gains:
            self._merged_gains[level] = self.rate_plan.interpolation_gain(
                level, self.merged.frequency
            )
        return self._merged_gains[level]

    def response(self, filters: Chain) -> Response:
        """Return the summed response of one or more filters, which must share a level."""
        level = int(filters.level[0])
        rate = self.rate_plan.rate(level)
        impulse = filters.impulse_response(self.bands[0].period * rate)
        return [
            np.array([band.transform(part, rate) for part in (impulse, impulse.conj())]) * path.down
            for band, path in zip(self.bands, self.paths(level), strict=True)
        ]

    def noise(self, responses: Mapping[int, Response], psds: Sequence[Reals]) -> float:
        """Return the output's mean square for noise, given the filters' responses by level.

        `psds` has the input's spectrum in each band. White noise of unit variance has a value of 1.
        """
        total = 0.0
        for index, (band, psd) in enumerate(zip(self.bands, psds, strict=True)):
            weight = band.measure * psd
            mean = np.zeros((2, len(weight)), np.complex128)
            for level, response in responses.items():
                path, gains = self.paths(level)[index], response[index]
                mean += gains * path.up
                if level > self.rate_plan.output_level:
                    total += np.vdot(gains, gains * (weight * path.images)).real
            total += np.vdot(mean, mean * weight).real
        return float(total) / self.rate_plan.sample_rate

    def _path(self, frequency: Reals, level: int) -> Path:
        rate_plan = self.rate_plan
        delay = np.exp(-2j * np.pi * frequency * rate_plan.hidden_delay(level))
        up = rate_plan.interpolation_gain(level, frequency)
        # The power at f and all its images is the transform of the decimated autocorrelation.
        taps, step = rate_plan.interpolation_taps(level), rate_plan.interpolation_factor(level)
        series = np.correlate(taps, taps, "full")[len(taps) - 1 :: step] / step
        series[1:] *= 2
        cosine = np.cos(2 * np.pi * frequency / rate_plan.rate(level))
        images = np.polynomial.chebyshev.chebval(cosine, series) - up**2
        down = np.asarray(rate_plan.decimation_gain(level, frequency) * delay, np.complex128)
        return Path(down, up, images)
