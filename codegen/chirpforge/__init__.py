"""Low-latency matched filters for gravitational waves, as bit-accurate Verilog and C.

The names in `__all__` are the whole public API. Every submodule is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from chirpforge.errors import CheckError, ChirpforgeError, InputError

if TYPE_CHECKING:
    from chirpforge.flows.building import BankCoverage, BuildResult, Match, build
    from chirpforge.flows.demonstrating import DemoResult, demo
    from chirpforge.flows.presets import preset_spec
    from chirpforge.flows.reproducing import PaperFigure, PaperResult, paper
    from chirpforge.flows.retuning import RetuneResult, retune
    from chirpforge.flows.running import Peak, RunResult, run
    from chirpforge.flows.simulating import SimCheck, SimResult, simulate
    from chirpforge.flows.streaming import Stream, StreamResult, Trigger
    from chirpforge.flows.sweeping import SweepPoint, SweepResult, sweep
    from chirpforge.flows.synthesising import SynthResult, synthesise
else:

    def __getattr__(name: str) -> object:
        """Import on first use, so that the command can handle Ctrl-C while scipy loads."""
        if name in __all__:
            for flow in (
                "building",
                "demonstrating",
                "presets",
                "reproducing",
                "retuning",
                "running",
                "simulating",
                "streaming",
                "sweeping",
                "synthesising",
            ):
                if hasattr(module := import_module(f"chirpforge.flows.{flow}"), name):
                    return getattr(module, name)
        raise AttributeError(f"module 'chirpforge' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__


__all__ = [
    "BankCoverage",
    "BuildResult",
    "CheckError",
    "ChirpforgeError",
    "DemoResult",
    "InputError",
    "Match",
    "PaperFigure",
    "PaperResult",
    "Peak",
    "RetuneResult",
    "RunResult",
    "SimCheck",
    "SimResult",
    "Stream",
    "StreamResult",
    "SweepPoint",
    "SweepResult",
    "SynthResult",
    "Trigger",
    "build",
    "demo",
    "paper",
    "preset_spec",
    "retune",
    "run",
    "simulate",
    "sweep",
    "synthesise",
]
