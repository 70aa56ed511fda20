"""Computes a template's amplitude and unwrapped phase at sparse frequencies.

A chirp's phase can turn thousands of times between two such frequencies, so it cannot be unwrapped
from the values there alone.
"""

import math

import numpy as np
from scipy.interpolate import CubicSpline

from chirpforge.arrays import Reals
from chirpforge.errors import InputError
from chirpforge.physics.custom import CustomWaveform
from chirpforge.physics.waveform.approximants import (
    is_pointwise,
    lal_errors,
    pointwise_spectrum,
    uniform_spectrum,
)
from chirpforge.physics.waveform.conventions import end_wait
from chirpforge.physics.waveform.template import NEWTONIAN, Template


def phasing(template: Template, frequency: Reals, f_low: float) -> tuple[Reals, Reals]:
    """Return the amplitude and unwrapped phase of a template, at rising frequencies from `f_low`.

    The phase is that of `spectrum` moved earlier by `end_wait`, as in a target, plus a constant.
    Past the waveform's end, the amplitude is zero and the phase continues in a straight line. Below
    the template's `f_lower`, the amplitude is zero and the phase is extended at leading order.
    """
    f_low = template.start(f_low)
    if skipped := int(np.count_nonzero(frequency < template.f_lower)):
        points = np.union1d([f_low], frequency[skipped:])
        amplitude, phase = phasing(template, points, f_low)
        place, clipped = np.searchsorted(points, frequency), np.maximum(frequency, f_low)
        earlier = template.newtonian_phase(frequency) - template.newtonian_phase(clipped)
        return amplitude[place] * (frequency == clipped), phase[place] + earlier
    if template.waveform == NEWTONIAN:
        inside = frequency <= template.final_frequency
        return frequency ** (-7 / 6) * inside, template.newtonian_phase(frequency)
    if template.cutoff_frequency <= f_low:
        raise InputError(f"{template} ends below f_low ({f_low:g} Hz)")
    # The period is so long that the phase turns by well under half a cycle from bin to bin.
    period = 2 ** math.ceil(math.log2(3 * template.duration_bound(f_low) + 2))
    if isinstance(template.waveform, CustomWaveform):
        amplitude, phase = _pointwise_phasing(template, frequency, period, f_low)
    else:
        with lal_errors(template, f_low):
            pointwise = is_pointwise(template, frequency[-1] * period)
            route = _pointwise_phasing if pointwise else _uniform_phasing
            amplitude, phase = route(template, frequency, period, f_low)
    return amplitude, phase + 2 * np.pi * frequency * end_wait(template, f_low)


def _pointwise_phasing(
    template: Template, frequency: Reals, period: int, f_low: float
) -> tuple[Reals, Reals]:
    """Evaluate the waveform at sparse points, and unwrap its phase with the slope at each.

    The integral of the slope tells how many whole turns lie between neighbouring points.
    """
    nudge = 1 / period
    end = template.cutoff_frequency
    if isinstance(template.waveform, CustomWaveform):
        end = min(end, frequency[-1])  # The user's function may be a table that stops at f_high.
    inside = frequency <= end
    points = frequency[inside] if inside.any() else np.array([f_low])
    # The trapezoid rule's error grows as the phase times the cube of the relative step.
    step = min(0.05, (2 / (1 + abs(template.newtonian_phase(points[:1])[0]))) ** (1 / 3))
    if np.any(np.diff(np.log(points)) > step):
        count = math.ceil(math.log(points[-1] / points[0]) / step) + 1
        points = np.union1d(points, np.geomspace(points[0], points[-1], count))
    nudged = np.where(points + nudge <= end, points + nudge, points - nudge)
    values, beside = pointwise_spectrum(template, np.stack([points, nudged]), f_low)

    leading = template.newtonian_phase(points)
    rest = values * np.exp(-1j * leading)
    rest_beside = beside * np.exp(-1j * template.newtonian_phase(nudged))
    slope = np.angle(rest_beside * rest.conj()) / (nudged - points)
    guess = np.append(0, np.cumsum(np.diff(points) * (slope[1:] + slope[:-1]) / 2))
    phase = leading + guess + np.unwrap(np.angle(rest) - guess)

    last_slope = slope[-1] + 2 * np.pi * template.newtonian_time(points[-1:])
    beyond = last_slope * np.maximum(frequency - points[-1], 0)
    amplitude = np.interp(frequency, points, np.abs(values)) * inside
    return amplitude, np.interp(frequency, points, phase) + beyond


def _uniform_phasing(
    template: Template, frequency: Reals, period: int, f_low: float
) -> tuple[Reals, Reals]:
    """Unwrap the phase on a fine uniform grid, and interpolate it at `frequency`."""
    values = uniform_spectrum(template, period, f_low, frequency[-1] + 2 / period)
    grid = np.arange(len(values)) / period
    present = (values != 0) & (grid >= f_low) & (grid <= template.final_frequency)
    if present.sum() < 2:
        raise InputError(f"{template} ends below f_low ({f_low:g} Hz)")
    grid, values = grid[present], values[present]
    both = np.stack([np.abs(values), np.unwrap(np.angle(values))])
    # Only bins around the wanted frequencies matter, and a spline through all is slow.
    near = np.searchsorted(grid, frequency)[:, None] + np.arange(-2, 2)
    knots = np.unique(np.clip(near, 0, len(grid) - 1))
    spline = CubicSpline(grid[knots], both[:, knots], axis=1)
    clipped = np.minimum(frequency, grid[-1])
    amplitude, phase = spline(clipped)
    inside = frequency <= min(grid[-1] + 1 / period, template.final_frequency)
    return np.abs(amplitude) * inside, phase + spline(clipped, 1)[1] * (frequency - clipped)
