"""The chain of Luan, Hooper, Wen and Chen, built by their recipe."""

import math

import numpy as np

from chirpforge.arrays import Complexes, Reals
from chirpforge.design.bank import Chain
from chirpforge.design.rates import RatePlan
from chirpforge.design.response.target import Target
from chirpforge.design.response.track import Track, follow

_EPSILON = 0.269  # the phase error that one interval may gather, in radians
_ALPHA_ZETA = {"iligo": (2.3, 4.0), "aligo": (2.5, 4.25), "et-b": (2.25, 4.5)}


def paper_chain(target: Target, rate_plan: RatePlan, curve: str | None) -> Chain:
    """One filter for each interval of nearly constant frequency, not yet normalised.

    Curves that the paper does not cover take its constants for Advanced LIGO.
    """
    alpha, zeta = _ALPHA_ZETA.get(curve or "", _ALPHA_ZETA["aligo"])
    track = follow(target)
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
    # The ideal impulse response at `centre`. It includes the whitener's response at `frequency`.
    amplitude = _matched_response_at(target, track, frequency) * np.sqrt(sweep)

    level = rate_plan.slowest_level(frequency, wait, rate_plan.hidden_delays())
    step, hidden = 2.0**level / rate_plan.sample_rate, rate_plan.hidden_delays()[level]
    delay = np.rint((wait - hidden) / step + 0.5).astype(np.int64)
    # The paper prints the damping as zeta / T. Only its inverse gives the published match.
    damping = 1 / (zeta * interval)
    first_sample = hidden + delay * step
    weight = amplitude * step * np.exp(2j * np.pi * frequency * first_sample)
    weight *= np.exp(-damping * (first_sample - wait))
    pole = np.exp((2j * np.pi * frequency - damping) * step)
    return Chain.ungrouped(level, delay, pole, weight)


def _matched_response_at(target: Target, track: Track, frequency: Reals) -> Complexes:
    """The ideal filter's response at any frequencies, carried over from the nearest bins."""
    known = np.concatenate([p.band.frequency[p.strain != 0] for p in target.pieces])
    values = np.concatenate([target.matched_response(p)[p.strain != 0] for p in target.pieces])
    order = np.argsort(known)
    nearest = order[np.rint(np.interp(frequency, known[order], np.arange(len(known)))).astype(int)]
    wait = np.interp((frequency + known[nearest]) / 2, track.frequency, track.wait)
    response: Complexes = values[nearest] * np.exp(
        -2j * np.pi * (frequency - known[nearest]) * wait
    )
    return response
