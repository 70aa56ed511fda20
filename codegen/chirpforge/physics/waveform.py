"""Waveforms in the frequency domain, with coalescence at t = 0 and a scale of their own.

Transforms follow numpy and LAL: u(f) is the integral of u(t) exp(-2 pi i f t).
"""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import lal
import lalsimulation
import numpy as np
from scipy import fft
from scipy.interpolate import CubicSpline

from chirpforge.arrays import Complexes, Integers, Reals
from chirpforge.errors import InputError
from chirpforge.physics.custom import CustomWaveform

Waveform = str | CustomWaveform
NEWTONIAN = "newtonian"
_DISTANCE = 1e6 * lal.PC_SI
_MAX_UNIFORM_BINS = 2**23  # longer waveforms are evaluated only at the frequencies in use
# Approximants that LAL evaluates at chosen frequencies exactly as on a uniform grid, except that
# only the latter stops, at this frequency times the total mass.
_POINTWISE_CUTOFFS = {
    "TaylorF2": math.inf,
    "IMRPhenomD": 0.2,
    "IMRPhenomPv2": 0.2,
    "IMRPhenomXAS": 0.3,
}


@dataclass(frozen=True)
class Template:
    """A binary: detector-frame solar masses and dimensionless aligned spins."""

    waveform: Waveform
    mass1: float
    mass2: float
    spin1z: float = 0.0
    spin2z: float = 0.0
    f_lower: float = 0.0  # Hz; it starts here, or at the detector's f_low if that is higher

    def __str__(self) -> str:
        return f"{self.waveform} {self.mass1:g} + {self.mass2:g}"

    def start(self, f_low: float) -> float:
        return max(self.f_lower, f_low)

    @property
    def parameters(self) -> dict[str, float]:
        return {name: getattr(self, name) for name in ("mass1", "mass2", "spin1z", "spin2z")}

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
        if "TaylorF2" in str(self.waveform):
            return 1 / (6**1.5 * math.pi * self.total_seconds)
        return math.inf

    @property
    def cutoff_frequency(self) -> float:
        """Where the waveform is known to be zero: its inspiral's end, or past its ringdown."""
        after_ringdown = _POINTWISE_CUTOFFS.get(str(self.waveform), math.inf) / self.total_seconds
        return min(self.final_frequency, after_ringdown)

    @property
    def scale_at_one_mpc(self) -> float:
        """What turns `spectrum` into strain there. A user's function is taken at its word."""
        if self.waveform != NEWTONIAN:
            return 1.0
        amplitude = math.sqrt(5 / 24) * math.pi ** (-2 / 3) * self.chirp_seconds ** (5 / 6)
        return float(amplitude * lal.C_SI / _DISTANCE)

    def newtonian_phase(self, frequency: Reals) -> Reals:
        """The phase of the spectrum, at leading order."""
        return np.pi / 4 - 0.75 * (8 * np.pi * self.chirp_seconds * frequency) ** (-5 / 3)

    def newtonian_time(self, frequency: Reals) -> Reals:
        """Seconds from `frequency` to coalescence, at leading order."""
        time: Reals = 5 / 256 * self.chirp_seconds ** (-5 / 3) * (np.pi * frequency) ** (-8 / 3)
        return time

    def duration_bound(self, frequency: float) -> float:
        """An overestimate of the seconds from `frequency`, or its own start, to coalescence."""
        masses = self.mass1 * lal.MSUN_SI, self.mass2 * lal.MSUN_SI
        inspiral = lalsimulation.SimInspiralChirpTimeBound(
            self.start(frequency), *masses, self.spin1z, self.spin2z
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
    with _lal_errors(template, f_low):
        if _is_pointwise(template, bins[-1]):
            values = _pointwise_spectrum(template, frequency, f_low)
        else:
            uniform = _uniform_spectrum(template, period, f_low, (bins[-1] + 1) / period)
            values = np.zeros(len(bins), np.complex128)
            inside = bins < len(uniform)
            values[inside] = uniform[bins[inside]]
        if peak := _late_peak(template):
            values *= np.exp(2j * np.pi * frequency * peak)
    values[frequency > template.final_frequency] = 0
    return values


def phasing(template: Template, frequency: Reals, f_low: float) -> tuple[Reals, Reals]:
    """The amplitude and unwrapped phase of `spectrum`, at rising frequencies from `f_low` up.

    Past the waveform's end the amplitude is zero, and the phase goes on in a straight line.
    Before its own start, the phase is carried back at leading order.
    """
    f_low = template.start(f_low)
    if skipped := int(np.count_nonzero(frequency < template.f_lower)):
        points = np.union1d([f_low], frequency[skipped:])
        amplitude, phase = phasing(template, points, f_low)
        place, held = np.searchsorted(points, frequency), np.maximum(frequency, f_low)
        earlier = template.newtonian_phase(frequency) - template.newtonian_phase(held)
        return amplitude[place] * (frequency == held), phase[place] + earlier
    if template.waveform == NEWTONIAN:
        return frequency ** (-7 / 6), template.newtonian_phase(frequency)
    if template.cutoff_frequency <= f_low:
        raise InputError(f"{template} ends below f_low ({f_low:g} Hz)")
    # So long that the phase turns by well under half a cycle from bin to bin.
    period = 2 ** math.ceil(math.log2(3 * template.duration_bound(f_low) + 2))
    if isinstance(template.waveform, CustomWaveform):
        return _pointwise_phasing(template, frequency, period, f_low)
    with _lal_errors(template, f_low):
        pointwise = _is_pointwise(template, frequency[-1] * period)
        route = _pointwise_phasing if pointwise else _uniform_phasing
        amplitude, phase = route(template, frequency, period, f_low)
        return amplitude, phase + 2 * np.pi * frequency * _late_peak(template)


def _pointwise_phasing(
    template: Template, frequency: Reals, period: int, f_low: float
) -> tuple[Reals, Reals]:
    """The phase's slope at each point tells how many whole turns lie between the points."""
    nudge = 1 / period
    end = template.cutoff_frequency
    if isinstance(template.waveform, CustomWaveform):
        end = frequency[-1]  # it may be a table that stops at f_high
    inside = frequency <= end
    points = frequency[inside] if inside.any() else np.array([f_low])
    # The trapezoid rule's error grows as the phase times the cube of the relative step.
    step = min(0.05, (2 / (1 + abs(template.newtonian_phase(points[:1])[0]))) ** (1 / 3))
    if np.any(np.diff(np.log(points)) > step):
        count = math.ceil(math.log(points[-1] / points[0]) / step) + 1
        points = np.union1d(points, np.geomspace(points[0], points[-1], count))
    nudged = np.where(points + nudge <= end, points + nudge, points - nudge)
    values, beside = _pointwise_spectrum(template, np.stack([points, nudged]), f_low)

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
    values = _uniform_spectrum(template, period, f_low, frequency[-1] + 2 / period)
    grid = np.arange(len(values)) / period
    live = (values != 0) & (grid >= f_low) & (grid <= template.final_frequency)
    if live.sum() < 2:
        raise InputError(f"{template} ends below f_low ({f_low:g} Hz)")
    grid, values = grid[live], values[live]
    both = np.stack([np.abs(values), np.unwrap(np.angle(values))])
    # Only bins around the wanted frequencies matter, and a spline through all is slow.
    near = np.searchsorted(grid, frequency)[:, None] + np.arange(-2, 2)
    knots = np.unique(np.clip(near, 0, len(grid) - 1))
    spline = CubicSpline(grid[knots], both[:, knots], axis=1)
    held = np.minimum(frequency, grid[-1])
    amplitude, phase = spline(held)
    inside = frequency <= min(grid[-1] + 1 / period, template.final_frequency)
    return np.abs(amplitude) * inside, phase + spline(held, 1)[1] * (frequency - held)


@contextlib.contextmanager
def _lal_errors(template: Template, f_low: float) -> Iterator[None]:
    try:
        with _quiet_lal():
            yield
    except RuntimeError as error:
        raise InputError(
            f"LALSimulation cannot make {template} from {f_low:g} Hz ({error}): check that the "
            "approximant covers these masses and spins, and has its data files if it needs any"
        ) from None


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


def _finite(template: Template, values: Complexes) -> Complexes:
    if not np.isfinite(values).all():
        raise InputError(f"LALSimulation gives values that are not finite for {template}")
    return values


def _is_pointwise(template: Template, uniform_bins: float) -> bool:
    too_long = uniform_bins > _MAX_UNIFORM_BINS and _in_frequency_domain(template)
    return too_long or template.waveform in _POINTWISE_CUTOFFS


def _pointwise_spectrum(template: Template, frequency: Reals, f_low: float) -> Complexes:
    """The waveform at an array of frequencies of any shape."""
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
            0, *_source(template), f_low, _DISTANCE, 0, None, _approximant(template), points
        )
        values[inside] = plus.data.data[places]
    return _finite(template, values)


