"""The metric: mismatch to second order in a change of phasing, with time and phase projected out.

A sub-band chooses its own time and phase, and its mismatch is weighted by its share of the whole
SNR squared. So the values of bands that tile the detector's band add.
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
    """The paper's A, in s^(-5/3), for a chirp mass in solar masses. The phase is A f^(-5/3)."""
    return float(0.75 * (8 * math.pi * chirp_mass * lal.MTSUN_SI) ** (-5 / 3))


def chirp_mass_of(parameter: float) -> float:
    """The inverse of `chirp_parameter`."""
    return float((parameter / 0.75) ** -0.6 / (8 * math.pi * lal.MTSUN_SI))


def noise_weights(detector: Detector, frequency: Reals) -> Reals:
    """Each point's df / PSD, so that summing them times amplitude squared gives SNR squared.

    The PSD is integrated over each point's cell, so a coarse grid neither misses nor widens lines.
    """
    edges = np.concatenate([frequency[:1], (frequency[1:] + frequency[:-1]) / 2, frequency[-1:]])
    table = detector.noise.frequency
    fine = np.union1d(edges, table[(table > edges[0]) & (table < edges[-1])])
    pieces = np.diff(fine) / detector.noise.at((fine[1:] + fine[:-1]) / 2)
    return np.add.reduceat(pieces, np.searchsorted(fine, edges[:-1]))


def frequency_grid(
    detector: Detector, templates: Sequence[Template], points: tuple[int, int], last_share: float
) -> Reals:
    """Geometric points over the part of the band that the templates reach.

    `points` is their least and most number. An inspiral ends abruptly, so more are taken if the
    point at which one ends would otherwise hold over `last_share` of its SNR squared.
    """
    top = min(detector.f_high, max(template.cutoff_frequency for template in templates))
    end = min(template.final_frequency for template in templates)
    count, most = points
    if end < top:
        _, power = _newtonian_power(detector, detector.f_low, end)
        tail = power[-len(power) // 16 :]
        cells = math.log(top / detector.f_low) / math.log(end / detector.f_low)
        needed = cells * tail.mean() / power.mean() / last_share
        count = max(count, min(math.ceil(needed), most))
    return np.geomspace(detector.f_low, top, count)


def phase_coordinates(phase: Reals, frequency: Reals, power: Reals) -> Reals:
    """Phasings (frequency last) as points whose squared distances are mismatches.

    `power` is each frequency's share of the whole SNR squared.
    """
    root = np.sqrt(power)
    time_and_phase, _ = np.linalg.qr(np.stack([root, root * frequency], axis=1))
    weighted = phase * root
    coordinates: Reals = (weighted - weighted @ time_and_phase @ time_and_phase.T) / math.sqrt(2)
    return coordinates


def phase_metric(derivatives: Reals, frequency: Reals, power: Reals) -> Reals:
    """The matrix g of mismatch = dx g dx, from one row of d(phase)/dx for each parameter."""
    coordinates = phase_coordinates(derivatives, frequency, power)
    return coordinates @ coordinates.T


def newtonian_metric(
    detector: Detector, f_from: float | None = None, f_to: float | None = None
) -> float:
    """The paper's g11, of mismatch = g11 dA^2, on the detector's band or a part of it."""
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
    frequency = np.geomspace(f_from, f_to, _NEWTONIAN_POINTS)
    return frequency, frequency ** (-7 / 3) * noise_weights(detector, frequency)
