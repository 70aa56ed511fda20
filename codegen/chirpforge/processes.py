"""Runs other programs, such as compilers and simulators."""

import contextlib
import os
import signal
import subprocess
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from chirpforge.errors import CheckError, InputError
from chirpforge_sim.power_up import chosen_seed
from chirpforge_sim.tools import MissingToolError, environment_for

_LOG_LINES = 40


@contextlib.contextmanager
def started(command: Sequence[str], **options: Any) -> Iterator["subprocess.Popen[bytes]"]:
    """Start a process. If it still runs when the block ends, kill it and its children."""
    process = subprocess.Popen(command, start_new_session=True, **options)
    try:
        yield process
    finally:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)
        for pipe in filter(None, (process.stdin, process.stdout)):
            with contextlib.suppress(BrokenPipeError):
                pipe.close()
        process.wait()


def compile_with(
    command: Sequence[str], folder: Path, what: str, environment: Mapping[str, str] | None = None
) -> None:
    """Run a compiler in `folder`. If it fails, raise an error that names `what` it compiled."""
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with started(command, cwd=folder, env=environment, **pipes) as process:
        output, _ = process.communicate()
    if process.returncode:
        raise CheckError(f"{what} does not compile:\n{tail(output)}")


def simulator_environment(simulator: str, *, cocotb: bool = True) -> dict[str, str]:
    """Return the environment variables for a simulator, or raise an error if a tool is missing."""
    try:
        return environment_for(simulator, cocotb=cocotb)
    except MissingToolError as error:
        raise InputError(str(error)) from None


def power_up_seed(seed: int | None = None) -> int:
    """Return the seed of a simulated core's power-up values, or raise an error for a bad one."""
    try:
        return chosen_seed(seed)
    except ValueError as error:
        raise InputError(str(error)) from None


def tail(output: bytes) -> str:
    """Return the last lines of a program's output, for an error message."""
    return "\n".join(output.decode(errors="replace").splitlines()[-_LOG_LINES:])
