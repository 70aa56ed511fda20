"""Runs the cocotb test bench in a process of its own."""

import contextlib
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from chirpforge.processes import simulator_environment, started, tail
from chirpforge.progress import bar, log
from chirpforge_sim import vectors
from chirpforge_sim.runner import CRASHED, NOT_RUN, PROGRESS, CheckResult, read_outcomes


def run_bench(
    bench: vectors.Vectors, rtl: Path, simulator: str, seed: int, waves_folder: Path | None
) -> tuple[list[CheckResult], Path | None]:
    """Simulate the Verilog in `rtl`, and return each check's result.

    `seed` sets the registers' power-up values. If `waves_folder` is given, the waveforms are kept
    there, and their file is returned too.
    """
    log.info("simulating with %s", simulator)
    environment, waves_file = simulator_environment(simulator), None
    with tempfile.TemporaryDirectory() as scratch, tempfile.TemporaryFile() as output:
        work, file = Path(scratch) / "work", Path(scratch) / "vectors.npz"
        work.mkdir()
        vectors.save(bench, file)
        command = [sys.executable, "-m", "chirpforge_sim", str(rtl.absolute()), str(file)]
        command += ["--work", str(work), "--simulator", simulator, "--seed", str(seed)]
        if waves_folder:
            command.append("--waves")
        pipes = {"stdin": subprocess.DEVNULL, "stdout": output, "stderr": output}
        samples = sum(len(stimulus.words) for stimulus in bench.stimuli)
        with started(command, cwd=scratch, env=environment, **pipes) as process:
            _show_progress(process, work / PROGRESS, samples)
        outcomes = read_outcomes(work, bench, rtl)
        if any(outcome.detail in (NOT_RUN, CRASHED) for outcome in outcomes):
            output.seek(0)
            log.warning("the simulator did not finish:\n%s", tail(output.read()))
        if waves_folder:
            for dump in Path(scratch).glob("waves.*"):
                waves_folder.mkdir(exist_ok=True)
                waves_file = waves_folder / dump.name
                shutil.move(dump, waves_file)
    return outcomes, waves_file


def _show_progress(process: "subprocess.Popen[bytes]", counter: Path, total: int) -> None:
    """Wait for the bench, and show the count of samples that it keeps in the file `counter`."""
    with bar("simulating", total, "sample") as progress:
        while process.poll() is None:
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(0.5)
            # The file is missing while the simulator compiles, and may be read half written.
            with contextlib.suppress(FileNotFoundError, ValueError):
                progress.n = int(counter.read_text())
            progress.update(0)
        progress.update(total - progress.n)
