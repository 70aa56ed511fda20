"""Low-latency matched filters for gravitational waves, as bit-accurate Verilog and C.

The names in `__all__` are the whole public API. Every submodule is private.
"""

from chirpforge.errors import CheckError, ChirpforgeError, InputError
from chirpforge.flows.building import BuildResult, Match, build
from chirpforge.flows.demonstrating import DemoResult, demo
from chirpforge.flows.presets import preset_spec
from chirpforge.flows.running import Peak, RunResult, run
from chirpforge.flows.simulating import SimCheck, SimResult, simulate
from chirpforge.flows.sweeping import SweepPoint, SweepResult, sweep

__all__ = [
    "BuildResult",
    "CheckError",
    "ChirpforgeError",
    "DemoResult",
    "InputError",
    "Match",
    "Peak",
    "RunResult",
    "SimCheck",
    "SimResult",
    "SweepPoint",
    "SweepResult",
    "build",
    "demo",
    "preset_spec",
    "run",
    "simulate",
    "sweep",
]
