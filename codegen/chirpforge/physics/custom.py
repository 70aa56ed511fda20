"""Wraps and checks a waveform function that the user passes from Python."""

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import cloudpickle
import numpy as np

from chirpforge.arrays import Complexes, Reals
from chirpforge.errors import InputError

CUSTOM = "custom"
_PROBES = 64
_FAINT = 1e-3  # Amplitudes below this fraction of the largest have no reliable phase.
LATEST_SECONDS = 0.5  # A signal may come at most this long after coalescence.


@dataclass(frozen=True)
class CustomWaveform:
    """A function of (frequencies in Hz, mass1, mass2, spin1z, spin2z) that returns a spectrum.

    Its methods take the masses and spins as the mapping `binary`, and pass them by keyword.
    """

    function: Callable[..., Any]
    f_high: float  # The function need not be defined above this many Hz.

    def __str__(self) -> str:
        return CUSTOM

    def __call__(self, frequency: Reals, binary: Mapping[str, float]) -> Complexes:
        call = f"bank.waveform(f, {', '.join(f'{k}={v:g}' for k, v in binary.items())})"
        try:
            values = np.array(self.function(frequency.copy(), **binary), np.complex128)
        except Exception as error:  # The user's code may raise anything.
            raise InputError(f"{call} raised {type(error).__name__}: {error}") from error
        if values.shape != frequency.shape:
            raise InputError(f"{call} gave the shape {values.shape}, for {frequency.shape}")
        if not (finite := np.isfinite(values)).all():
            raise InputError(f"{call} is not finite at {frequency[~finite][0]:g} Hz")
        return values

    def check(self, binary: Mapping[str, float], band: tuple[float, float], seconds: float) -> None:
        """Raise an error unless the signal lies within about `seconds` before t = 0.

        A signal outside that span would wrap around in time on the design's frequency grid.
        """
        nudge = 1 / (64 * (seconds + 1))
        frequency = np.geomspace(band[0], band[1] - 2 * nudge, _PROBES)
        values, beside = self(frequency, binary), self(frequency + nudge, binary)
        if not values.any():
            raise InputError(f"bank.waveform is zero from {band[0]:g} to {band[1]:g} Hz")
        strong = np.abs(values) > _FAINT * np.abs(values).max()
        time = -np.angle(beside * values.conj())[strong] / (2 * np.pi * nudge)
        # The median ignores the phase jumps that occur where several modes beat.
        earliest, middle = np.median(time[:3]), np.median(time)
        if max(earliest, middle) > min(LATEST_SECONDS, seconds / 10):
            raise InputError(
                f"bank.waveform's signal comes {max(earliest, middle):.3g} s after t = 0, which "
                "should be coalescence. Transforms follow numpy: is this the complex conjugate?"
            )
        if -earliest > 1.15 * seconds + 1:
            raise InputError(
                f"bank.waveform's signal starts {-earliest:.3g} s before t = 0, which should be "
                f"coalescence. A binary with these masses takes at most {seconds:.3g} s"
            )

    def check_portable(self) -> None:
        """Raise an error unless the function can be sent to worker processes."""
        try:
            cloudpickle.dumps(self.function)
        except Exception as error:  # The user's objects may raise anything.
            raise InputError(f"bank.waveform cannot be sent to other processes: {error}") from error

    def fingerprint(self, binary: Mapping[str, float], band: tuple[float, float]) -> str:
        """Return a hash of the function's values, which change with any code that it calls."""
        values = self(np.geomspace(*band, 64 * _PROBES), binary)
        return hashlib.sha256(values.tobytes()).hexdigest()
