"""Scores a chain: the SNR that it gives for its template, through the whitener and resamplers.

A multirate network varies periodically with time. Its mean response is an ordinary filter. The rest
appears as images, which depend on the sample at which the signal arrives. A real signal also has
negative frequencies, and the chain's response to those, the mirror response, makes the SNR depend
on the signal's phase. The match is taken at the worst arrival sample and phase.
"""

import cmath
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.signal import fftconvolve

from chirpforge.arrays import Complexes, Reals
from chirpforge.design.chain import Chain
from chirpforge.design.rates import RatePlan
from chirpforge.design.response.grid import merge
from chirpforge.design.response.network import Network, Response
from chirpforge.design.response.target import Target

_PEAK_WINDOW = 0.005  # The peak is sought within this many seconds of when it is due.
_PEAK_OVERSAMPLING = 8
_PHASES = 32
# A peak that is off by more seconds than this has its reported time corrected. With half an output
# sample at the default rate, the error then stays under 1 ms.
_PEAK_TOLERANCE = 0.0007


@dataclass(frozen=True)
class Score:
    """A chain's response to noise, and to its template at an optimal SNR of 1.

    - `peak` is the output at its peak, averaged over arrival samples.
    - `worst` is the peak's magnitude at the worst arrival sample and signal phase.
    - `mirror` is what negative frequencies add at phase 0, as a fraction of the peak.
    - `sampled` is the magnitude half an output sample from the peak, on the worse side.
    - `peak_time` is how many seconds late the highest output comes, within a second either way.
    - `peak_wander` is the most seconds by which the arrival sample and phase move a reported time.
    - `noise` is the output's mean squared magnitude in noise.
    - `latency_share` is the fraction of the optimal SNR that has arrived when the output is due.
    - `sigmasq` is the squared SNR of the part that has arrived, for a source at 1 Mpc.
    - `time_offset` is the seconds to add to a peak's time, less the latency, to get coalescence.
    - `phase_offset` is the radians to add to a normalised peak's angle, to get the signal's phase.
    """

    peak: complex
    worst: float
    mirror: complex
    sampled: float
    peak_time: float
    peak_wander: float
    noise: float
    latency_share: float
    sigmasq: float
    time_offset: float
    phase_offset: float

    def match(self, added_noise: float = 0.0) -> float:
        """Return the worst-case SNR as a fraction of the SNR that has arrived.

        `added_noise` is further noise power at the output, such as that of rounding.
        """
        return self.worst * math.sqrt(2 / (self.noise + added_noise)) / self.latency_share

    @property
    def normalisation(self) -> complex:
        """The factor on the weights that gives a mean |SNR|^2 of 2 and makes `peak` real."""
        return math.sqrt(2 / self.noise) * abs(self.peak) / self.peak

    @property
    def resampling_loss(self) -> float:
        """The fraction of the SNR that is lost at the worst arrival sample and phase."""
        return 1 - self.worst / abs(self.peak)

    @property
    def output_rate_loss(self) -> float:
        """The largest fraction of the SNR that is lost when the peak falls between outputs."""
        return 1 - self.sampled / abs(self.peak)


class Scorer:
    """Scores chains against one target."""

    def __init__(self, target: Target, rate_plan: RatePlan) -> None:
        self._target = target
        self._network = Network([piece.band for piece in target.pieces], rate_plan)

    def __call__(self, chain: Chain) -> Score:
        levels = np.unique(chain.level).tolist()
        responses = {level: self._network.response(chain.at_level(level)) for level in levels}
        return score(self._network, responses, self._target, self._target.latency_share)


