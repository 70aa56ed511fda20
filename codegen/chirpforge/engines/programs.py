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
from chirpforge.emit.verilog.modules import top_module
from chirpforge.engines.base import Engine, EngineOutput
from chirpforge.engines.compiling import compile_plain, compile_verilog
from chirpforge.errors import CheckError
from chirpforge.fixed.words import to_complex
from chirpforge.model.clustering import Candidate
from chirpforge.model.integer_conditioner import IntegerConditioner
from chirpforge.processes import power_up_seed, started, tail
from chirpforge.progress import log
from chirpforge.store.old_verilog import warn_of_old_verilog
from chirpforge_sim.power_up import verilator_arguments


class _ProgramEngine(Engine):
    """The program reads and writes little-endian 32-bit words, and lists triggers in a file."""

    _DESCRIPTION: str

    @abstractmethod
    def _compile(self, work: Path) -> Path: ...

    def _options(self) -> list[str]:
        return []

    def outputs(self, strain: Iterable[Reals]) -> Generator[EngineOutput, None, None]:
        with tempfile.TemporaryDirectory() as scratch, tempfile.TemporaryFile() as messages:
            work, trigger_path = Path(scratch), Path(scratch) / "triggers.txt"
            options = self._options()
            command = [str(self._compile(work)), str(trigger_path), *options]
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": messages}
            with (
                trigger_path.open("w+b") as trigger_file,
                started(command, cwd=work, **pipes) as child,
            ):
                assert child.stdin
                assert child.stdout
                fed: Future[None] = Future()
                # The thread is a daemon, since it may wait for standard input for ever.
                threading.Thread(
                    None, self._feed, args=(strain, child.stdin, fed), daemon=True
                ).start()
                yield from self._read(child.stdout, trigger_file)
                if not (status := child.wait()):
                    fed.result()
            messages.seek(0)
            report = messages.read()
        if status:
            raise CheckError(f"{self._DESCRIPTION} failed with status {status}:\n{tail(report)}")
        for name, count in re.findall(r"(?m)^(gated|dropped|overruns) (\d+)$", tail(report)):
            setattr(self._counters, name, int(count))
        if b"saturated" in report and not self._counters.saturated:  # The program cannot say when.
            self._note_saturation(range(self._block.stop))
            yield self._output(np.zeros((self._core.templates, 0), np.complex128), [])

    def _feed(self, strain: Iterable[Reals], pipe: IO[bytes], fed: Future[None]) -> None:
        # A program only counts gated samples. Its bit-exact model tells which they are.
        has_gate = self._core.conditioning and self._core.gate.level
        model = IntegerConditioner(self._core) if has_gate else None
        try:
            with contextlib.suppress(BrokenPipeError), pipe:  # The exit status tells why.
                for block in strain:
                    self._begin_block(block)
                    words = self._input_words(block)
                    if model:
                        model.process(words)
                        self._gated += model.gate_log.take()
                        self._counters.gated = model.gated_samples
                    pipe.write(words.astype("<i4").tobytes())
                    pipe.flush()
            fed.set_result(None)
        except Exception as error:
            fed.set_exception(error)

    def _read(
        self, pipe: IO[bytes], trigger_file: IO[bytes]
    ) -> Generator[EngineOutput, None, None]:
        """Yield each whole sample of SNR and each whole trigger line as soon as it comes."""
        sample_bytes, data, partial_line, ended = 8 * self._core.templates, b"", b"", False
        while not ended:
            more = os.read(pipe.fileno(), sample_bytes * self.block_samples)
            data, ended = data + more, not more
            samples = len(data) // sample_bytes
            words = np.frombuffer(data, "<i4", samples * sample_bytes // 4).astype(np.int64)
            data = data[samples * sample_bytes :]
            *lines, partial_line = (partial_line + trigger_file.read()).split(b"\n")
            snr = to_complex(
                words.reshape(samples, self._core.templates, 2), self._core.snr_frac_bits
            )
            yield self._output(snr.T, list(map(self._trigger, lines)))

    def _trigger(self, line: bytes) -> Candidate:
        """Parse one line. The Verilog's lines begin with the cycle of the trigger."""
        *cycle, sample, template, real, imaginary, chisq = map(int, line.split())
        if cycle and (mhz := self._job.clock_mhz):
            rate, latency = self._core.rate_plan.sample_rate, self._job.design.bank.latency
            delay = cycle[0] / (1e3 * mhz) - 1e3 * (sample - latency) / rate
            delay -= 1e3 * float(self._job.design.metrics.time_offset[template])
            longest = self._counters.trigger_delay_ms
            self._counters.trigger_delay_ms = delay if longest is None else max(delay, longest)
        return self._from_words(Candidate(sample, template, complex(real, imaginary), chisq))


class PlainEngine(_ProgramEngine):
    _DESCRIPTION = "the plain C"

    def _compile(self, work: Path) -> Path:
        return compile_plain(self._job.design.spec.name, self._core, self._job.folder, work)


class VerilogEngine(_ProgramEngine):
    _DESCRIPTION = "the Verilog"

    def _options(self) -> list[str]:
        seed = power_up_seed()
        if warn_of_old_verilog(self._job.folder, top_module(self._job.design.spec.name)):
            return []
        log.info("the Verilog's power-up values are from seed %d", seed)
        return verilator_arguments(seed)

    def _compile(self, work: Path) -> Path:
        job = self._job
        return compile_verilog(job.design.spec, self._core, job.folder, work, job.clock_mhz)
