"""Evaluates a template's complex spectrum at chosen bins of a uniform frequency grid."""

import numpy as np

from chirpforge.arrays import Complexes, Integers
from chirpforge.physics.custom import CustomWaveform
from chirpforge.physics.waveform.approximants import (
    is_pointwise,
    lal_errors,
    late_peak,
    pointwise_spectrum,
    uniform_spectrum,
)
from chirpforge.physics.waveform.template import NEWTONIAN, Template


def spectrum(template: Template, bins: Integers, period: int, f_low: float) -> Complexes:
    """Return the waveform at `bins / period` Hz. It is zero below the template's start.

    `bins` must rise, and `period`, in seconds, must exceed the waveform's duration.
    """
    f_low, frequency = template.start(f_low), bins / period
    if skipped := int(np.searchsorted(frequency, f_low)):
        values = np.zeros(len(bins), np.complex128)
        if skipped < len(bins):
            values[skipped:] = spectrum(template, bins[skipped:], period, f_low)
        return values
    if isinstance(template.waveform, CustomWaveform):
        return template.waveform(frequency, template.parameters)
    if template.waveform == NEWTONIAN:
        chirp: Complexes = frequency ** (-7 / 6) * np.exp(1j * template.newtonian_phase(frequency))
        return chirp
    with lal_errors(template, f_low):
        if is_pointwise(template, bins[-1]):
            values = pointwise_spectrum(template, frequency, f_low)
        else:
            uniform = uniform_spectrum(template, period, f_low, (bins[-1] + 1) / period)
            values = np.zeros(len(bins), np.complex128)
            inside = bins < len(uniform)
            values[inside] = uniform[bins[inside]]
        if peak := late_peak(template):
            values *= np.exp(2j * np.pi * frequency * peak)
    values[frequency > template.final_frequency] = 0
    return values
