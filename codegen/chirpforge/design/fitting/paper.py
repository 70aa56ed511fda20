"""Builds a chain by the recipe of Luan, Hooper, Wen and Chen (2012).

The chirp is cut into intervals of nearly constant frequency, and each gets one filter. For an
interval of length T, the filter starts at the interval's end, takes the frequency that the chirp
has alpha T before that, and decays over zeta T.
"""

import math

import numpy as np

from chirpforge.arrays import Complexes, Reals
from chirpforge.design.chain import Chain
from chirpforge.design.rates import RatePlan
from chirpforge.design.response.target import Target
from chirpforge.design.response.track import Track, chirp_track

_EPSILON = 0.269  # The phase may drift by this many radians within one interval.
_ALPHA_ZETA = {"iligo": (2.3, 4.0), "aligo": (2.5, 4.25), "et-b": (2.25, 4.5)}


def paper_chain(target: Target, rate_plan: RatePlan, curve: str | None) -> Chain:
    """Return the paper's chain for this target. Its weights are not yet normalised.

    `curve` names the noise curve. One that the paper does not cover takes the paper's alpha and
    zeta for Advanced LIGO.
    """
    alpha, zeta = _ALPHA_ZETA.get(curve or "", _ALPHA_ZETA["aligo"])
    track = chirp_track(target)
    time, log_sweep = -track.wait, np.log(track.sweep)
    ends: list[float] = []
    lengths, now = [], float(time[0])
    while not ends or now < min(time[-1], 0):
        # The length comes from the interval's start: that is what gives the published counts.
        length = math.sqrt(_EPSILON / (math.pi * math.exp(np.interp(now, time, log_sweep))))
        now += length
        ends.append(max(0.0, -now))
        lengths.append(length)
    wait, interval = np.array(ends), np.array(lengths)

    centre = np.minimum(wait + alpha * interval, track.wait[0])
    frequency = np.interp(-centre, time, track.frequency)
    sweep = np.exp(np.interp(-centre, time, log_sweep))
    # This is the matched filter's amplitude at `centre`, by stationary phase. It includes the
    # whitener's response at `frequency`.
    amplitude = _matched_response_at(target, track, frequency) * np.sqrt(sweep)

    level = rate_plan.slowest_level(frequency, wait, rate_plan.hidden_delays())
    step, resampling_delay = 2.0**level / rate_plan.sample_rate, rate_plan.hidden_delays()[level]
    delay = np.rint((wait - resampling_delay) / step + 0.5).astype(np.int64)
    # The paper prints the damping as zeta / T. Only its inverse gives the published match.
    damping = 1 / (zeta * interval)
    first_sample = resampling_delay + delay * step
    weight = amplitude * step * np.exp(2j * np.pi * frequency * first_sample)
    weight *= np.exp(-damping * (first_sample - wait))
    pole = np.exp((2j * np.pi * frequency - damping) * step)
    return Chain.ungrouped(level, delay, pole, weight)


def _matched_response_at(target: Target, track: Track, frequency: Reals) -> Complexes:
    """Return the matched filter's response at any frequencies.

    Each value is that of the nearest bin, with its phase advanced by the chirp's group delay.
    """
    known = np.concatenate([p.band.frequency[p.strain != 0] for p in target.pieces])
    values = np.concatenate([target.matched_response(p)[p.strain != 0] for p in target.pieces])
    order = np.argsort(known)
    nearest = order[np.rint(np.interp(frequency, known[order], np.arange(len(known)))).astype(int)]
    wait = np.interp((frequency + known[nearest]) / 2, track.frequency, track.wait)
    response: Complexes = values[nearest] * np.exp(
        -2j * np.pi * (frequency - known[nearest]) * wait
    )
    return response
