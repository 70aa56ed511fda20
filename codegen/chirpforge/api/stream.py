"""Filtering strain as a program hands it over."""

import cmath
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NoReturn, get_args

import numpy as np
from numpy.typing import ArrayLike

from chirpforge.api.arguments import public
from chirpforge.arrays import Complexes
from chirpforge.engines.base import Job, PushEngine, checked_templates
from chirpforge.engines.choice import start_engine
from chirpforge.errors import InputError
from chirpforge.io.strain import start_time
from chirpforge.model.clustering import Candidate
from chirpforge.paths import PathLike
from chirpforge.store.build_folder import load_build

_StreamEngine = Literal["c", "c-float", "fixed", "float"]


@dataclass(frozen=True, kw_only=True)
class Trigger:
    time: float  # GPS time of coalescence
    template: int
    snr: float
    phase: float  # radians
    chisq: float
    chisq_dof: int
    sample: int  # the input sample that the peak followed


@dataclass(frozen=True, kw_only=True, eq=False)
class StreamResult:
    """What left the core during one block."""

    snr: Complexes  # the stream's templates, by samples
    triggers: list[Trigger]


class Stream:
    """Filters blocks of strain with the build in `folder`. Their sizes never change the result.

    Triggers are the whole bank's. SNR is given for `templates`, or all if that is None. Its sample
    m stands for a coalescence at `t0 + m * dt`. `start` is the GPS time of the first strain sample.
    """

    @public
    def __init__(
        self,
        folder: PathLike,
        *,
        engine: _StreamEngine = "c",
        templates: Sequence[int] | None = (),
        start: float | str = 0.0,
        threads: int = 1,
    ) -> None:
        if engine not in get_args(_StreamEngine):
            raise InputError(f"a stream's engine is one of {', '.join(get_args(_StreamEngine))}")
        design = load_build(folder)
        self._core = core = design.core
        rows = checked_templates(templates, core) if templates is None or np.size(templates) else []
        started = start_engine(engine, Job(design, Path(folder), rows, True, threads=threads))
        assert isinstance(started, PushEngine)
        self._engine, self._freedom = started, core.triggering.degrees_of_freedom
        self._lock = threading.Lock()  # the C runs without Python's
        self.sample_rate: int = core.rate_plan.sample_rate
        self.t0: float = float(start_time(start)) - design.latency_seconds
        self.dt: float = 1 / core.rate_plan.output_rate

    def push(self, strain: ArrayLike) -> StreamResult:
        """Takes the next samples, at `sample_rate`. Those that are NaN or masked are invalid."""
        try:
            samples = np.asarray(strain)
        except ValueError:  # ragged
            samples = np.asarray(None)
        if samples.ndim != 1 or samples.dtype.kind not in "fiu":
            raise InputError("a block of strain should be one row of real numbers")
        if isinstance(strain, np.ma.MaskedArray):
            samples = np.where(np.ma.getmaskarray(strain), np.nan, samples)
        with self._lock:
            snr, _, found = self._engine.push(samples.astype(np.float64, copy=False))
        return StreamResult(snr=snr, triggers=list(map(self._trigger, found)) if found else [])

    def _trigger(self, own: Candidate) -> Trigger:
        return Trigger(
            time=self.t0 + own.sample / self.sample_rate,
            template=own.template,
            snr=abs(own.snr),
            phase=cmath.phase(own.snr),
            chisq=own.chisq,
            chisq_dof=int(self._freedom[self._core.chain_number(own.template)]),
            sample=own.sample,
        )

    def __reduce__(self) -> NoReturn:
        raise InputError("a Stream cannot be copied or sent to another process: open a new one")

    @property
    def saturated(self) -> bool:
        return self._engine.counters.saturated

    @property
    def invalid_samples(self) -> int:
        return self._engine.counters.invalid

    @property
    def gated_samples(self) -> int:
        return self._engine.counters.gated
