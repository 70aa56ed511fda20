"""The vector C, loaded into this process. The structures are those of c/vector/NAME_vector.h."""

import ctypes
import tempfile
import weakref
from ctypes import POINTER, c_bool, c_double, c_size_t, c_uint32, c_uint64, c_void_p
from pathlib import Path

import numpy as np

from chirpforge.arrays import Reals
from chirpforge.engines.base import Job, Output, Peaks, PushEngine, StreamCounters
from chirpforge.engines.compiling import compile_vector
from chirpforge.errors import CheckError
from chirpforge.model.clustering import Candidate

_PEAK = np.dtype([("snr", "c16"), ("chisq", "f8"), ("sample", "u8"), ("template", "u4")], True)


class _Options(ctypes.Structure):
    _fields_ = (
        ("threshold", c_double),
        ("threads", c_uint32),
        ("chosen", c_uint32),
        ("templates", c_void_p),
    )


class _Results(ctypes.Structure):
    _fields_ = (
        *((name, c_void_p) for name in ("triggers", "loudest", "snr")),
        ("floor", c_double),
        *((name, c_uint64) for name in ("rows", "found", "invalid", "gated", "beyond_range")),
        ("saturated", c_bool),
    )


class VectorEngine(PushEngine):
    _BLOCKS_AT_ONCE = 1

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        self._chosen, self._places = np.unique(self._rows.astype(np.uint32), return_inverse=True)
        self._results, self._room = _Results(), -1
        self._open()

    def _open(self) -> None:
        job, kind = self._job, {"in_floats": self._IN_FLOATS, "threaded": self._job.threads > 1}
        with tempfile.TemporaryDirectory() as scratch:
            path = compile_vector(job.design, job.folder, Path(scratch), **kind)
            try:
                library = ctypes.CDLL(str(path))
                opening, self._process, closing = (
                    library[f"{job.design.spec.name}_vector_{function}"]
                    for function in ("open", "process", "close")
                )
            except (OSError, AttributeError) as error:
                raise CheckError(f"the compiled C does not load: {error}") from None
        opening.argtypes, opening.restype = [POINTER(_Options)], c_void_p
        self._process.argtypes = [c_void_p, c_void_p, c_size_t, c_void_p]
        self._process.restype = None
        closing.argtypes, closing.restype = [c_void_p], None
        threshold = job.design.spec.triggers.threshold
        if not self._IN_FLOATS:
            threshold = self._core.triggering.threshold * 2.0**-self._core.snr_frac_bits
        options = _Options(threshold, job.threads, len(self._chosen), self._chosen.ctypes.data)
        self._handle = opening(options)
        if not self._handle:
            raise CheckError("there is not enough memory for the C engine")
        weakref.finalize(self, closing, self._handle)

    def _make_room(self, samples: int) -> None:
        """Buffers that last, since taking an array's address is slow beside a short block."""
        rows, results = -(-samples >> self._core.rate_plan.output_level), self._results
        self._room, self._input = samples, np.zeros(samples)
        self._triggers, self._peaks = np.zeros((2, rows), _PEAK)
        self._snr = np.zeros(rows * len(self._chosen), np.complex128)
        results.triggers, results.snr = self._triggers.ctypes.data, self._snr.ctypes.data
        results.loudest = self._peaks.ctypes.data if self._job.peaks else None
        self._addresses = self._input.ctypes.data, ctypes.addressof(results)

    def push(self, strain: Reals) -> Output:
        count, results = len(strain), self._results
        if count > self._room:
            self._make_room(count)
        self._input[:count] = strain if self._core.conditioning else self._whitener.process(strain)
        results.floor = self.floor
        self._process(self._handle, self._addresses[0], count, self._addresses[1])
        rows, chosen, peaks = results.rows, len(self._chosen), None
        snr = np.empty((0, rows), np.complex128)
        if chosen:
            snr = self._snr[: chosen * rows].reshape(chosen, rows)[self._places]
        if self._job.peaks:
            peaks = Peaks(
                self._peaks["snr"][:rows].copy(), self._peaks["template"][:rows].astype(int)
            )
        return Output(snr, peaks, self._candidates() if results.found else ())

    def _candidates(self) -> list[Candidate]:
        found = self._triggers[: self._results.found].tolist()
        return [Candidate(sample, number, snr, chisq) for snr, chisq, sample, number in found]

    @property
    def counters(self) -> StreamCounters:
        own = self._results
        return self._with_host(
            StreamCounters(own.saturated, own.invalid, own.beyond_range, own.gated)
        )

    def _held_series(self) -> int:
        return len(self._rows)


class FloatVectorEngine(VectorEngine):
    _IN_FLOATS = True
