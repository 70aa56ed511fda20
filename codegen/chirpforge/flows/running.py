"""Filtering a strain file."""

import contextlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, get_args

import h5py
import numpy as np

from chirpforge.arrays import Complexes
from chirpforge.blueprint import Blueprint
from chirpforge.errors import CheckError, InputError
from chirpforge.flows.engines import Engine, EngineName, Tally
from chirpforge.flows.inputs import PathLike, as_paths, load_build, plain_errors
from chirpforge.flows.noise_level import NoiseMeter
from chirpforge.flows.room import check_disk, check_memory
from chirpforge.io.channels import Channel
from chirpforge.io.folder import replacing
from chirpforge.io.strain import Strain, open_strain
from chirpforge.io.triggers import TriggerFile
from chirpforge.progress import bar, log

_CHUNK_TEMPLATES = 32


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
    triggers: int | None  # that were written, if a file was asked for
    overruns: int | None  # with a clock: input samples that had to wait
    trigger_delay_ms: float | None  # with a clock: the longest from a coalescence to its trigger
    snr: Complexes | None = field(repr=False, compare=False)  # templates by samples, if kept


@plain_errors()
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
) -> RunResult:
    """Filter one or more consecutive files with the build in `folder`, `block` seconds at a time.

    `channel` chooses among several in a file. `sample_rate` and `start` (GPS) are for files that
    do not state their own.

    `snr` names an HDF5 file to write, and `keep_snr` also returns the array. `templates` chooses
    the rows of both, and where the peak is sought. `triggers` names a .csv, .xml or .xml.gz file
    for the whole bank's triggers. With `clock_mhz`, the Verilog is fed in real time at that clock.
    """
    if engine not in get_args(EngineName):
        raise InputError(f"the engine should be one of {', '.join(get_args(EngineName))}")
    if not 0 < block < math.inf:
        raise InputError(f"the block should be a positive number of seconds, not {block}")
    if clock_mhz is not None and not (engine == "verilog" and 0 < clock_mhz < math.inf):
        raise InputError("a clock should be a positive number of MHz, and needs the verilog engine")
    blueprint = load_build(folder)
    ladder = blueprint.core.ladder
    wanted = Channel(channel, usual=blueprint.spec.detector.channel)
    source = open_strain(
        as_paths(strain), ladder.sample_rate, wanted, file_rate=sample_rate, start=start, timed=True
    )
    rows = _chosen_rows(templates, blueprint.core.templates)
    t0, dt = float(source.start) - blueprint.latency_seconds, 1 / ladder.output_rate
    shape = len(rows), -(-source.length >> ladder.output_level)
    if keep_snr:
        check_memory(16 * math.prod(shape))
    if snr is not None:
        check_disk(16 * math.prod(shape), Path(snr))
    kept = np.zeros(shape, np.complex128) if keep_snr else None
    listing = None if triggers is None else TriggerFile(Path(triggers), blueprint, source)
    if listing:
        listing.check()
    options: dict[str, Any] = {"searching": bool(listing), "clock_mhz": clock_mhz}
    runner = Engine(engine, blueprint, Path(folder), rows, **options)
    blocks = source.blocks(max(1, round(min(block * ladder.sample_rate, source.length))))
    meter = NoiseMeter(blueprint)

    loudest, row, sample, done = 0j, 0, 0, 0
    with contextlib.ExitStack() as stack:
        outputs = [] if kept is None else [kept]
        if snr is not None:
            dataset = stack.enter_context(
                _snr_file(Path(snr), rows, shape[1], runner.block_samples)
            )
            for holder in (dataset.file, dataset):
                holder.attrs.update(dt=dt, t0=t0)
            outputs.append(dataset)
        progress = stack.enter_context(bar(f"filtering ({engine})", shape[1], "sample"))
        stream = runner.snr(meter.watching(blocks))
        for given in stack.enter_context(contextlib.closing(stream)):
            values = given[:, : shape[1] - done]
            if values.size:
                for output in outputs:
                    output[:, done : done + values.shape[1]] = values
                # By time first, so that a tie goes the same way for any block size.
                power = values.real**2 + values.imag**2
                when, which = divmod(int(np.argmax(power.T)), len(rows))
                if abs(values[which, when]) > abs(loudest):
                    loudest, row, sample = complex(values[which, when]), which, done + when
            done += given.shape[1]
            progress.update(given.shape[1])
        if done != shape[1]:
            raise CheckError(f"the {engine} engine gave {done} samples instead of {shape[1]}")
        tally = runner.tally
        if listing:
            listing.write(tally.triggers)

    _warn(blueprint, source, tally)
    meter.warn(source.name)
    return RunResult(
        engine=engine,
        peak=Peak(
            snr=abs(loudest),
            phase=float(np.angle(loudest)),
            time=t0 + sample * dt,
            template=rows[row],
            above_threshold=abs(loudest) >= blueprint.spec.triggers.threshold,
        ),
        t0=t0,
        dt=dt,
        samples=done,
        saturated=tally.saturated,
        invalid_samples=tally.invalid,
        gated_samples=tally.gated,
        triggers=len(tally.triggers) if listing else None,
        overruns=tally.overruns if clock_mhz else None,
        trigger_delay_ms=_trigger_delay_ms(blueprint, tally, clock_mhz) if clock_mhz else None,
        snr=kept,
    )


