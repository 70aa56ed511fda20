"""Holding a build's Verilog to the models, with cocotb."""

import contextlib
import math
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from chirpforge.api.arguments import public
from chirpforge.design_record import Design
from chirpforge.eda.netlist import write_netlist
from chirpforge.errors import InputError
from chirpforge.hardware.layout import lay_out
from chirpforge.io.channels import Channel
from chirpforge.io.strain import Strain, open_strain
from chirpforge.model.conditioner import FloatConditioner, input_words, strain_words
from chirpforge.paths import PathLike, as_paths
from chirpforge.processes import simulator_environment, started, tail
from chirpforge.progress import bar, log
from chirpforge.report.results import Subject
from chirpforge.store.build_folder import load_build
from chirpforge.verify.bench_vectors import bench_vectors
from chirpforge.verify.stimuli import Case
from chirpforge_sim import vectors
from chirpforge_sim.runner import CRASHED, NOT_RUN, PROGRESS, read_outcomes
from chirpforge_sim.tools import SIMULATORS

_MAX_WORDS = 2**26  # the bench holds every expected word in memory


@dataclass(frozen=True, kw_only=True)
class SimCheck:
    name: str
    passed: bool
    detail: str


@dataclass(frozen=True, kw_only=True)
class SimResult:
    simulator: str
    passed: bool
    checks: tuple[SimCheck, ...]
    waves: Path | None


@public
def simulate(
    folder: PathLike,
    *,
    simulator: Literal["verilator", "icarus"] = "verilator",
    strain: PathLike | Sequence[PathLike] | None = None,
    seconds: float | None = None,
    waves: bool = False,
    netlist: bool = False,
    channel: str | None = None,
    sample_rate: float | None = None,
) -> SimResult:
    """Run the bench on the files now in `folder`/rtl. A mismatch is a result, not an error.

    `strain` is one more stimulus, with `channel` and `sample_rate` as for `run`. `seconds` limits
    that, or else sets the length of the noise.
    With `netlist`, the bench runs on the ECP5 netlist that Yosys makes of those files.
    """
    if simulator not in SIMULATORS:
        raise InputError(f"the simulator should be one of {', '.join(SIMULATORS)}")
    if seconds is not None and not 0 < seconds < math.inf:
        raise InputError(f"seconds should be a positive number, not {seconds}")
    design, rtl = load_build(folder), Path(folder).absolute() / "rtl"
    if not rtl.is_dir():
        raise InputError(f"{Path(folder) / 'rtl'} is missing: build again")
    subject, environment = Subject.of(Path(folder)), simulator_environment(simulator)
    hardware = lay_out(design.core, design.spec.core.clock_mhz)
    extra = []
    if strain is not None:
        wanted, rate = (
            Channel(channel, design.spec.detector.channel),
            design.detector.sample_rate,
        )
        source = open_strain(as_paths(strain), rate, wanted, file_rate=sample_rate)
        extra = [_strain_case(design, source, seconds)]
    noise_seconds = None if extra else seconds
    _check_length(design, noise_seconds or 0)
    bench = bench_vectors(design, hardware, noise_seconds, extra, ports_only=netlist)

    log.info("simulating with %s", simulator)
    with tempfile.TemporaryDirectory() as scratch, tempfile.TemporaryFile() as output:
        work, file = Path(scratch) / "work", Path(scratch) / "vectors.npz"
        work.mkdir()
        vectors.save(bench, file)
        if netlist:
            rtl = write_netlist(rtl, bench.top, Path(scratch))
        command = [sys.executable, "-m", "chirpforge_sim", str(rtl), str(file), "--work", str(work)]
        command += ["--simulator", simulator, *["--waves"] * waves]
        pipes = {"stdin": subprocess.DEVNULL, "stdout": output, "stderr": output}
        with started(command, cwd=scratch, env=environment, **pipes) as process:
            _follow(process, work / PROGRESS, sum(len(s.words) for s in bench.stimuli))
        outcomes = read_outcomes(work, bench)
        if any(outcome.detail in (NOT_RUN, CRASHED) for outcome in outcomes):
            output.seek(0)
            log.warning("the simulator did not finish:\n%s", tail(output.read()))
        kept = None
        for dump in Path(scratch).glob("waves.*"):
            kept = Path(folder) / "sim" / dump.name
            kept.parent.mkdir(exist_ok=True)
            shutil.move(dump, kept)
    checks = tuple(SimCheck(name=o.name, passed=o.passed, detail=o.detail) for o in outcomes)
    passed = all(check.passed for check in checks)
    result = SimResult(simulator=simulator, passed=passed, checks=checks, waves=kept)
    stimulus = None if strain is None else ", ".join(path.name for path in as_paths(strain))
    subject.report("netlist" if netlist else "sim", result=result, strain=stimulus)
    return result


def _check_length(design: Design, seconds: float) -> None:
    most = _MAX_WORDS / (design.core.templates * design.detector.sample_rate)
    if seconds > most:
        raise InputError(
            f"the bench holds at most {most:.0f} s of this design's output: ask for fewer seconds, "
            "or use `run --engine verilog`"
        )


def _strain_case(design: Design, source: Strain, seconds: float | None) -> Case:
    rate, settle = design.detector.sample_rate, design.whitener.settle
    length = math.ceil(min(source.length, (seconds or math.inf) * rate))
    _check_length(design, length / rate)
    if length <= settle:
        log.warning(
            "the whitener blanks the first %.2f s, so this strain is all zeros", settle / rate
        )
    samples = source.read(length)
    whitened = FloatConditioner(design.whitener).process(samples)
    # Gaps and noise-free injections leave the rounding without dither.
    seconds_of_it = np.array_split(whitened[settle:], 1 + length // rate)
    noisy = all(len(part) and np.median(np.abs(part)) > 0.1 for part in seconds_of_it)
    core = design.core
    words, _ = strain_words(samples, core) if core.conditioning else input_words(whitened, core)
    return Case("strain", words, noisy=noisy)


def _follow(process: "subprocess.Popen[bytes]", counter: Path, total: int) -> None:
    with bar("simulating", total, "sample") as progress:
        while process.poll() is None:
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(0.5)
            with contextlib.suppress(FileNotFoundError, ValueError):  # compiling, or half written
                progress.n = int(counter.read_text())
            progress.update(0)
        progress.update(total - progress.n)
