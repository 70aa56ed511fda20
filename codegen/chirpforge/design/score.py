"""The SNR that a chain returns for its template, through the real whitener and resamplers.

The multirate network varies with time, periodically. Its mean response is an ordinary filter, and
the rest appears as images, which depend on the sample at which the signal arrives.
"""

import math
from dataclasses import dataclass

import numpy as np

from chirpforge.arrays import Complexes, Reals
from chirpforge.design.bank import Chain
from chirpforge.design.rates import Ladder
from chirpforge.design.target import Target

_PEAK_WINDOW = 0.005  # seconds either side of coalescence in which the peak is sought
_PEAK_OVERSAMPLING = 8
_PHASES = 32


@dataclass(frozen=True)
class Score:
    """A chain's response to its template at an optimal SNR of 1, and to noise."""

    peak: complex  # the mean over arrival samples
    worst: float  # the least modulus over arrival sample and phase
    mirror: complex  # what negative frequencies add at phase 0, as a part of the peak
    sampled: float  # the modulus half an output sample from the peak, on the worse side
    peak_time: float  # of the highest SNR, from coalescence, even if that is outside the window
    noise: float  # mean |SNR|^2
    latency_share: float

    def match(self, added_noise: float = 0.0) -> float:
        return self.worst * math.sqrt(2 / (self.noise + added_noise)) / self.latency_share

    @property
    def normalisation(self) -> complex:
        """The factor on the weights that gives a mean |SNR|^2 of 2, and the signal's own phase."""
        return math.sqrt(2 / self.noise) * abs(self.peak) / self.peak

    @property
    def resampling_loss(self) -> float:
        """The part of the SNR that the worst arrival sample and phase lose."""
        return 1 - self.worst / abs(self.peak)

    @property
    def output_rate_loss(self) -> float:
        """The most that is lost by reading the peak at an output sample."""
        return 1 - self.sampled / abs(self.peak)


@dataclass(frozen=True)
class _Path:
    """One level's gains within one band."""

    down: Complexes  # the decimators, with the whole trip's delay
    up: Reals  # the interpolators
    images: Reals  # the power that the interpolators put at other frequencies


