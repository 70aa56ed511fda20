"""Filtering files of strain, or standard input."""

import cmath
import contextlib
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from chirpforge.api.arguments import public
from chirpforge.arrays import Complexes
from chirpforge.engines.base import Job, Peaks, checked_templates, loudest
from chirpforge.engines.choice import EngineName, start_engine
from chirpforge.errors import CheckError, InputError
from chirpforge.io.atomic import check_file, replacing
from chirpforge.io.channels import Channel
from chirpforge.io.series.raw import RawType
from chirpforge.io.snr_file import snr_file
from chirpforge.io.strain import live_strain, open_strain
from chirpforge.io.triggers import TriggerFile
from chirpforge.paths import PathLike, as_paths
from chirpforge.progress import bar
from chirpforge.report.snr_plot import SnrPlot
from chirpforge.resource_limits import check_disk, check_memory
from chirpforge.runtime.monitor import Watch
from chirpforge.store.build_folder import load_build

_STANDARD_INPUT = Path("-")
_LONGEST_BLOCK = 3600  # seconds


@dataclass(frozen=True, kw_only=True)
class Peak:
    """The loudest output sample."""

    snr: float
    phase: float  # radians
    time: float  # GPS time of coalescence
    template: int
    above_threshold: bool


@dataclass(frozen=True, kw_only=True)
class RunResult:
    engine: str
    peak: Peak
    t0: float  # the GPS time of coalescence that output sample 0 stands for
    dt: float
    samples: int  # of output, for each template
    saturated: bool
    invalid_samples: int  # of input
    gated_samples: int
    trigger_count: int | None  # that were written, if a file was asked for
    dropped_triggers: int  # that found the Verilog's queue full
    overruns: int | None  # with a clock: input samples that had to wait
    trigger_delay_ms: float | None  # with a clock: the longest from a coalescence to its trigger
    snr: Complexes | None = field(repr=False, compare=False)  # templates by samples, if kept


