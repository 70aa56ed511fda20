"""Finds a spin or tide that an approximant ignores.

LALSimulation refuses such values for most approximants, but a few drop them without an error.
"""

import contextlib
import math
from dataclasses import replace

import numpy as np

from chirpforge.errors import InputError
from chirpforge.physics.waveform.approximants import in_frequency_domain
from chirpforge.physics.waveform.spectra import spectrum
from chirpforge.physics.waveform.template import NEWTONIAN, Template

_NEGLIGIBLE = 1e-4  # A smaller value may rightly leave every digit of a waveform as it was.


def effects_set(template: Template) -> list[str]:
    """Return the names of the template's spins and tides that should change its waveform."""
    names = "spin1z", "spin2z", "lambda1", "lambda2"
    return [name for name in names if abs(getattr(template, name)) > _NEGLIGIBLE]


def check_effects(template: Template, f_low: float) -> None:
    """Refuse a template whose waveform is the same without one of its spins or tides."""
    names = effects_set(template)
    # Time-domain models are slow to make, and LAL checks their parameters itself.
    if not names or template.waveform == NEWTONIAN or not in_frequency_domain(template):
        return
    start = template.start(f_low)
    bins = np.arange(math.ceil(start), math.ceil(4 * start))  # A spacing of 1 Hz shows any change.
    whole, ignored = spectrum(template, bins, 1, f_low), []
    for name in names:
        with contextlib.suppress(InputError):  # A model that needs the value does not ignore it.
            without = replace(template, **{name: 0.0})  # type: ignore[arg-type]
            if np.array_equal(spectrum(without, bins, 1, f_low), whole):
                ignored.append(name)
    if ignored:
        raise InputError(f"LALSimulation's {template.waveform} ignores {' and '.join(ignored)}")
