"""Takes a folder of Verilog through synthesis, placement and routing, and keeps the logs."""

import contextlib
import shutil
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from chirpforge.devices import ECP5, Device
from chirpforge.eda import nextpnr
from chirpforge.eda.tools import NEXTPNR, YOSYS, find
from chirpforge.eda.yosys import COUNTED_FAMILIES, Mapper, log_name
from chirpforge.emit.synthesis import ecp5_constraints
from chirpforge.errors import CheckError
from chirpforge.progress import log

_LOGS = (*map(log_name, (ECP5.name, *COUNTED_FAMILIES)), nextpnr.LOG, nextpnr.CRITICAL_PATH)


@dataclass(frozen=True)
class Implementation:
    routing: nextpnr.Routing
    cells: dict[str, dict[str, int]]  # These are Yosys's counts of each cell, by FPGA family.
    tools: dict[str, str]  # These are the version and origin of each program.


def implement(rtl: Path, top: str, device: Device, clock_mhz: float, logs: Path) -> Implementation:
    """Route the Verilog on the device, and count its cells in other FPGA families too."""
    router, yosys = find(NEXTPNR), find(YOSYS)
    tools = {YOSYS.name: str(yosys), NEXTPNR.name: str(router)}
    for name, tool in tools.items():
        log.info("using %s %s", name, tool)
    with tempfile.TemporaryDirectory() as scratch:
        mapper = Mapper.of(yosys, rtl, top, Path(scratch))
        with _keeping_logs(mapper.folder, logs):
            cells = {ECP5.name: mapper.ecp5()}
            constraints = ecp5_constraints(top, clock_mhz)
            routing = nextpnr.route(router, mapper.netlist, device, constraints, clock_mhz)
            for family in COUNTED_FAMILIES:
                try:
                    cells[family] = mapper.other(family)
                except CheckError:  # A failure here must not lose the routed result.
                    log.warning("Yosys gave no cell counts for %s: see %s", family, logs)
    return Implementation(routing, cells, tools)


def verdict(routing: nextpnr.Routing, needed_mhz: float, asked_mhz: float) -> str | None:
    """Return why the design fails, or None if it is routed and fast enough for real time."""
    if routing.fmax_mhz is None:
        return routing.failure
    reach = f"the routed design reaches {routing.fmax_mhz:.1f} MHz"
    if routing.fmax_mhz < needed_mhz:
        remedy = "a lower core.clock_mhz, which adds lanes"
        if needed_mhz > asked_mhz:  # More lanes cannot help.
            remedy = "core.split = true"
        return (
            f"{reach}, and real time needs {needed_mhz:.1f} MHz. Build with {remedy}, or with "
            "fewer templates"
        )
    if routing.fmax_mhz < asked_mhz:
        log.warning("%s: enough for real time, but below core.clock_mhz = %g", reach, asked_mhz)
    return None


@contextlib.contextmanager
def _keeping_logs(work: Path, logs: Path) -> Iterator[None]:
    """Clear any earlier run's logs, and afterwards copy this run's there, even if it fails."""
    logs.mkdir(parents=True, exist_ok=True)
    for name in _LOGS:
        (logs / name).unlink(missing_ok=True)
    try:
        yield
    finally:
        for name in _LOGS:
            if (work / name).exists():
                shutil.copyfile(work / name, logs / name)
