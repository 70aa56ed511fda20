"""Taking a build's Verilog to a routed design, and judging its clock."""

import contextlib
import shutil
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from chirpforge.api.arguments import public
from chirpforge.eda import nextpnr as routing
from chirpforge.eda.tools import NEXTPNR, YOSYS, find
from chirpforge.eda.yosys import Mapper, log_name
from chirpforge.emit.synthesis import COUNTED_FAMILIES, ecp5_constraints
from chirpforge.emit.verilog.modules import top_module
from chirpforge.errors import CheckError
from chirpforge.hardware.layout import lay_out
from chirpforge.hardware.resources import resources
from chirpforge.paths import PathLike
from chirpforge.progress import log
from chirpforge.report.results import Subject
from chirpforge.store.build_folder import load_build

_KEPT = (*map(log_name, ("ecp5", *COUNTED_FAMILIES)), routing.LOG, routing.CRITICAL_PATH)


@dataclass(frozen=True, kw_only=True)
class SynthResult:
    device: str
    passed: bool  # routed, and fast enough for real time
    cause: str | None  # why not
    routed: bool
    fmax_mhz: float | None
    min_clock_mhz: float  # what real time needs
    clock_mhz: float  # what the spec asks for
    lut: int
    ff: int
    dsp: int
    bram: int
    estimated_dsp: int
    estimated_bram: int
    cells: dict[str, dict[str, int]]  # Yosys's counts, for ecp5, xilinx7 and ice40
    tools: dict[str, str]  # each one's version and origin
    logs: Path


@public
def synthesise(folder: PathLike) -> SynthResult:
    """Place and route the files now in `folder`/rtl. Too large or slow is a result, not an error.

    The tools' logs and the critical path are kept in `folder`/synth/logs.
    """
    design, logs = load_build(folder), Path(folder) / "synth" / "logs"
    subject = Subject.of(Path(folder))
    settings, top = design.spec.core, top_module(design.spec.name)
    hardware = lay_out(design.core, settings.clock_mhz)
    nextpnr, yosys = find(NEXTPNR), find(YOSYS)
    tools = {YOSYS.name: str(yosys), NEXTPNR.name: str(nextpnr)}
    for name, tool in tools.items():
        log.info("using %s %s", name, tool)
    with tempfile.TemporaryDirectory() as scratch:
        mapper = Mapper.of(yosys, Path(folder) / "rtl", top, Path(scratch))
        with _keeping_logs(mapper.folder, logs):
            cells = {"ecp5": mapper.ecp5()}
            constraints = ecp5_constraints(top, settings.clock_mhz)
            done = routing.route(nextpnr, mapper.netlist, constraints, settings.clock_mhz)
            for family in COUNTED_FAMILIES:
                try:
                    cells[family] = mapper.other(family)
                except CheckError:  # which must not cost the routed result
                    log.warning("Yosys gave no cell counts for %s: see %s", family, logs)
    cause = verdict(done, hardware.min_clock_mhz, settings.clock_mhz)
    estimate = resources(hardware.config)
    result = SynthResult(
        device=settings.device,
        passed=cause is None,
        cause=cause,
        routed=done.failure is None,
        fmax_mhz=done.fmax_mhz,
        min_clock_mhz=hardware.min_clock_mhz,
        clock_mhz=settings.clock_mhz,
        lut=done.used[routing.LUT],
        ff=done.used[routing.FLIP_FLOP],
        dsp=done.used[routing.MULTIPLIER],
        bram=done.used[routing.BLOCK_RAM],
        estimated_dsp=estimate.multipliers,
        estimated_bram=estimate.block_rams,
        cells=cells,
        tools=tools,
        logs=logs,
    )
    subject.report("synth", result=result)
    return result


def verdict(done: routing.Routing, needed_mhz: float, asked_mhz: float) -> str | None:
    """Why the design fails, if it does."""
    if done.fmax_mhz is None:
        return done.failure
    reach = f"the routed design reaches {done.fmax_mhz:.1f} MHz"
    if done.fmax_mhz < needed_mhz:
        return (
            f"{reach}, and real time needs {needed_mhz:.1f} MHz. Build with a lower "
            "core.clock_mhz, which adds lanes, or with fewer templates"
        )
    if done.fmax_mhz < asked_mhz:
        log.warning("%s: enough for real time, but below core.clock_mhz = %g", reach, asked_mhz)
    return None


@contextlib.contextmanager
def _keeping_logs(work: Path, logs: Path) -> Iterator[None]:
    """Even after a failure, and with none left from an earlier run."""
    logs.mkdir(parents=True, exist_ok=True)
    for name in _KEPT:
        (logs / name).unlink(missing_ok=True)
    try:
        yield
    finally:
        for name in _KEPT:
            if (work / name).exists():
                shutil.copyfile(work / name, logs / name)
