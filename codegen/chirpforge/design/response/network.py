"""Frequency responses of filters within the multirate network."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from chirpforge.arrays import Complexes, Reals
from chirpforge.design.bank import Chain
from chirpforge.design.rates import RatePlan
from chirpforge.design.response.grid import Band, merged_band

# One level's filters and decimators, with the whole trip's delay. Each band has two rows: the
# response at +f, and the conjugate of that at -f.
Response = list[Complexes]


@dataclass(frozen=True)
class Path:
    """One level's gains within one band."""

    down: Complexes  # the decimators, with the whole trip's delay
    up: Reals  # the interpolators
    images: Reals  # the power that the interpolators put at other frequencies


class Network:
    def __init__(self, bands: Sequence[Band], rate_plan: RatePlan) -> None:
        self.bands, self.rate_plan, self.merged = bands, rate_plan, merged_band(bands)
        self._paths: dict[int, list[Path]] = {}
        self._merged_gains: dict[int, Reals] = {}

    def paths(self, level: int) -> list[Path]:
        if level not in self._paths:
            self._paths[level] = [self._path(band.frequency, level) for band in self.bands]
        return self._paths[level]

    def merged_gain(self, level: int) -> Reals:
        """The interpolators' gain on the merged band."""
        if level not in self._merged_gains:
            self._merged_gains[level] = self.rate_plan.interpolation_gain(
                level, self.merged.frequency
            )
        return self._merged_gains[level]

    def response(self, filters: Chain) -> Response:
        """Of one or more filters at one level."""
        level = int(filters.level[0])
        rate = self.rate_plan.rate(level)
        impulse = filters.impulse_response(self.bands[0].period * rate)
        return [
            np.array([band.transform(part, rate) for part in (impulse, impulse.conj())]) * path.down
            for band, path in zip(self.bands, self.paths(level), strict=True)
        ]

    def noise(self, responses: Mapping[int, Response], psds: Sequence[Reals]) -> float:
        """The output's mean square. `psds` is the input's in each band, and 1 for unit noise."""
        total = 0.0
        for index, (band, psd) in enumerate(zip(self.bands, psds, strict=True)):
            weight = band.measure * psd
            mean = np.zeros((2, len(weight)), np.complex128)
            for level, response in responses.items():
                path, rows = self.paths(level)[index], response[index]
                mean += rows * path.up
                if level > self.rate_plan.output_level:
                    total += np.vdot(rows, rows * (weight * path.images)).real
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
