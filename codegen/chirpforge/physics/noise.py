"""Provides noise curves: the method paper's, LALSimulation's, and estimates from strain.

Strain is a detector's raw output, and has no unit. A noise curve is its power spectral density
(PSD). The band, from f_low to f_high, is the range of frequencies that a design searches.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import lal
import lalsimulation
import numpy as np

from chirpforge.arrays import Reals, true_runs
from chirpforge.errors import InputError
from chirpforge.physics.welch import MedianWelch
from chirpforge.progress import log

WELCH_SECONDS = 2
MAX_WELCH_SEGMENTS = 4096  # This covers a whole 4096 s file of public LIGO data.
_MIN_WELCH_SEGMENTS = 3
_LAL_PREFIX = "SimNoisePSD"
_NAMED_RANGE = (1.0, 8192.0)  # Hz


@dataclass(frozen=True)
class NoiseCurve:
    """A one-sided PSD in 1/Hz, positive and finite, at rising positive frequencies."""

    frequency: Reals
    psd: Reals
    # As in PyCBC, curves are interpolated in log-log, and Welch estimates linearly.
    logarithmic: bool

    def at(self, frequency: Reals) -> Reals:
        """Return the PSD at these frequencies. Beyond the table it keeps its end values."""
        if not self.logarithmic:
            return np.interp(frequency, self.frequency, self.psd)
        inside = np.maximum(frequency, self.frequency[0])
        psd: Reals = np.exp(np.interp(np.log(inside), np.log(self.frequency), np.log(self.psd)))
        return psd


@dataclass(frozen=True)
class Detector:
    """The noise that a design is made for, and the band that it searches."""

    noise: NoiseCurve
    sample_rate: int
    f_low: float
    f_high: float

    def held_psd(self, frequency: Reals) -> Reals:
        """Return the PSD at these frequencies. Outside the band it keeps its edge values."""
        return self.noise.at(np.clip(frequency, self.f_low, self.f_high))


def usable_curve(
    frequency: Reals, psd: Reals, band: tuple[float, float], *, logarithmic: bool = True
) -> NoiseCurve:
    """Return the unbroken run of positive, finite points that covers `band`, and drop the rest."""
    valid = np.isfinite(psd) & (psd > 0) & (frequency > 0)
    runs = true_runs(valid)
    if len(runs) == 0:
        raise InputError("the curve has no positive values")
    for start, stop in runs:
        if frequency[start] <= band[0] * (1 + 1e-9) and frequency[stop - 1] >= band[1] * (1 - 1e-9):
            return NoiseCurve(frequency[start:stop], psd[start:stop], logarithmic)
    covered = ", ".join(f"{frequency[a]:g} to {frequency[b - 1]:g} Hz" for a, b in runs[:4])
    raise InputError(
        f"the curve is positive only from {covered}{' and more' if len(runs) > 4 else ''}, "
        f"but f_low and f_high need {band[0]:g} to {band[1]:g} Hz"
    )


def _initial_ligo(frequency: Reals) -> Reals:
    x = frequency / 150
    return 9e-46 * ((4.49 * x) ** -56 + 0.16 * x**-4.52 + 0.52 + 0.32 * x**2)


def _advanced_ligo(frequency: Reals) -> Reals:
    x = frequency / 215
    return 1e-49 * (x**-4.14 - 5 / x**2 + 111 * (1 - x**2 + x**4 / 2) / (1 + x**2 / 2))


def _einstein_telescope(frequency: Reals) -> Reals:
    x = frequency / 100
    asd = 2.39e-27 * x**-15.64 + 0.349 * x**-2.145 + 1.76 * x**-0.12 + 0.409 * x**1.10
    return 1e-50 * asd**2


_PAPER_CURVES: dict[str, Callable[[Reals], Reals]] = {
    "iligo": _initial_ligo,
    "aligo": _advanced_ligo,
    "et-b": _einstein_telescope,
}


def _lal_curves() -> dict[str, str]:
    """Return the names of LALSimulation's curves, each with its kind: "formula" or "table"."""
    kinds = {"(double f)": "formula", "(REAL8FrequencySeries psd, double flow)": "table"}
    return {
        name.removeprefix(_LAL_PREFIX): kind
        for name in dir(lalsimulation)
        if name.startswith(_LAL_PREFIX)
        for signature, kind in kinds.items()
        if (getattr(lalsimulation, name).__doc__ or "").startswith(name + signature)
    }


def curve_names() -> list[str]:
    return [*_PAPER_CURVES, *_lal_curves()]


def find_curve_name(text: str) -> str | None:
    """Return the built-in curve that `text` names, in any case, with or without LAL's prefix."""
    wanted = text.lower().removeprefix(_LAL_PREFIX.lower())
    return next((name for name in curve_names() if name.lower() == wanted), None)


def named_curve(name: str, band: tuple[float, float]) -> NoiseCurve:
    """Return the built-in curve with this name, which must be one of `curve_names()`."""
    frequency = np.geomspace(*_NAMED_RANGE, 8192)
    if name in _PAPER_CURVES:
        return usable_curve(frequency, _PAPER_CURVES[name](frequency), band)
    function = getattr(lalsimulation, _LAL_PREFIX + name)
    if _lal_curves()[name] == "formula":
        return usable_curve(frequency, np.array([function(f) for f in frequency]), band)
    step = 1 / 16
    frequency = np.arange(0, _NAMED_RANGE[1] + step, step)
    series = lal.CreateREAL8FrequencySeries(name, 0, 0, step, lal.StrainUnit, len(frequency))
    function(series, _NAMED_RANGE[0])
    return usable_curve(frequency, np.array(series.data.data), band)


def estimate_curve(
    strain: Iterable[Reals], sample_rate: int, band: tuple[float, float]
) -> NoiseCurve:
    """Estimate the noise curve from consecutive blocks of strain, which may have any sizes."""
    welch = MedianWelch(sample_rate, WELCH_SECONDS, MAX_WELCH_SEGMENTS)
    for block in strain:
        welch.add(block)
    if welch.usable < _MIN_WELCH_SEGMENTS:
        raise InputError(
            f"the strain is too short for a PSD, which needs at least {_MIN_WELCH_SEGMENTS} "
            f"half-overlapping segments of {WELCH_SECONDS} s that are neither constant nor NaN. "
            f"It has {welch.usable}"
        )
    if welch.kept < welch.usable:
        log.info("the PSD is from %d of %d segments, evenly spread", welch.kept, welch.usable)
    return usable_curve(welch.frequency, welch.psd(), band, logarithmic=False)
