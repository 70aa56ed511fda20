"""Private. Gives the waveforms of binaries in the frequency domain.

`template` describes a binary, and `approximants` gets its waveform from LALSimulation. On those,
`spectra` builds the complex spectrum, and `phase` the amplitude and unwrapped phase.
`conventions` ties their time and phase to PyCBC's.

Coalescence is at t = 0. Transforms follow numpy and LAL: u(f) is the integral of
u(t) exp(-2 pi i f t). `Template.scale_at_one_mpc` turns a waveform into physical strain.
"""

from chirpforge.physics.waveform.approximants import find_waveform_name, waveform_names
from chirpforge.physics.waveform.conventions import default_phase, end_wait
from chirpforge.physics.waveform.phase import phasing
from chirpforge.physics.waveform.spectra import spectrum
from chirpforge.physics.waveform.template import NEWTONIAN, Template, Waveform

__all__ = [
    "NEWTONIAN",
    "Template",
    "Waveform",
    "default_phase",
    "end_wait",
    "find_waveform_name",
    "phasing",
    "spectrum",
    "waveform_names",
]
