"""The main job, on a built-in example."""

import tomllib
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from chirpforge.api.arguments import public
from chirpforge.api.build import BuildResult, write_build
from chirpforge.api.presets import preset_spec
from chirpforge.api.run import Peak, run
from chirpforge.api.simulate import SimResult, simulate
from chirpforge.api.sweep import SweepResult, sweep_design
from chirpforge.arrays import Reals
from chirpforge.compiler.designer import compile_design
from chirpforge.compiler.inputs import load_spec
from chirpforge.design_record import Design
from chirpforge.io.series.hdf5 import strain_bytes
from chirpforge.paths import PathLike
from chirpforge.physics.waveform import spectrum
from chirpforge.processes import simulator_environment
from chirpforge.progress import log

_SNR = 20.0
_START, _SECONDS, _COALESCENCE = 1_000_000_000, 24, 20.0
_SNR_TOLERANCE, _TIME_TOLERANCE = 4.0, 0.003  # noise moves an SNR by about 1


@dataclass(frozen=True, kw_only=True)
class DemoResult:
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
    simulator_environment("verilator")  # a missing tool is better reported now than in a while
    log.info("designing demo")
    design = compile_design(*load_spec(tomllib.loads(text)))
    strain = strain_bytes(_injection_in_noise(design), _START, design.detector.sample_rate)
    built = write_build(design, folder, {"demo.toml": text.encode(), "injection.hdf5": strain})
    simulated = simulate(folder)
    log.info("recovering an injection with the C")
    peak = run(folder, folder / "injection.hdf5", engine="c").peak
    log.info("comparing word lengths")
    swept = sweep_design(design, folder, (10, 14, 18), (14, 16, 18))
    expected = _SNR * built.match.fixed * built.latency_share
    found = (
        abs(peak.snr - expected) < _SNR_TOLERANCE
        and abs(peak.time - _START - _COALESCENCE) < _TIME_TOLERANCE
    )
    return DemoResult(
        passed=simulated.passed and found,
        build=built,
        sim=simulated,
        injected_snr=_SNR,
        injected_time=_START + _COALESCENCE,
        recovered=peak,
        sweep=swept,
    )


def _injection_in_noise(design: Design) -> Reals:
    detector = design.detector
    count = _SECONDS * detector.sample_rate
    frequency = np.arange(count // 2 + 1) / _SECONDS
    psd = detector.noise.at(np.maximum(frequency, 10.0))
    bins = np.flatnonzero((frequency >= detector.f_low) & (frequency <= detector.f_high))
    chirp = spectrum(design.templates[0], bins, _SECONDS, detector.f_low)
    chirp *= _SNR / np.sqrt(4 * np.sum(np.abs(chirp) ** 2 / psd[bins]) / _SECONDS)
    white = np.fft.rfft(np.random.default_rng(0).normal(size=count))
    strain = white * np.sqrt(psd * detector.sample_rate / 2)
    strain[bins] += (
        detector.sample_rate * chirp * np.exp(-2j * np.pi * frequency[bins] * _COALESCENCE)
    )
    return np.fft.irfft(strain)