@public
def run(
    folder: PathLike,
    strain: PathLike | Sequence[PathLike],
    *,
    engine: EngineName = "fixed",
    snr: PathLike | None = None,
    keep_snr: bool = False,
    templates: Sequence[int] | None = None,
    block: float = 1.0,
    triggers: PathLike | None = None,
    clock_mhz: float | None = None,
    channel: str | None = None,
    sample_rate: float | None = None,
    start: float | str | None = None,
    raw_type: RawType = "float64",
    threads: int = 1,
    plot: PathLike | None = None,
) -> RunResult:
    """Filter one or more consecutive files with the build in `folder`, `block` seconds at a time.

    `channel` chooses among several in a file. `sample_rate` and `start` (GPS) are for files that
    do not state their own. The file "-" is standard input, with samples of `raw_type`.

    `snr` names an HDF5 file to write, and `keep_snr` also returns the array. `templates` chooses
    the rows of both, and where the peak is sought and plotted. `triggers` names a .csv, .xml or
    .xml.gz file for the whole bank's triggers, or "-" to print them. With `clock_mhz`, the Verilog
    is fed in real time at that clock.
    """
    if not 0 < block < math.inf:
        raise InputError(f"the block should be a positive number of seconds, not {block}")
    design, paths = load_build(folder), as_paths(strain)
    core, rate = design.core, design.detector.sample_rate
    wanted = Channel(channel, usual=design.spec.detector.channel)
    if paths == [_STANDARD_INPUT]:
        source = live_strain(raw_type, rate, wanted, file_rate=sample_rate, start=start)
    else:
        source = open_strain(paths, rate, wanted, file_rate=sample_rate, start=start, timed=True)
    rows = checked_templates(templates, core)
    t0, dt = float(source.start) - design.latency_seconds, 1 / core.rate_plan.output_rate
    shape = len(rows), -(-source.length >> core.rate_plan.output_level)
    kept = _room_for(shape) if keep_snr else None
    if snr is not None:
        check_disk(16 * math.prod(shape), Path(snr))
    listing = None if triggers is None else TriggerFile(Path(triggers), design, source)
    picture = None if plot is None else SnrPlot(plot, math.floor(source.start))
    if picture:
        check_file(picture.path)
    # Most of a fast engine's time would go on handing over SNR that nobody has asked for.
    peaks_only = templates is None and snr is None and not keep_snr
    job = Job(
        *(design, Path(folder), [] if peaks_only else rows),
        searching=listing is not None,
        peaks=peaks_only,
        threads=threads,
        clock_mhz=clock_mhz,
    )
    runner, record = start_engine(engine, job), _Record(picture)
    watch, stop = Watch(design, source, runner), None
    blocks = watch.blocks(source.blocks(max(1, round(min(block, _LONGEST_BLOCK) * rate))))
    blocks = itertools.chain([next(blocks, np.zeros(0))], blocks)  # no input replaces no file

    with contextlib.ExitStack() as stack:
        writer = None
        if snr is not None:
            chunk = min(runner.block_samples, shape[1] or runner.block_samples)
            writer = stack.enter_context(snr_file(Path(snr), rows, chunk, t0, dt))
        if listing:
            stack.enter_context(listing.writing(watch.live))
        progress = stack.enter_context(bar(f"filtering ({engine})", shape[1], "sample"))
        outputs = stack.enter_context(contextlib.closing(runner.outputs(blocks)))
        try:
            for values, peaks, found in outputs:
                if listing:
                    listing.add(found)
                if writer:
                    writer.add(values)
                if kept is not None and record.given + values.shape[1] <= shape[1]:
                    kept[:, record.given : record.given + values.shape[1]] = values
                record.add(peaks or loudest(values))
                runner.floor = 0 if picture else abs(record.snr)
                progress.update(values.shape[1])
        except (KeyboardInterrupt, InputError) as error:
            if source.length or not record.given:
                raise
            stop = error  # a live stream cannot be read again, so its outputs are finished first
        due = -(-watch.live.samples >> core.rate_plan.output_level)
        if not stop and record.given != due:
            raise CheckError(f"the {engine} engine gave {record.given} samples instead of {due}")
        if not stop:
            watch.require_live_time()
    if picture:
        with replacing(picture.path) as partial:
            picture.write(t0, dt, design.spec.triggers.threshold, partial)
    watch.finish()
    if stop:
        raise stop

    counters = runner.counters
    return RunResult(
        engine=engine,
        peak=Peak(
            snr=abs(record.snr),
            phase=cmath.phase(record.snr),
            time=t0 + record.sample * dt,
            template=rows[record.row],
            above_threshold=abs(record.snr) >= design.spec.triggers.threshold,
        ),
        t0=t0,
        dt=dt,
        samples=record.given,
        saturated=counters.saturated,
        invalid_samples=counters.invalid,
        gated_samples=counters.gated,
        trigger_count=listing.count if listing else None,
        dropped_triggers=counters.dropped,
        overruns=counters.overruns if clock_mhz else None,
        trigger_delay_ms=counters.trigger_delay_ms,
        snr=kept,
    )


class _Record:
    """The samples that have come out, and the first of the loudest."""

    def __init__(self, picture: SnrPlot | None) -> None:
        self._picture = picture
        self.given = self.sample = self.row = 0
        self.snr, self._size = 0j, 0.0

    def add(self, peaks: Peaks) -> None:
        sizes = np.abs(peaks.snr)
        if len(sizes) and sizes[top := int(sizes.argmax())] > self._size:
            self.snr, self._size = complex(peaks.snr[top]), sizes[top]
            self.sample, self.row = self.given + top, int(peaks.template[top])
        if self._picture:
            self._picture.add(sizes)
        self.given += len(sizes)


def _room_for(shape: tuple[int, int]) -> Complexes:
    if not shape[1]:
        raise InputError("the SNR of standard input cannot be kept: write it to a file")
    check_memory(16 * math.prod(shape))
    return np.zeros(shape, np.complex128)