def _uniform_spectrum(template: Template, period: float, f_low: float, f_high: float) -> Complexes:
    """The waveform at multiples of 1 / `period` Hz, from zero."""
    generate = lalsimulation.SimInspiralChooseFDWaveform
    if not _in_frequency_domain(template):
        # The sample rate follows from f_high, and must resolve the ringdown.
        generate = lalsimulation.SimInspiralFD
        f_high = 2.0 ** math.ceil(math.log2(max(f_high, 0.16 / template.total_seconds)))
        if f_high * period > 4 * _MAX_UNIFORM_BINS:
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
    return _finite(template, values)


@lru_cache(maxsize=2**16)
def _late_peak(template: Template) -> float:
    """Seconds by which the amplitude peaks after the approximant's own t = 0, or zero."""
    if "Taylor" in str(template.waveform) and not _in_frequency_domain(template):
        return 0.0  # these stop at t = 0
    template = replace(template, f_lower=0.0)
    f_low = min(0.008 / template.total_seconds, template.final_frequency / 4)
    f_high = min(0.3 / template.total_seconds, template.final_frequency)
    period = 2.0 ** math.ceil(math.log2(4 * template.duration_bound(f_low)))
    values = _uniform_spectrum(template, period, f_low, f_high)
    rise = np.clip(np.arange(len(values)) / period / f_low - 1, 0, 1)
    length = fft.next_fast_len(3 * len(values))
    amplitude = np.abs(fft.ifft(values * np.sin(np.pi / 2 * rise) ** 2, length))
    top = int(np.argmax(amplitude))
    if top > length // 2:
        return 0.0
    before, at, after = amplitude[[top - 1, top, top + 1]]
    vertex = top + (after - before) / (2 * (2 * at - before - after))
    return max(0.0, float(vertex * period / length))
