"""Placing and routing an ECP5 netlist, with nextpnr."""

import json
import math
import re
import time
from dataclasses import dataclass
from pathlib import Path

from chirpforge.eda.tools import Tool, complaint
from chirpforge.emit.synthesis import DEVICE_OPTIONS
from chirpforge.errors import CheckError
from chirpforge.progress import log

LOG = "nextpnr.log"
CRITICAL_PATH = "critical_path.txt"
LUT, FLIP_FLOP, MULTIPLIER, BLOCK_RAM = "TRELLIS_COMB", "TRELLIS_FF", "MULT18X18D", "DP16KD"
_IN_WORDS = {
    LUT: "LUTs",
    FLIP_FLOP: "flip-flops",
    MULTIPLIER: "multipliers",
    BLOCK_RAM: "block RAMs",
    "TRELLIS_RAMW": "LUT RAMs",
    "TRELLIS_IO": "pins",
}
_WITHIN_REACH = 0.7  # of the wanted clock: below this, no router would help
_PATIENCE = 6  # times as long as the first attempt took
_USE = re.compile(r"^Info:\s+(\w+):\s+(\d+)/\s*(\d+)\s+\d+%$", re.MULTILINE)
_PATH = re.compile(r"Critical path report for clock.*?ns routing\n", re.DOTALL)


@dataclass(frozen=True)
class Routing:
    used: dict[str, int]  # by kind of site
    fmax_mhz: float | None
    failure: str | None  # why there is no routed design, and so no fmax


def route(nextpnr: Tool, netlist: Path, constraints: str, wanted_mhz: float) -> Routing:
    """Writes LOG beside the netlist, and CRITICAL_PATH if it routes.

    nextpnr's second router ends promptly. Its first finds faster routes, but may never end.
    """
    folder, start = netlist.parent, time.monotonic()
    (folder / "constraints.lpf").write_text(constraints, encoding="utf-8")
    quick = _attempt(nextpnr, netlist, "router2", math.inf)
    if not (quick.fmax_mhz and _WITHIN_REACH * wanted_mhz < quick.fmax_mhz < wanted_mhz):
        return quick
    seconds = _PATIENCE * (time.monotonic() - start)
    log.info("that reaches %.1f MHz; another router gets %.0f min", quick.fmax_mhz, seconds / 60)
    kept = {name: (folder / name).read_bytes() for name in (LOG, CRITICAL_PATH)}
    slow = _attempt(nextpnr, netlist, "router1", seconds)
    if (slow.fmax_mhz or 0) > quick.fmax_mhz:
        return slow
    for name, data in kept.items():
        (folder / name).write_bytes(data)
    return quick


def _attempt(nextpnr: Tool, netlist: Path, router: str, seconds: float) -> Routing:
    folder = netlist.parent
    arguments = [*DEVICE_OPTIONS, "--json", netlist.name, "--report", "report.json"]
    arguments += ["--router", router]
    arguments += ["--lpf", "constraints.lpf", "--lpf-allow-unconstrained", "--timing-allow-fail"]
    routed = nextpnr.run(arguments, folder / LOG, f"placing, and routing with {router}", seconds)
    # A design that does not fit gets no report, so its size comes from the log.
    said = (folder / LOG).read_text(encoding="utf-8", errors="replace")
    sites = {site: (int(used), int(there)) for site, used, there in _USE.findall(said)}
    if LUT not in sites:
        raise CheckError(f"nextpnr cannot take the netlist:\n{complaint(folder / LOG)}")
    used = {site: count for site, (count, _) in sites.items()}
    if not routed:
        return Routing(used, None, _shortage(sites) or f"nextpnr failed: {complaint(folder / LOG)}")
    clocks = json.loads((folder / "report.json").read_bytes())["fmax"].values()
    if not clocks:
        raise CheckError("the routed design has no path from one register to another")
    paths = "\n".join(_PATH.findall(said)).replace("Info: ", "")
    (folder / CRITICAL_PATH).write_text(paths, encoding="utf-8")
    return Routing(used, min(clock["achieved"] for clock in clocks), None)


def _shortage(sites: dict[str, tuple[int, int]]) -> str | None:
    lacks = [
        f"it needs {used} {_IN_WORDS.get(site, site)}, and the device has {there}"
        for site, (used, there) in sites.items()
        if used > there
    ]
    return f"the design does not fit: {'; '.join(lacks)}" if lacks else None
