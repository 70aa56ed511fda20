"""Finds a target's track: the time at which the chirp passes each frequency.

That time is the group delay of the template's spectrum, as in the stationary-phase approximation.
The track tells the fitting where in time and frequency to put its first filters.
"""

from dataclasses import dataclass

import numpy as np

from chirpforge.arrays import Reals
from chirpforge.design.response.target import Piece, Target

_POINTS = 1024


@dataclass(frozen=True)
class Track:
    """Points along the chirp, in order of rising frequency.

    `wait` is the time from each point until the SNR is due, and so the delay that a filter for it
    needs. It falls along the track, and is negative for any part that comes too late to be used.
    """

    frequency: Reals  # Hz
    wait: Reals  # seconds
    sweep: Reals  # Hz per second
    power: Reals  # fraction of the squared SNR per Hz


def chirp_track(target: Target) -> Track:
    """Return the target's track, at frequencies that are evenly spaced in their logarithm."""
    pieces = [piece for piece in target.pieces if np.count_nonzero(piece.strain) > 1]
    points = [_group_delays(piece) for piece in pieces]
    known, times, powers = (np.concatenate(column) for column in zip(*points, strict=True))
    order = np.argsort(known)
    known, times, powers = known[order], times[order], powers[order]
    frequency = np.geomspace(known[0], known[-1] * (1 + 1e-6), _POINTS)
    time = np.maximum.accumulate(np.interp(frequency, known, times))
    # Near the merger, time stops rising with frequency. The sweep rate is therefore kept within a
    # factor of ten of the Newtonian one.
    newtonian = 8 / 3 * target.template.newtonian_time(frequency) / frequency
    seconds_per_hertz = np.clip(np.gradient(time, frequency), newtonian / 10, newtonian * 10)
    power = np.interp(frequency, known, powers) * 2 * target.detector.sample_rate
    return Track(frequency, target.latency_seconds - time, 1 / seconds_per_hertz, power)


def peak_amplitude(target: Target) -> float:
    """Return the largest magnitude of the whitened template's samples, at an SNR of 1."""
    rate, track = target.detector.sample_rate, chirp_track(target)
    merger = np.abs(target.whitened_signal(3 * rate, rate)).max()
    early = track.wait > 1 + target.latency_seconds
    inspiral = np.sqrt(2 * track.power[early] * track.sweep[early] / rate)
    return float(inspiral.max(initial=merger))


def _group_delays(piece: Piece) -> tuple[Reals, Reals, Reals]:
    """Return frequency, group delay and whitened power between the bins where a band dominates."""
    band, strain = piece.band, piece.strain
    step = strain[1:] * strain[:-1].conj()
    chosen = (strain[1:] != 0) & (strain[:-1] != 0) & (band.taper[1:] >= 0.5)
    delay = -np.angle(step[chosen]) / (2 * np.pi) * band.period
    time = band.end - (band.end - delay) % band.period
    middle = band.frequency[1:][chosen] - 0.5 / band.period
    return middle, time, np.abs(piece.whitened[1:][chosen]) ** 2
