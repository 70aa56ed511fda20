"""Compiling a build's C or Verilog as it stands.

The programs read and write little-endian 32-bit words, and list triggers in a given file.
"""

import os
import re
import shlex
import shutil
import subprocess
from importlib import metadata
from pathlib import Path

from chirpforge.design_record import Design
from chirpforge.emit.c.plain import c_sources
from chirpforge.emit.c.vector import vector_sources
from chirpforge.emit.render import render
from chirpforge.emit.verilog.modules import table_file, top_module
from chirpforge.engines.caching import cached
from chirpforge.errors import InputError
from chirpforge.hardware.layout import lay_out
from chirpforge.processes import compile_with, simulator_environment
from chirpforge.progress import log
from chirpforge_hdl.control.register_map import OFFSETS
from chirpforge_hdl.lib.words import whole_bytes
from chirpforge_sim.runner import copy_sources

_VECTOR_FLAGS = "-std=c11", "-O3", "-ffp-contract=fast", "-shared", "-fPIC"
_OLDEST = {b"GNUC": 10, b"clang_major": 12}
_REMEDY = "Install GCC 10 or Clang 12 or later and name it in the variable CC, or use c-plain"


def compile_plain(design: Design, folder: Path, work: Path) -> Path:
    sources = c_sources(design.spec.name, design.core)
    return _compile_c(folder / "c", ["-std=c99", "-O2"], sources, work / "filter")


def compile_vector(
    design: Design, folder: Path, work: Path, *, in_floats: bool, threaded: bool
) -> Path:
    """A shared library for this processor, unless CFLAGS names another."""
    name = design.spec.name
    flags = [*_VECTOR_FLAGS, *[f"-D{name.upper()}_FLOAT"] * in_floats, *["-fopenmp"] * threaded]
    flags += [] if re.search("-m(arch|cpu)=", os.environ.get("CFLAGS", "")) else ["-march=native"]
    sources = vector_sources(name, design.core)
    return _compile_c(folder / "c", flags, sources, work / "vector.so", vectors=True)


def _compile_c(
    folder: Path, flags: list[str], sources: list[str], output: Path, *, vectors: bool = False
) -> Path:
    compiler = shlex.split(os.environ.get("CC") or "cc")
    if not shutil.which(compiler[0]):
        raise InputError(
            f"the C engines need a compiler, and there is no {compiler[0]}: install the "
            "package gcc, or name another compiler in the variable CC"
        )
    _require(folder, sources)
    command = [*compiler, *flags, *shlex.split(os.environ.get("CFLAGS", ""))]
    # The predefined macros tell the compiler's version and the processor's instructions.
    probe = [*command, "-dM", "-E", "-x", "c", os.devnull]
    macros = subprocess.run(probe, stdin=subprocess.DEVNULL, capture_output=True, check=False)
    if macros.returncode:
        said = macros.stderr.decode(errors="replace").strip()
        raise InputError(f"{shlex.join(command)} fails: {said}\n{_REMEDY}")
    if vectors and not _has_vectors(macros.stdout):
        raise InputError(f"{compiler[0]} is too old for the vector C, or not its kind. {_REMEDY}")

    def make() -> Path:
        log.info("compiling the C")
        compile_with([*command, "-o", str(output), *sources, "-lm"], folder, "the C")
        return output

    texts = (path.read_bytes() for path in sorted(folder.rglob("*.[ch]")))
    return cached([repr([*command, *sources]).encode(), macros.stdout, *texts], make)


def _has_vectors(macros: bytes) -> bool:
    versions = dict(re.findall(rb"#define __(GNUC|clang_major)__ (\d+)", macros))
    return any(int(versions.get(name, 0)) >= oldest for name, oldest in _OLDEST.items())


def compile_verilog(design: Design, folder: Path, work: Path, clock_mhz: float | None) -> Path:
    """With a clock, samples come in real time. Otherwise each comes as soon as it can be taken.

    The program reads its tables from `work`.
    """
    environment, spec = simulator_environment("verilator", cocotb=False), design.spec
    top, config = top_module(spec.name), lay_out(design.core, spec.core.clock_mhz).config
    # Verilator would only warn of a missing table, and run on with zeros.
    _require(folder / "rtl", [f"{top}.v", *(table_file(spec.name, t) for t in config.tables)])
    sources = ["harness.cpp", *(path.name for path in copy_sources(folder / "rtl", top, work))]
    harness = render(
        "sim/harness.cpp",
        top=top,
        input_field=config.input_field,
        snr_field=whole_bytes(config.snr_bits),
        patience=4 * (config.worst_cycles + config.reset_cycles),
        sample_cycles=1e6 * (clock_mhz or 0) / design.detector.sample_rate,
        offsets=OFFSETS,
    )
    (work / "harness.cpp").write_text(harness)

    def make() -> Path:
        log.info("compiling the Verilog")
        command = ["verilator", "--cc", "--exe", "--build", "-j", "0", "--prefix", "Vcore"]
        command += ["--top-module", top, "-MAKEFLAGS", "OPT_FAST=-O2", *sources]
        compile_with(command, work, "the Verilog", environment)
        return work / "obj_dir" / "Vcore"

    texts = (path.read_bytes() for path in sorted(work.glob("*.*")) if path.suffix != ".hex")
    return cached([f"{os.uname().machine} {metadata.version('verilator')}".encode(), *texts], make)


def _require(folder: Path, names: list[str]) -> None:
    for path in (folder / name for name in names):
        if not path.is_file():
            raise InputError(f"{path} is missing: build again")
