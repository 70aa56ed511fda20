"""Calls LALSimulation's waveform models, which it calls approximants.

There are two routes. Every approximant can be made on a uniform frequency grid. Some can also be
evaluated pointwise, at chosen frequencies, which is far cheaper for a long chirp. A user's function
is always evaluated pointwise.

Spectra here have their phase set at `f_low`, and LAL's own t = 0. `conventions` adjusts both.
"""

import contextlib
import math
from collections.abc import Iterator
from functools import lru_cache

import lal
import lalsimulation
import numpy as np

from chirpforge.arrays import Complexes, Reals
from chirpforge.errors import InputError
from chirpforge.physics.custom import CustomWaveform
from chirpforge.physics.waveform.template import DISTANCE, NEWTONIAN, POINTWISE_CUTOFFS, Template

_MAX_UNIFORM_BINS = 2**23  # Longer waveforms are evaluated only at the frequencies in use.
_RINGDOWN = 0.16  # No ringdown is higher, as frequency times total mass in seconds.


@lru_cache(maxsize=1)
def waveform_names() -> tuple[str, ...]:
    """Return "newtonian" and the name of every approximant that LALSimulation implements."""
    numbers = range(lalsimulation.NumApproximants)
    with _quiet_lal():
        approximants = [
            lalsimulation.GetStringFromApproximant(number)
            for number in numbers
            if lalsimulation.SimInspiralImplementedFDApproximants(number)
            or lalsimulation.SimInspiralImplementedTDApproximants(number)
        ]
    return (NEWTONIAN, *approximants)


def find_waveform_name(text: str) -> str | None:
    """Return the waveform that `text` names, in any letter case, or None."""
    return next((name for name in waveform_names() if name.lower() == text.lower()), None)


@contextlib.contextmanager
def lal_errors(template: Template, f_low: float) -> Iterator[None]:
    """Turn LAL's failures into an `InputError` that names the template."""
    try:
        with _quiet_lal():
            yield
    except RuntimeError as error:
        values = "masses, spins and tides" if template.has_tides else "masses and spins"
        raise InputError(
            f"LALSimulation cannot make {template} from {f_low:g} Hz ({error}): check that the "
            f"approximant covers these {values}, and has its data files if it needs any"
        ) from None


def is_pointwise(template: Template, uniform_bins: float) -> bool:
    """Return whether to evaluate at chosen frequencies, and not on a grid of `uniform_bins`."""
    too_long = uniform_bins > _MAX_UNIFORM_BINS and in_frequency_domain(template)
    return too_long or template.waveform in POINTWISE_CUTOFFS


def pointwise_spectrum(template: Template, frequency: Reals, f_low: float) -> Complexes:
    """Return the waveform at an array of frequencies, which may have any shape."""
    values = np.zeros(frequency.shape, np.complex128)
    inside = frequency <= template.cutoff_frequency
    if inside.any():
        rising, places = np.unique(frequency[inside], return_inverse=True)
        if isinstance(template.waveform, CustomWaveform):
            values[inside] = template.waveform(rising, template.parameters)[places]
            return values
        points = lal.CreateREAL8Vector(len(rising))
        points.data = rising
        plus, _ = lalsimulation.SimInspiralChooseFDWaveformSequence(
            0,
            *_masses_and_spins(template),
            f_low,
            DISTANCE,
            0,
            _tides(template),
            _approximant(template),
            points,
        )
        values[inside] = plus.data.data[places]
    return _finite(template, values)


