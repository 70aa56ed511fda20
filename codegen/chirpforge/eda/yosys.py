"""Mapping a folder of Verilog to a device's cells, with Yosys."""

import json
import re
from dataclasses import dataclass
from pathlib import Path

from chirpforge.eda.tools import Tool, complaint
from chirpforge.emit.render import render
from chirpforge.emit.synthesis import NETLIST, ecp5_script
from chirpforge.errors import CheckError, InputError
from chirpforge_sim.runner import copy_sources


@dataclass(frozen=True)
class Mapper:
    """Works on a copy of the Verilog, since scripts cannot name every folder."""

    yosys: Tool
    top: str
    sources: tuple[str, ...]
    folder: Path  # for scripts, logs and results. The copy is in ../rtl

    @classmethod
    def of(cls, yosys: Tool, rtl: Path, top: str, work: Path) -> "Mapper":
        if not (rtl / f"{top}.v").is_file():
            raise InputError(f"{rtl / f'{top}.v'} is missing: build again")
        for part in ("rtl", "synth"):
            (work / part).mkdir(parents=True)
        sources = tuple(path.name for path in copy_sources(rtl, top, work / "rtl"))
        for name in sources:
            if not re.fullmatch(r"[\w.-]+", name):
                raise InputError(
                    f"Yosys cannot take the name of {rtl / name}: move that file away, or name it "
                    "with letters, digits, dots, hyphens and underscores"
                )
        return cls(yosys, top, sources, work / "synth")

    def ecp5(self) -> dict[str, int]:
        """Writes NETLIST, and gives the count of each cell."""
        return self._count("ecp5", ecp5_script(self.top, self.sources))

    def other(self, family: str) -> dict[str, int]:
        script = render("synth/counts.ys", family=family, sources=self.sources, top=self.top)
        return self._count(family, script)

    @property
    def netlist(self) -> Path:
        return self.folder / NETLIST

    def run(self, job: str, script: str, doing: str) -> None:
        (self.folder / f"{job}.ys").write_text(script, encoding="utf-8")
        output = self.folder / log_name(job)
        if not self.yosys.run(["-s", f"{job}.ys"], output, doing):
            raise CheckError(f"Yosys failed while {doing}:\n{complaint(output)}")

    def _count(self, family: str, script: str) -> dict[str, int]:
        script += f"tee -q -o {family}.cells stat -json -top {self.top}\n"
        self.run(family, script, f"synthesising for {family}")
        text = (self.folder / f"{family}.cells").read_text(encoding="utf-8")
        # Only this member is read, since some versions write the rest as invalid JSON.
        counts = json.loads(re.findall(r'"num_cells_by_type":\s*(\{[^}]*\})', text)[-1])
        return {cell: count for cell, count in sorted(counts.items()) if cell != "$scopeinfo"}


def log_name(job: str) -> str:
    return f"yosys_{job}.log"
