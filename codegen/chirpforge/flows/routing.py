"""Placing and routing an ECP5 netlist, with nextpnr."""

import json
import re
from dataclasses import dataclass
from pathlib import Path

from chirpforge.emit.synthesis import DEVICE_OPTIONS
from chirpforge.errors import CheckError
from chirpforge.flows.synthesis_tools import Tool, complaint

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
_USE = re.compile(r"^Info:\s+(\w+):\s+(\d+)/\s*(\d+)\s+\d+%$", re.MULTILINE)
_PATH = re.compile(r"Critical path report for clock.*?ns routing\n", re.DOTALL)


@dataclass(frozen=True)
class Routing:
    used: dict[str, int]  # by kind of site
    fmax_mhz: float | None
    failure: str | None  # why there is no routed design, and so no fmax


def route(nextpnr: Tool, netlist: Path, constraints: str) -> Routing:
    """Writes LOG beside the netlist, and CRITICAL_PATH if it routes."""
    folder = netlist.parent
    (folder / "constraints.lpf").write_text(constraints, encoding="utf-8")
    arguments = [*DEVICE_OPTIONS, "--json", netlist.name, "--report", "report.json"]
    arguments += ["--lpf", "constraints.lpf", "--lpf-allow-unconstrained", "--timing-allow-fail"]
    routed = nextpnr.run(arguments, folder / LOG, "placing and routing")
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