def uniform_spectrum(template: Template, period: float, f_low: float, f_high: float) -> Complexes:
    """Return the waveform at multiples of 1 / `period` Hz, starting from 0 Hz."""
    generate = lalsimulation.SimInspiralChooseFDWaveform
    if not in_frequency_domain(template):
        # The sample rate follows from f_high, and must resolve the ringdown.
        generate = lalsimulation.SimInspiralFD
        f_high = 2.0 ** math.ceil(math.log2(max(f_high, _RINGDOWN / template.total_seconds)))
        if f_high * period > 4 * _MAX_UNIFORM_BINS:
            raise InputError(
                f"{template} from {f_low:g} Hz is too long to make in the time domain: "
                "raise f_low, or choose a frequency-domain approximant"
            )
    plus, _ = generate(
        *_masses_and_spins(template),
        *(DISTANCE, 0, 0, 0, 0, 0),
        *(1 / period, f_low, f_high, f_low),
        _tides(template),
        _approximant(template),
    )
    start = float(plus.epoch) / period  # This is in periods, so a whole number changes nothing.
    values: Complexes = plus.data.data * np.exp(-2j * np.pi * start * np.arange(plus.data.length))
    return _finite(template, values)


def spectrum_in_band(template: Template, period: float, band: tuple[float, float]) -> Complexes:
    """Return `uniform_spectrum` for an approximant, or the same for a user's function."""
    if not isinstance(template.waveform, CustomWaveform):
        return uniform_spectrum(template, period, *band)
    bins = np.arange(math.ceil(band[0] * period), math.floor(band[1] * period) + 1)
    values = np.zeros(math.floor(band[1] * period) + 1, np.complex128)
    if len(bins):
        values[bins] = template.waveform(bins / period, template.parameters)
    return values


def first_bin(template: Template, f_low: float, f_reference: float) -> complex:
    """Return a TaylorF2 model's value at `f_low`, with its phase set at `f_reference`."""
    plus, _ = lalsimulation.SimInspiralChooseFDWaveform(
        *_masses_and_spins(template),
        *(DISTANCE, 0, 0, 0, 0, 0),
        *(f_low, f_low, 2 * f_low, f_reference),
        _tides(template),
        _approximant(template),
    )
    return complex(plus.data.data[1])


def time_series(template: Template, f_low: float) -> tuple[Reals, Reals]:
    """Return the times and samples of a time-domain approximant, as PyCBC makes it."""
    rate = 2.0 ** math.ceil(math.log2(max(8 * f_low, 2 * _RINGDOWN / template.total_seconds)))
    plus, _ = lalsimulation.SimInspiralChooseTDWaveform(
        *_masses_and_spins(template),
        *(DISTANCE, 0, 0, 0, 0, 0),
        *(1 / rate, f_low, 0),
        _tides(template),
        _approximant(template),
    )
    return float(plus.epoch) + np.arange(plus.data.length) / rate, np.array(plus.data.data)


def in_frequency_domain(template: Template) -> bool:
    """Return whether LAL makes the approximant as a spectrum, and not as a time series."""
    return bool(lalsimulation.SimInspiralImplementedFDApproximants(_approximant(template)))


@contextlib.contextmanager
def _quiet_lal() -> Iterator[None]:
    """Stop LAL from printing errors."""
    level = lal.GetDebugLevel()
    lal.ClobberDebugLevel(0)
    try:
        yield
    finally:
        lal.ClobberDebugLevel(level)


def _approximant(template: Template) -> int:
    return int(lalsimulation.GetApproximantFromString(template.waveform))


def _masses_and_spins(template: Template) -> tuple[float, ...]:
    """Return the masses in kg and both spin vectors, in the order of LAL's arguments."""
    masses = template.mass1 * lal.MSUN_SI, template.mass2 * lal.MSUN_SI
    return (*masses, 0, 0, template.spin1z, 0, 0, template.spin2z)


def _tides(template: Template) -> object:
    """Return LAL's dictionary of further parameters, or None if there are none."""
    if not template.has_tides:
        return None
    options = lal.CreateDict()
    lalsimulation.SimInspiralWaveformParamsInsertTidalLambda1(options, template.lambda1)
    lalsimulation.SimInspiralWaveformParamsInsertTidalLambda2(options, template.lambda2)
    return options


def _finite(template: Template, values: Complexes) -> Complexes:
    if not np.isfinite(values).all():
        raise InputError(f"LALSimulation gives values that are not finite for {template}")
    return values