def score(
    network: Network, responses: Mapping[int, Response], target: Target, latency_share: float
) -> Score:
    """Return the score of the filters that have these responses, which are keyed by level."""
    rate_plan, band, rate = network.rate_plan, network.merged, network.rate_plan.sample_rate
    # Merging is accurate only near t = 0, so the peak is moved there first.
    arriving = [p.whitened * p.band.delay(-target.latency, rate) for p in target.pieces]
    signals = {
        level: merge(
            network.bands, [r * signal for r, signal in zip(by_band, arriving, strict=True)]
        )
        for level, by_band in responses.items()
    }
    mean = sum(signal[0] * network.merged_gain(level) for level, signal in signals.items())
    offset, peak, sampled = _find_peak(network, np.asarray(mean))

    arrivals = rate_plan.interpolation_factor(max(signals))
    centring = np.exp(2j * np.pi * band.frequency * offset)
    parts = [_by_arrival(network, k, signal * centring, arrivals) for k, signal in signals.items()]
    direct, mirrored = np.sum(parts, axis=0)
    # Images and the mirror response ripple in time, so each case peaks at a different sample.
    phase_factors = np.exp(2j * np.pi * np.arange(_PHASES) / _PHASES)[:, None, None]
    cases = np.abs(direct + phase_factors * mirrored.conj())
    worst = float(cases.max(axis=2).min())
    wide_search = band.integrate(np.asarray(mean), rate, -rate, 2 * rate + 1)
    top = int(np.argmax(np.abs(wide_search)))
    peak_time = top / rate - 1
    displacement, phase_offset = 0.0, target.template.rotation
    if abs(peak_time) > _PEAK_TOLERANCE:
        displacement = peak_time
        phase_offset -= cmath.phase(wide_search[top] / peak)
    mirror = complex(mirrored[:, mirrored.shape[1] // 2].mean().conjugate()) / abs(peak)
    noise = network.noise(responses, [piece.noise for piece in target.pieces])
    sigmasq = target.sigmasq * latency_share**2
    wander = np.abs(offset + _peak_places(cases) / rate_plan.output_rate - displacement).max()
    return Score(
        *(peak, worst, mirror, sampled, peak_time, float(wander), noise, latency_share, sigmasq),
        time_offset=0.0 - target.wait - displacement,
        phase_offset=phase_offset,
    )


def _peak_places(series: Reals) -> Reals:
    """Return where each series peaks along the last axis, in samples from its middle."""
    top = series.argmax(axis=-1, keepdims=True)
    last = series.shape[-1] - 1
    before, at, after = (
        np.take_along_axis(series, (top + step).clip(0, last), -1) for step in (-1, 0, 1)
    )
    places: Reals = top - last / 2 + (after - before) / (2 * (2 * at - before - after) + 1e-300)
    return places


def _find_peak(network: Network, spectrum: Complexes) -> tuple[float, complex, float]:
    """Return the peak's time in seconds, its value, and the magnitude half an output away."""
    rate = _PEAK_OVERSAMPLING * network.rate_plan.sample_rate
    window, half = math.ceil(_PEAK_WINDOW * rate), rate // network.rate_plan.output_rate // 2
    series = network.merged.integrate(spectrum, rate, -window - half, 2 * (window + half) + 1)
    best = half + int(np.argmax(np.abs(series[half:-half])))
    sampled = min(abs(series[best - half]), abs(series[best + half]))
    return (best - half - window) / rate, complex(series[best]), float(sampled)


def _by_arrival(network: Network, level: int, spectra: Complexes, arrivals: int) -> Complexes:
    """Return one level's output around the peak, for each arrival sample in the network's period.

    The shape is (2, arrivals, output samples): the direct response, then the mirror response.
    """
    rate_plan = network.rate_plan
    taps, step = rate_plan.interpolation_taps(level), rate_plan.interpolation_factor(level)
    window = math.floor(_PEAK_WINDOW * rate_plan.output_rate)
    reach = len(taps) // 2 + window
    times = np.arange(-reach, reach + 1) - rate_plan.interpolator_delay(level)
    # The level has a sample only every `step` outputs.
    present = (times + np.arange(step)[:, None]) % step == 0
    series = [
        network.merged.integrate(s, rate_plan.output_rate, -reach, len(times)) for s in spectra
    ]
    spread = np.array(series)[:, None] * present
    result = fftconvolve(spread, taps[None, None], "valid", axes=2)
    return np.tile(result, (1, arrivals // step, 1)).astype(np.complex128)
