"""The plain C and the Verilog, each as a program at the end of a pipe."""

import contextlib
import os
import re
import subprocess
import tempfile
import threading
from abc import abstractmethod
from collections.abc import Generator, Iterable
from concurrent.futures import Future
from pathlib import Path
from typing import IO

import numpy as np

from chirpforge.arrays import Reals
from chirpforge.engines.base import Engine, Output
from chirpforge.engines.compiling import compile_plain, compile_verilog
from chirpforge.errors import CheckError
from chirpforge.fixed.core import to_complex
from chirpforge.model.clustering import Candidate
from chirpforge.processes import started, tail


class _ProgramEngine(Engine):
    _WHAT: str

    @abstractmethod
    def _compile(self, work: Path) -> Path: ...

    def outputs(self, strain: Iterable[Reals]) -> Generator[Output, None, None]:
        with tempfile.TemporaryDirectory() as scratch, tempfile.TemporaryFile() as messages:
            work, found = Path(scratch), Path(scratch) / "triggers.txt"
            command = [str(self._compile(work)), str(found)]
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": messages}
            with found.open("w+b") as listing, started(command, cwd=work, **pipes) as child:
                assert child.stdin
                assert child.stdout
                fed: Future[None] = Future()
                # A daemon, since it may wait for standard input for ever.
                threading.Thread(
                    None, self._feed, args=(strain, child.stdin, fed), daemon=True
                ).start()
                yield from self._read(child.stdout, listing)
                if not (status := child.wait()):
                    fed.result()
            messages.seek(0)
            said = messages.read()
        if status:
            raise CheckError(f"{self._WHAT} failed with status {status}:\n{tail(said)}")
        self._tally.saturated |= b"saturated" in said
        for name, count in re.findall(r"(?m)^(gated|dropped|overruns) (\d+)$", tail(said)):
            setattr(self._tally, name, int(count))

    def _feed(self, strain: Iterable[Reals], pipe: IO[bytes], fed: Future[None]) -> None:
        try:
            with contextlib.suppress(BrokenPipeError), pipe:  # the exit status tells the cause
                for block in strain:
                    pipe.write(self._words(block).astype("<i4").tobytes())
                    pipe.flush()
            fed.set_result(None)
        except Exception as error:
            fed.set_exception(error)

    def _read(self, pipe: IO[bytes], listing: IO[bytes]) -> Generator[Output, None, None]:
        """Whole rows and whole lines, as they come."""
        row_bytes, data, lines, ended = 8 * self._core.templates, b"", b"", False
        while not ended:
            more = os.read(pipe.fileno(), row_bytes * self.block_samples)
            data, ended = data + more, not more
            rows = len(data) // row_bytes
            words = np.frombuffer(data, "<i4", rows * row_bytes // 4).astype(np.int64)
            data = data[rows * row_bytes :]
            *whole, lines = (lines + listing.read()).split(b"\n")
            snr = to_complex(words.reshape(rows, self._core.templates, 2), self._core.snr_frac_bits)
            yield self._output(snr.T, list(map(self._trigger, whole)))

    def _trigger(self, line: bytes) -> Candidate:
        *clock, sample, template, real, imaginary, chisq = map(int, line.split())
        if clock and (mhz := self._job.clock_mhz):
            rate, latency = self._core.rate_plan.sample_rate, self._job.design.bank.latency
            delay = clock[0] / (1e3 * mhz) - 1e3 * (sample - latency) / rate
            longest = self._tally.trigger_delay_ms
            self._tally.trigger_delay_ms = delay if longest is None else max(delay, longest)
        return self._scaled(Candidate(sample, template, complex(real, imaginary), chisq))


class PlainEngine(_ProgramEngine):
    _WHAT = "the plain C"

    def _compile(self, work: Path) -> Path:
        return compile_plain(self._job.design, self._job.folder, work)


class VerilogEngine(_ProgramEngine):
    _WHAT = "the Verilog"

    def _compile(self, work: Path) -> Path:
        return compile_verilog(self._job.design, self._job.folder, work, self._job.clock_mhz)
