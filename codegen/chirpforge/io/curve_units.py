"""Checks that a noise curve is in units of strain, and removes a pipeline's scale factor.

To keep strain within the range of float32, PyCBC multiplies it by 2^69, and so PSDs by 2^138. Some
of its programs save a curve like that without saying so.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np

from chirpforge.errors import InputError
from chirpforge.physics.noise import NoiseCurve
from chirpforge.progress import log

SCALE_NAME = "dynamic_range_factor"  # A file states the factor on its strain under this name.
_PYCBC_SCALE = 2.0**69
_MAX_SCALE = 1e100
# Any detector's ASD lies in the first range and its PSD in the second, with room to spare.
_ASD_LIKE = (1e-27, 1e-16)
_PSD_LIKE = (1e-54, 1e-32)
_GROUND_BASED_PSD = (1e-50, 1e-42)
_MIN_VARIATION = 1.01  # A flatter curve is white noise for a test, and no detector's.


def checked_scale(path: Path, scale: float) -> float:
    if not 1 / _MAX_SCALE < scale < _MAX_SCALE:
        raise InputError(f"{path}: {SCALE_NAME} should be a positive factor, not {scale:g}")
    return scale


def in_strain_units(
    path: Path,
    curve: NoiseCurve,
    band: tuple[float, float],
    stated_scale: float | None,
    *,
    amplitude: bool,
) -> NoiseCurve:
    """Return the curve without its scale factor. `amplitude` says that it was given as an ASD."""
    power, scale = 0.5 if amplitude else 1, stated_scale or 1
    saved = _typical(curve, band) ** power
    fits_psd = _PSD_LIKE[0] < saved / scale**2 < _PSD_LIKE[1]
    fits_asd = _ASD_LIKE[0] < saved / scale < _ASD_LIKE[1]
    if fits_psd != fits_asd and fits_psd == amplitude:
        what, key = ("a PSD", "psd") if amplitude else ("an ASD", "asd")
        raise InputError(
            f"{path} has values near {saved:.1e}, so it looks like {what}: give it as "
            f"detector.{key} in a spec, or as --{key}"
        )
    if stated_scale is None and _has_pycbc_scale(curve, band):
        log.warning(
            "%s has values near %.1e, so it is taken to carry PyCBC's scale factor of 2^%d, which "
            "is divided out. The core takes unscaled strain. If the factor is another, or your "
            "strain is scaled too, state %s in the file",
            *(path, saved, 138 * power, SCALE_NAME),
        )
        scale = _PYCBC_SCALE
    curve = replace(curve, psd=curve.psd / scale**2)
    if stated_scale != 1:
        warn_of_odd_units(str(path), curve, band)
    return curve


def warn_of_odd_units(name: str, curve: NoiseCurve, band: tuple[float, float]) -> None:
    """Warn if no detector has noise of this size, since the core would suit no real strain."""
    if not _PSD_LIKE[0] < (typical := _typical(curve, band)) < _PSD_LIKE[1]:
        log.warning(
            "%s gives a PSD near %.1e /Hz, and a detector's is near 1e-46, so it has a scale "
            "factor or other units. The core will find nothing unless its strain has the same",
            *(name, typical),
        )


def _typical(curve: NoiseCurve, band: tuple[float, float]) -> float:
    return float(np.median(curve.at(np.geomspace(*band))))


def _has_pycbc_scale(curve: NoiseCurve, band: tuple[float, float]) -> bool:
    values, (low, high) = curve.at(np.geomspace(*band)), _GROUND_BASED_PSD
    is_flat = values.max() < _MIN_VARIATION * values.min()
    return not is_flat and low < _typical(curve, band) / _PYCBC_SCALE**2 < high
