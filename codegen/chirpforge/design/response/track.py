"""The chirp's path through time and frequency, in the stationary-phase approximation."""

from dataclasses import dataclass

import numpy as np

from chirpforge.arrays import Reals
from chirpforge.design.response.target import Piece, Target

_POINTS = 1024


@dataclass(frozen=True)
class Track:
    """Points along the chirp, in order of rising frequency."""

    frequency: Reals
    wait: Reals  # seconds until the SNR is due; falls along the track, and may pass zero
    sweep: Reals  # Hz per second
    power: Reals  # the part of the squared SNR that one hertz holds


def follow(target: Target) -> Track:
    pieces = [piece for piece in target.pieces if np.count_nonzero(piece.strain) > 1]
    points = [_points(piece) for piece in pieces]
    known, times, powers = (np.concatenate(column) for column in zip(*points, strict=True))
    order = np.argsort(known)
    known, times, powers = known[order], times[order], powers[order]
    frequency = np.geomspace(known[0], known[-1] * (1 + 1e-6), _POINTS)
    time = np.maximum.accumulate(np.interp(frequency, known, times))
    # Near the merger, time stops rising with frequency. The Newtonian sweep bounds the true one.
    newtonian = 8 / 3 * target.template.newtonian_time(frequency) / frequency
    slowness = np.clip(np.gradient(time, frequency), newtonian / 10, newtonian * 10)
    power = np.interp(frequency, known, powers) * 2 * target.detector.sample_rate
    return Track(frequency, target.latency_seconds - time, 1 / slowness, power)


def peak_amplitude(target: Target) -> float:
    """The largest whitened sample of the template, at an SNR of 1."""
    rate, track = target.detector.sample_rate, follow(target)
    merger = np.abs(target.whitened_signal(3 * rate, rate)).max()
    early = track.wait > 1 + target.latency_seconds
    inspiral = np.sqrt(2 * track.power[early] * track.sweep[early] / rate)
    return float(inspiral.max(initial=merger))


def _points(piece: Piece) -> tuple[Reals, Reals, Reals]:
    """Frequency, group delay and whitened power between the bins that this band is best for."""
    band, strain = piece.band, piece.strain
    step = strain[1:] * strain[:-1].conj()
    chosen = (strain[1:] != 0) & (strain[:-1] != 0) & (band.taper[1:] >= 0.5)
    delay = -np.angle(step[chosen]) / (2 * np.pi) * band.period
    time = band.end - (band.end - delay) % band.period
    middle = band.frequency[1:][chosen] - 0.5 / band.period
    return middle, time, np.abs(piece.whitened[1:][chosen]) ** 2
