"""Computes the metric, which gives the mismatch of two waveforms from their phase difference.

The metric is accurate to second order. A shift in arrival time or in overall phase costs nothing,
since a search maximises over both, so those are projected out.

A sub-band takes its own best time and phase, and its mismatch is weighted by its share of the whole
squared SNR. The values of sub-bands that tile the detector's band can therefore be added.
"""

import math
from collections.abc import Sequence

import lal
import numpy as np

from chirpforge.arrays import Reals
from chirpforge.errors import InputError
from chirpforge.physics.noise import Detector
from chirpforge.physics.waveform import Template

_NEWTONIAN_POINTS = 4096


def chirp_parameter(chirp_mass: float) -> float:
    """Return the paper's A, in s^(-5/3), for a chirp mass in solar masses.

    At leading order, the phase of the spectrum varies as A f^(-5/3).
    """
    return float(0.75 * (8 * math.pi * chirp_mass * lal.MTSUN_SI) ** (-5 / 3))


def chirp_mass_of(parameter: float) -> float:
    """Return the chirp mass, in solar masses, whose `chirp_parameter` is `parameter`."""
    return float((parameter / 0.75) ** -0.6 / (8 * math.pi * lal.MTSUN_SI))


def noise_weights(detector: Detector, frequency: Reals) -> Reals:
    """Return df / PSD at each point: the weights that sum squared amplitudes to a squared SNR.

    1 / PSD is integrated over each point's cell, so a coarse grid neither misses nor widens lines.
    """
    edges = np.concatenate([frequency[:1], (frequency[1:] + frequency[:-1]) / 2, frequency[-1:]])
    table = detector.noise.frequency
    fine = np.union1d(edges, table[(table > edges[0]) & (table < edges[-1])])
    pieces = np.diff(fine) / detector.noise.at((fine[1:] + fine[:-1]) / 2)
    return np.add.reduceat(pieces, np.searchsorted(fine, edges[:-1]))


def frequency_grid(
    detector: Detector, templates: Sequence[Template], points: tuple[int, int], last_share: float
) -> Reals:
    """Return geometrically spaced frequencies over the part of the band that the templates reach.

    `points` has the smallest and largest number of them. An inspiral ends abruptly, so more than
    the smallest are taken if its last point would hold over `last_share` of its squared SNR.
    """
    top = min(detector.f_high, max(template.cutoff_frequency for template in templates))
    end = min(template.final_frequency for template in templates)
    count, max_count = points
    if end < top:
        _, power = _newtonian_power(detector, detector.f_low, end)
        tail = power[-len(power) // 16 :]
        cells = math.log(top / detector.f_low) / math.log(end / detector.f_low)
        needed = cells * tail.mean() / power.mean() / last_share
        count = max(count, min(math.ceil(needed), max_count))
    return np.geomspace(detector.f_low, top, count)


def phase_coordinates(phase: Reals, frequency: Reals, power: Reals) -> Reals:
    """Map phases to points whose squared distances are mismatches. The last axis is frequency.

    `power` is each frequency's share of the whole squared SNR.
    """
    root = np.sqrt(power)
    time_and_phase, _ = np.linalg.qr(np.stack([root, root * frequency], axis=1))
    weighted = phase * root
    coordinates: Reals = (weighted - weighted @ time_and_phase @ time_and_phase.T) / math.sqrt(2)
    return coordinates


def time_axis(power: Reals, frequency: Reals) -> Reals:
    """Return each frequency's offset from the signal's mean, in units of its bandwidth.

    A shift in time changes the phase in proportion to this.
    """
    offset = frequency - (power @ frequency)[..., None]
    bandwidth = np.sqrt((power * offset**2).sum(axis=-1, keepdims=True))
    axis: Reals = offset / np.maximum(bandwidth, frequency[1] - frequency[0])
    return axis


def phase_metric(derivatives: Reals, frequency: Reals, power: Reals) -> Reals:
    """Return the matrix g for which mismatch = dx g dx.

    `derivatives` is d(phase)/dx, shaped (parameters, frequencies).
    """
    coordinates = phase_coordinates(derivatives, frequency, power)
    return coordinates @ coordinates.T


def newtonian_metric(
    detector: Detector, f_from: float | None = None, f_to: float | None = None
) -> float:
    """Return the paper's g11, for which mismatch = g11 dA^2, on the band or a part of it."""
    f_from = detector.f_low if f_from is None else f_from
    f_to = detector.f_high if f_to is None else f_to
    if not detector.f_low * (1 - 1e-9) <= f_from < f_to <= detector.f_high * (1 + 1e-9):
        raise InputError(
            f"{f_from:g} to {f_to:g} Hz is no part of the band "
            f"from {detector.f_low:g} to {detector.f_high:g} Hz"
        )
    _, whole = _newtonian_power(detector, detector.f_low, detector.f_high)
    frequency, power = _newtonian_power(detector, f_from, f_to)
    return float(phase_metric(frequency[None] ** (-5 / 3), frequency, power / whole.sum())[0, 0])


def _newtonian_power(detector: Detector, f_from: float, f_to: float) -> tuple[Reals, Reals]:
    """Return frequencies, and a Newtonian chirp's squared SNR at each, up to a factor."""
    frequency = np.geomspace(f_from, f_to, _NEWTONIAN_POINTS)
    return frequency, frequency ** (-7 / 3) * noise_weights(detector, frequency)
