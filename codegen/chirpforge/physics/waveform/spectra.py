"""Evaluates a template's complex spectrum at chosen bins of a uniform frequency grid."""

import cmath

import numpy as np

from chirpforge.arrays import Complexes, Integers
from chirpforge.physics.custom import CustomWaveform
from chirpforge.physics.waveform.approximants import (
    is_pointwise,
    lal_errors,
    pointwise_spectrum,
    uniform_spectrum,
)
from chirpforge.physics.waveform.conventions import default_phase
from chirpforge.physics.waveform.template import NEWTONIAN, Template


def spectrum(template: Template, bins: Integers, period: int, f_low: float) -> Complexes:
    """Return the waveform at `bins / period` Hz. It is zero beyond the template's start and end.

    `bins` must rise, and `period`, in seconds, must exceed the waveform's duration.
    """
    f_low, frequency = template.start(f_low), bins / period
    values = np.zeros(len(bins), np.complex128)
    if (first := int(np.searchsorted(frequency, f_low))) < len(bins):
        values[first:] = _model_spectrum(template, bins[first:], period, f_low)
    if angle := default_phase(template, f_low) + template.rotation:
        values *= cmath.exp(1j * angle)
    values[frequency > template.final_frequency] = 0
    return values


def _model_spectrum(template: Template, bins: Integers, period: int, f_low: float) -> Complexes:
    frequency = bins / period
    if isinstance(template.waveform, CustomWaveform):
        return pointwise_spectrum(template, frequency, f_low)
    if template.waveform == NEWTONIAN:
        chirp: Complexes = frequency ** (-7 / 6) * np.exp(1j * template.newtonian_phase(frequency))
        return chirp
    with lal_errors(template, f_low):
        if is_pointwise(template, bins[-1]):
            return pointwise_spectrum(template, frequency, f_low)
        uniform = uniform_spectrum(template, period, f_low, (bins[-1] + 1) / period)
    values = np.zeros(len(bins), np.complex128)
    inside = bins < len(uniform)
    values[inside] = uniform[bins[inside]]
    return values