def _trigger_delay_ms(blueprint: Blueprint, tally: Tally, clock_mhz: float) -> float | None:
    rate, latency = blueprint.detector.sample_rate, blueprint.bank.latency
    delays = (
        clock / (1e3 * clock_mhz) - 1e3 * (trigger.sample - latency) / rate
        for trigger, clock in zip(tally.triggers, tally.trigger_clocks, strict=True)
    )
    return max(delays, default=None)


def _chosen_rows(templates: Sequence[int] | None, count: int) -> list[int]:
    if templates is None:
        return list(range(count))
    if len(templates) == 0 or not all(template in range(count) for template in templates):
        raise InputError(f"choose one or more of the build's templates, which are 0 to {count - 1}")
    return [int(template) for template in templates]


@contextlib.contextmanager
def _snr_file(path: Path, rows: list[int], samples: int, block: int) -> Iterator[h5py.Dataset]:
    """In chunks one block long, since a block would otherwise be scattered over the whole file."""
    _spare_other_files(path)
    chunks = min(len(rows), _CHUNK_TEMPLATES), min(samples, block)
    with replacing(path) as temporary:
        file = h5py.File(temporary, "w", rdcc_nbytes=0)  # no cache: a full disk ends the run early
        try:
            file["templates"] = rows
            yield file.create_dataset("snr", (len(rows), samples), np.complex128, chunks=chunks)
        finally:
            try:
                file.close()
            except RuntimeError as error:  # how h5py reports a write that fails now
                raise InputError(f"{path} could not be written: {error}") from None


def _spare_other_files(path: Path) -> None:
    """Only an earlier SNR file, or an empty one, may be replaced."""
    if not path.is_file() or path.stat().st_size == 0:
        return
    with contextlib.suppress(OSError), h5py.File(path) as file:
        if "snr" in file and set(file) <= {"snr", "templates"}:
            return
    raise InputError(f"{path} exists and is not an SNR file: write the SNR to another file")


def _warn(blueprint: Blueprint, source: Strain, tally: Tally) -> None:
    settle = blueprint.whitener.settle / source.sample_rate
    if tally.invalid:
        log.warning(
            "%d samples of %s are invalid. They count as zeros, as do the %.2f s after each gap",
            *(tally.invalid, source.name, settle),
        )
    if tally.beyond_range:
        log.warning("%d of them overload the input: raise core.strain_scale", tally.beyond_range)
    if tally.gated:
        log.warning(
            "the gate turned %.2f s into zeros, where the whitened strain reached %.3g standard "
            "deviations. If that was no glitch, retune to this noise, or set core.gate = false",
            *(tally.gated / source.sample_rate, blueprint.whitener.gate.level),
        )
    if tally.dropped:
        log.warning("%d triggers found the queue full, and are lost", tally.dropped)
    if source.length <= blueprint.whitener.settle:
        log.warning(
            "%s ends before the whitener has settled, which takes %.2f s", source.name, settle
        )
    if tally.saturated:
        log.warning("the core or its input saturated, so the SNR is wrong in places")
