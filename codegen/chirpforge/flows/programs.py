"""Compiling a build's C or Verilog into a program that filters a stream.

Both read and write little-endian 32-bit words, and list triggers in the file that they are given.
"""

import os
import shlex
import shutil
from pathlib import Path

from chirpforge.blueprint import Blueprint
from chirpforge.emit.c import c_sources
from chirpforge.emit.hardware import lay_out
from chirpforge.emit.render import render
from chirpforge.emit.verilog import table_file, top_module
from chirpforge.errors import InputError
from chirpforge.flows.processes import compile_with, simulator_environment
from chirpforge.progress import log
from chirpforge_hdl.register_map import OFFSETS
from chirpforge_hdl.words import whole_bytes
from chirpforge_sim.runner import copy_sources


def compile_c(blueprint: Blueprint, folder: Path, work: Path) -> Path:
    compiler = shlex.split(os.environ.get("CC") or "cc")
    if not shutil.which(compiler[0]):
        raise InputError(
            f"the c engine needs a C compiler, and there is no {compiler[0]}: install the "
            "package gcc, or name another compiler in the variable CC"
        )
    sources, program = c_sources(blueprint.spec.name, blueprint.core), work / "filter"
    _require(folder / "c", sources)
    command = [*compiler, "-std=c99", "-O2", "-o", str(program), *sources]
    compile_with(command, folder / "c", "the C")
    return program


def compile_verilog(
    blueprint: Blueprint, folder: Path, work: Path, clock_mhz: float | None
) -> Path:
    """With a clock, samples come in real time. Otherwise each comes as soon as it can be taken."""
    environment, spec = simulator_environment("verilator"), blueprint.spec
    top, design = top_module(spec.name), lay_out(blueprint.core, spec.core.clock_mhz).design
    # Verilator would only warn of a missing table, and run on with zeros.
    _require(folder / "rtl", [f"{top}.v", *(table_file(spec.name, t) for t in design.tables)])
    sources = [path.name for path in copy_sources(folder / "rtl", top, work)]
    harness = render(
        "sim/harness.cpp",
        top=top,
        input_field=design.input_field,
        snr_field=whole_bytes(design.snr_bits),
        patience=4 * (design.worst_clocks + design.reset_clocks),
        sample_clocks=1e6 * (clock_mhz or 0) / blueprint.detector.sample_rate,
        offsets=OFFSETS,
    )
    (work / "harness.cpp").write_text(harness)
    log.info("compiling the Verilog")
    command = ["verilator", "--cc", "--exe", "--build", "-j", "0", "--prefix", "Vcore"]
    command += ["--top-module", top, "-MAKEFLAGS", "OPT_FAST=-O2", "harness.cpp", *sources]
    compile_with(command, work, "the Verilog", environment)
    return work / "obj_dir" / "Vcore"


def _require(folder: Path, names: list[str]) -> None:
    for path in (folder / name for name in names):
        if not path.is_file():
            raise InputError(f"{path} is missing: build again")
