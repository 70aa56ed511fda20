"""Relates the time and phase of the filters' templates to those of LALSimulation and PyCBC.

Coalescence is the waveform's own t = 0. Some signals go on past it, and the filters must wait for
their end, so such a template is moved earlier by `end_wait`. Reported times are moved back.

Phase is PyCBC's at its default reference frequency of zero. Most frequency-domain approximants take
that to mean their start frequency, but TaylorF2 and the time-domain ones have rules of their own.
"""

import cmath
import math
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy import fft

from chirpforge.errors import InputError
from chirpforge.physics.custom import LATEST_SECONDS, CustomWaveform
from chirpforge.physics.waveform.approximants import (
    first_bin,
    in_frequency_domain,
    lal_errors,
    spectrum_in_band,
    time_series,
    uniform_spectrum,
)
from chirpforge.physics.waveform.template import NEWTONIAN, Template

# A signal's last cycles lie between these values of frequency times total mass in seconds.
_LAST_CYCLES = 0.008, 0.3


def end_wait(template: Template, f_low: float) -> float:
    """Return the seconds by which the amplitude peaks after the waveform's t = 0, or zero."""
    if template.waveform == NEWTONIAN:
        return 0.0
    if isinstance(template.waveform, CustomWaveform):
        # A user's function may be a table, so it is called only within the band.
        f_low, f_high = template.start(f_low), template.waveform.f_high
        top = min(f_high, template.final_frequency)
        bottom = max(f_low, min(_LAST_CYCLES[0] / template.total_seconds, top / 4))
        return _late_peak(template, (bottom, top), LATEST_SECONDS)
    with lal_errors(template, f_low):
        return _approximant_wait(replace(template, f_lower=0.0, rotation=0.0))


def default_phase(template: Template, f_low: float) -> float:
    """Return the radians that turn a spectrum whose phase is set at its start into PyCBC's."""
    if isinstance(template.waveform, CustomWaveform) or template.waveform == NEWTONIAN:
        return 0.0
    f_low = template.start(f_low)
    with lal_errors(template, f_low):
        if not in_frequency_domain(template):
            return _time_domain_phase(replace(template, f_final=0.0, rotation=0.0), f_low)
        if not template.is_taylorf2:
            return 0.0
        default, at_start = (first_bin(template, f_low, reference) for reference in (0, f_low))
    return cmath.phase(default * at_start.conjugate())


@lru_cache(maxsize=2**16)
def _approximant_wait(template: Template) -> float:
    if "Taylor" in str(template.waveform) and not in_frequency_domain(template):
        return 0.0  # These waveforms stop at t = 0.
    whole = replace(template, f_final=0.0)
    if template.final_frequency < whole.final_frequency and not _approximant_wait(whole):
        return 0.0  # A signal that is cut short ends no later, and is slow to make from so low.
    bottom, top = (limit / template.total_seconds for limit in _LAST_CYCLES)
    end = template.final_frequency
    return _late_peak(template, (min(bottom, end / 4), min(top, end)))


def _late_peak(template: Template, band: tuple[float, float], margin: float = 0.0) -> float:
    """Return when the part of a signal within `band` is loudest, or zero if that is before t = 0.

    The signal is given `margin` seconds more than an inspiral of its masses would take.
    """
    period = 2.0 ** math.ceil(math.log2(4 * (template.duration_bound(band[0]) + margin)))
    values = spectrum_in_band(template, period, band)
    frequency = np.arange(len(values)) / period
    fade_in = np.clip(frequency / band[0] - 1, 0, 1) * (frequency <= template.final_frequency)
    length = fft.next_fast_len(3 * len(values))
    amplitude = np.abs(fft.ifft(values * np.sin(np.pi / 2 * fade_in) ** 2, length))
    top = int(np.argmax(amplitude))
    if top > length // 2 or not amplitude[top]:
        return 0.0
    before, at, after = amplitude[[top - 1, top, top + 1]]
    vertex = top + (after - before) / (2 * (2 * at - before - after))
    return max(0.0, float(vertex * period / length))


@lru_cache(maxsize=2**16)
def _time_domain_phase(template: Template, f_low: float) -> float:
    """Return the phase of the time series from `f_low`, relative to LAL's spectrum of it.

    LAL starts the orbit earlier to make a smooth spectrum, which changes the phase of some models.
    """
    try:
        with lal_errors(template, f_low):
            times, samples = time_series(template, f_low)
    except InputError:
        return 0.0  # The model cannot start this near its end, so PyCBC has no phase for it.
    period = 2.0 ** math.ceil(math.log2(2 * max(template.duration_bound(f_low), np.ptp(times))))
    size = round(period / (times[1] - times[0]))
    ramp = np.clip((times - times[0]) * f_low / 2, 0, 1)  # The abrupt start fades in over 2 cycles.
    direct = fft.rfft(samples * np.sin(np.pi / 2 * ramp) ** 2, size)
    smooth = uniform_spectrum(template, period, f_low, 4 * f_low)[: len(direct)]
    frequency = np.arange(len(smooth)) / period
    direct = direct[: len(smooth)] * np.exp(-2j * np.pi * frequency * times[0])
    return cmath.phase(np.vdot(smooth * np.clip(frequency / f_low - 1, 0, 1), direct))
