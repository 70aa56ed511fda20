"""Runs Chirpforge's main jobs on a built-in example."""

import tomllib
from dataclasses import dataclass
from pathlib import Path

from chirpforge.api.arguments import public
from chirpforge.api.build import BuildResult
from chirpforge.api.presets import preset_spec
from chirpforge.api.run import Peak, run
from chirpforge.api.simulate import SimResult, simulate
from chirpforge.api.sweep import SweepResult, sweep_design
from chirpforge.compiler.build_files import write_build
from chirpforge.compiler.designer import compile_design
from chirpforge.compiler.inputs import load_spec
from chirpforge.io.series.hdf5 import strain_bytes
from chirpforge.paths import PathLike
from chirpforge.processes import simulator_environment
from chirpforge.progress import log
from chirpforge.verify.injection import injection_in_noise

_SNR = 20.0
_GPS_START = 1_000_000_000
_SECONDS, _COALESCENCE_SECONDS = 24, 20.0
_SNR_TOLERANCE = 4.0  # Noise moves an SNR by about 1.
_TIME_TOLERANCE_SECONDS = 0.003
_SPEC_FILE, _STRAIN_FILE = "demo.toml", "injection.hdf5"


@dataclass(frozen=True, kw_only=True)
class DemoResult:
    """The demo's results. It passes if the simulation does and the signal is recovered."""

    passed: bool
    build: BuildResult
    sim: SimResult
    injected_snr: float
    injected_time: float
    recovered: Peak
    sweep: SweepResult


@public
def demo(output: PathLike = "chirpforge-demo") -> DemoResult:
    """Build, simulate, recover an injection with the C, and compare word lengths, in `output`."""
    folder, text = Path(output), preset_spec("demo")
    simulator_environment("verilator")  # This reports a missing tool before any long work.
    log.info("designing demo")
    design = compile_design(*load_spec(tomllib.loads(text)))
    samples = injection_in_noise(
        design.detector,
        design.templates[0],
        snr=_SNR,
        seconds=_SECONDS,
        coalescence=_COALESCENCE_SECONDS,
    )
    strain = strain_bytes(samples, _GPS_START, design.detector.sample_rate)
    built = write_build(design, folder, {_SPEC_FILE: text.encode(), _STRAIN_FILE: strain})
    simulated = simulate(folder)
    log.info("recovering an injection with the C")
    peak = run(folder, folder / _STRAIN_FILE, engine="c").peak
    log.info("comparing word lengths")
    swept = sweep_design(design, folder, (10, 14, 18), (14, 16, 18))
    expected = _SNR * built.match.fixed * built.latency_share
    found = (
        abs(peak.snr - expected) < _SNR_TOLERANCE
        and abs(peak.time - _GPS_START - _COALESCENCE_SECONDS) < _TIME_TOLERANCE_SECONDS
    )
    return DemoResult(
        passed=simulated.passed and found,
        build=built,
        sim=simulated,
        injected_snr=_SNR,
        injected_time=_GPS_START + _COALESCENCE_SECONDS,
        recovered=peak,
        sweep=swept,
    )