class Scorer:
    """Scores chains against one target."""

    def __init__(self, target: Target, ladder: Ladder) -> None:
        self._target, self._ladder = target, ladder
        self._paths: dict[tuple[int, int], _Path] = {}

    def __call__(self, chain: Chain) -> Score:
        rate, pieces = self._ladder.sample_rate, self._target.pieces
        impulses = {
            level: chain.at_level(level).impulse_response(
                pieces[0].band.period * self._ladder.rate(level)
            )
            for level in np.unique(chain.level).tolist()
        }
        noise = 0.0
        signals: dict[int, list[Complexes]] = {level: [] for level in impulses}
        mean_signals = []
        for index, piece in enumerate(pieces):
            band = piece.band
            advance = np.exp(2j * np.pi * band.frequency * self._target.latency_seconds)
            # Row 0 is at +f. Row 1 is the conjugate of what happens at -f.
            mean = np.zeros((2, len(advance)), np.complex128)
            power = np.zeros(len(advance))
            for level, impulse in impulses.items():
                path, level_rate = self._path(index, level), self._ladder.rate(level)
                both = [band.transform(part, level_rate) for part in (impulse, impulse.conj())]
                response = np.array(both) * path.down
                mean += response * path.up
                power += np.sum(np.abs(response) ** 2, axis=0) * path.images
                signals[level].append(response * piece.whitened * advance)
            power += np.sum(np.abs(mean) ** 2, axis=0)
            noise += float(np.sum(band.measure * piece.noise * power)) / rate
            mean_signals.append(mean[0] * piece.whitened * advance)

        offset, peak, sampled = self._find_peak(mean_signals)
        arrivals = self._ladder.interpolation_factor(max(impulses))
        parts = [self._by_arrival(level, signals[level], offset, arrivals) for level in impulses]
        direct, mirrored = np.sum(parts, axis=0)
        # Images and the mirrored part ripple in time, so each case has its own highest sample.
        turns = np.exp(2j * np.pi * np.arange(_PHASES) / _PHASES)[:, None, None]
        peaks = np.abs(direct + turns * mirrored.conj()).max(axis=2)
        anywhere = np.abs(self._series(mean_signals, rate, rate))
        peak_time, share = int(np.argmax(anywhere)) / rate - 1, self._target.latency_share
        mirror = complex(mirrored[:, mirrored.shape[1] // 2].mean().conjugate()) / abs(peak)
        return Score(peak, float(peaks.min()), mirror, sampled, peak_time, noise, share)

    def _path(self, index: int, level: int) -> _Path:
        if (index, level) not in self._paths:
            ladder, frequency = self._ladder, self._target.pieces[index].band.frequency
            delay = np.exp(-2j * np.pi * frequency * ladder.hidden_delay(level))
            up = ladder.interpolation_gain(level, frequency)
            # The power at f and all its images is the transform of the decimated autocorrelation.
            taps, step = ladder.interpolation_taps(level), ladder.interpolation_factor(level)
            series = np.correlate(taps, taps, "full")[len(taps) - 1 :: step] / step
            series[1:] *= 2
            cosine = np.cos(2 * np.pi * frequency / ladder.rate(level))
            images = np.polynomial.chebyshev.chebval(cosine, series) - up**2
            down = np.asarray(ladder.decimation_gain(level, frequency) * delay, np.complex128)
            self._paths[index, level] = _Path(down, up, images)
        return self._paths[index, level]

    def _series(self, spectra: list[Complexes], rate: int, reach: int) -> Complexes:
        """The inverse transform at samples -`reach` to `reach` of `rate`."""
        parts = [
            piece.band.integrate(spectrum, rate, -reach, 2 * reach + 1)
            for piece, spectrum in zip(self._target.pieces, spectra, strict=True)
        ]
        series: Complexes = np.sum(parts, axis=0)
        return series

    def _find_peak(self, spectra: list[Complexes]) -> tuple[float, complex, float]:
        """The peak's time and value, and the modulus half an output sample away."""
        rate = _PEAK_OVERSAMPLING * self._ladder.sample_rate
        window, half = math.ceil(_PEAK_WINDOW * rate), rate // self._ladder.output_rate // 2
        series = self._series(spectra, rate, window + half)
        best = half + int(np.argmax(np.abs(series[half:-half])))
        sampled = min(abs(series[best - half]), abs(series[best + half]))
        return (best - half - window) / rate, complex(series[best]), float(sampled)

    def _by_arrival(
        self, level: int, spectra: list[Complexes], offset: float, arrivals: int
    ) -> Complexes:
        """One level's output around the peak, for each arrival sample in the network's period.

        Shaped (direct and mirrored, arrivals, output samples).
        """
        ladder = self._ladder
        taps, step = ladder.interpolation_taps(level), ladder.interpolation_factor(level)
        reach, window = len(taps) // 2, math.floor(_PEAK_WINDOW * ladder.output_rate)
        shifted = [
            spectrum * np.exp(2j * np.pi * piece.band.frequency * offset)
            for piece, spectrum in zip(self._target.pieces, spectra, strict=True)
        ]
        times = np.arange(-reach - window, reach + window + 1) - ladder.interpolator_delay(level)
        result = np.zeros((2, step, 2 * window + 1), np.complex128)
        for row in range(2):
            series = self._series([s[row] for s in shifted], ladder.output_rate, reach + window)
            for arrival in range(step):
                # The level has a sample only every `step` outputs.
                sampled = np.where((times + arrival) % step == 0, series, 0)
                result[row, arrival] = np.convolve(sampled, taps, "valid")
        return np.tile(result, (1, arrivals // step, 1))
