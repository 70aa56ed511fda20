"""Waveforms in the frequency domain, with coalescence at t = 0 and an arbitrary distance.

Transforms follow numpy and LAL: u(f) is the integral of u(t) exp(-2 pi i f t).
"""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import lal
import lalsimulation
import numpy as np

from chirpforge.arrays import Complexes, Integers, Reals
from chirpforge.errors import InputError

NEWTONIAN = "newtonian"
_DISTANCE = 1e6 * lal.PC_SI
_MOST_UNIFORM_BINS = 2**23  # longer waveforms are evaluated only at the frequencies in use


@dataclass(frozen=True)
class Template:
    """A binary: detector-frame solar masses and dimensionless aligned spins."""

    waveform: str
    mass1: float
    mass2: float
    spin1z: float = 0.0
    spin2z: float = 0.0

    def __str__(self) -> str:
        return f"{self.waveform} {self.mass1:g} + {self.mass2:g}"

    @property
    def total_seconds(self) -> float:
        return float((self.mass1 + self.mass2) * lal.MTSUN_SI)

    @property
    def chirp_seconds(self) -> float:
        symmetric_ratio = self.mass1 * self.mass2 / (self.mass1 + self.mass2) ** 2
        return float(self.total_seconds * symmetric_ratio**0.6)

    @property
    def final_frequency(self) -> float:
        """Inspiral-only approximants end at the innermost stable orbit, as in LAL and PyCBC."""
        if "TaylorF2" in self.waveform:
            return 1 / (6**1.5 * math.pi * self.total_seconds)
        return math.inf

    def newtonian_time(self, frequency: Reals) -> Reals:
        """Seconds from `frequency` to coalescence, at leading order."""
        time: Reals = 5 / 256 * self.chirp_seconds ** (-5 / 3) * (np.pi * frequency) ** (-8 / 3)
        return time

    def duration_bound(self, frequency: float) -> float:
        """An overestimate of the seconds from `frequency` to coalescence."""
        masses = self.mass1 * lal.MSUN_SI, self.mass2 * lal.MSUN_SI
        inspiral = lalsimulation.SimInspiralChirpTimeBound(
            frequency, *masses, self.spin1z, self.spin2z
        )
        return float(inspiral + lalsimulation.SimInspiralMergeTimeBound(*masses))


@lru_cache(maxsize=1)
def waveform_names() -> tuple[str, ...]:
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
    """The waveform that `text` names, in any letter case."""
    return next((name for name in waveform_names() if name.lower() == text.lower()), None)


def spectrum(template: Template, bins: Integers, period: int, f_low: float) -> Complexes:
    """The waveform at `bins / period` Hz: rising, from `f_low` up. `period` exceeds its length."""
    frequency = bins / period
    if template.waveform == NEWTONIAN:
        phase = 0.75 * (8 * np.pi * template.chirp_seconds * frequency) ** (-5 / 3) - np.pi / 4
        chirp: Complexes = frequency ** (-7 / 6) * np.exp(-1j * phase)
        return chirp
    try:
        with _quiet_lal():
            values = _lal_spectrum(template, bins, period, f_low)
            values *= np.exp(2j * np.pi * frequency * _late_peak(template))
    except RuntimeError as error:
        raise InputError(
            f"LALSimulation cannot make {template} from {f_low:g} Hz ({error}): check that the "
            "approximant covers these masses and spins, and has its data files if it needs any"
        ) from None
    if not np.isfinite(values).all():
        raise InputError(f"LALSimulation gives values that are not finite for {template}")
    values[frequency > template.final_frequency] = 0
    return values


@contextlib.contextmanager
def _quiet_lal() -> Iterator[None]:
    level = lal.GetDebugLevel()
    lal.ClobberDebugLevel(0)
    try:
        yield
    finally:
        lal.ClobberDebugLevel(level)


def _approximant(template: Template) -> int:
    return int(lalsimulation.GetApproximantFromString(template.waveform))


def _in_frequency_domain(template: Template) -> bool:
    return bool(lalsimulation.SimInspiralImplementedFDApproximants(_approximant(template)))


def _source(template: Template) -> tuple[float, ...]:
    masses = template.mass1 * lal.MSUN_SI, template.mass2 * lal.MSUN_SI
    return (*masses, 0, 0, template.spin1z, 0, 0, template.spin2z)


def _lal_spectrum(template: Template, bins: Integers, period: int, f_low: float) -> Complexes:
    if bins[-1] > _MOST_UNIFORM_BINS and _in_frequency_domain(template):
        points = lal.CreateREAL8Vector(len(bins))
        points.data = bins / period
        plus, _ = lalsimulation.SimInspiralChooseFDWaveformSequence(
            0, *_source(template), f_low, _DISTANCE, 0, None, _approximant(template), points
        )
        return np.array(plus.data.data)
    uniform = _uniform_spectrum(template, period, f_low, (bins[-1] + 1) / period)
    values = np.zeros(len(bins), np.complex128)
    inside = bins < len(uniform)
    values[inside] = uniform[bins[inside]]
    return values


def _uniform_spectrum(template: Template, period: float, f_low: float, f_high: float) -> Complexes:
    """The waveform at multiples of 1 / `period` Hz, from zero."""
    generate = lalsimulation.SimInspiralChooseFDWaveform
    if not _in_frequency_domain(template):
        # The sample rate follows from f_high, and must resolve the ringdown.
        generate = lalsimulation.SimInspiralFD
        f_high = 2.0 ** math.ceil(math.log2(max(f_high, 0.16 / template.total_seconds)))
        if f_high * period > 4 * _MOST_UNIFORM_BINS:
            raise InputError(
                f"{template} from {f_low:g} Hz is too long to make in the time domain: "
                "raise f_low, or choose a frequency-domain approximant"
            )
    plus, _ = generate(
        *_source(template),
        *(_DISTANCE, 0, 0, 0, 0, 0),
        *(1 / period, f_low, f_high, f_low),
        None,
        _approximant(template),
    )
    start = float(plus.epoch) / period  # in periods; a whole number changes nothing
    values: Complexes = plus.data.data * np.exp(-2j * np.pi * start * np.arange(plus.data.length))
    return values


@lru_cache(maxsize=64)
def _late_peak(template: Template) -> float:
    """Seconds by which the amplitude peaks after the approximant's own t = 0, or zero."""
    if "Taylor" in template.waveform and not _in_frequency_domain(template):
        return 0.0  # these stop at t = 0
    f_low = min(0.008 / template.total_seconds, template.final_frequency / 4)
    f_high = min(0.3 / template.total_seconds, template.final_frequency)
    period = 2.0 ** math.ceil(math.log2(4 * template.duration_bound(f_low)))
    values = _uniform_spectrum(template, period, f_low, f_high)
    rise = np.clip(np.arange(len(values)) / period / f_low - 1, 0, 1)
    amplitude = np.abs(np.fft.ifft(values * np.sin(np.pi / 2 * rise) ** 2, 16 * len(values)))
    peak = np.fft.fftfreq(len(amplitude))[np.argmax(amplitude)] * period
    return max(0.0, float(peak))
