"""The four ways to turn whitened samples into SNR."""

import contextlib
import os
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import IO, Literal

import numpy as np

from chirpforge.arrays import Complexes, Integers, Reals
from chirpforge.blueprint import Blueprint
from chirpforge.design.bank import Recombination, Terms
from chirpforge.emit.c import c_sources
from chirpforge.emit.hardware import lay_out
from chirpforge.emit.render import render
from chirpforge.emit.verilog import table_file, top_module
from chirpforge.errors import CheckError, InputError
from chirpforge.fixed.core import TermWords, to_complex
from chirpforge.flows.processes import compile_with, simulator_environment, started, tail
from chirpforge.model.conditioner import input_words
from chirpforge.model.integer import IntegerModel
from chirpforge.model.reference import FloatModel
from chirpforge.progress import log
from chirpforge_hdl.parameters import whole_bytes
from chirpforge_sim.runner import copy_sources

EngineName = Literal["float", "fixed", "c", "verilog"]
_MOST_VALUES = 2**19  # templates times samples in a block of a program's output
_MOST_SAMPLES = 2**12
_MODEL_BLOCKS = 8  # the models take more at once, since each call costs time for every filter


class Engine:
    """Filters one stream. `saturated` is final once `snr` has ended."""

    def __init__(
        self, name: EngineName, blueprint: Blueprint, folder: Path, templates: Sequence[int]
    ) -> None:
        self._rows = np.array(templates)
        if name in ("float", "fixed") and blueprint.core.recombiner:
            # Nearly all of a model's work is for each template, so it makes only those asked for.
            blueprint = _recombining_only(blueprint, self._rows)
            self._rows = np.arange(len(templates))
        self._name, self._blueprint, self._folder = name, blueprint, folder
        self.saturated = False
        core = blueprint.core
        sums = core.chains * max(map(core.groups, range(core.ladder.levels)))
        fitting = min(max(_MOST_VALUES // max(core.templates, sums), 1), _MOST_SAMPLES)
        # A power of two, so that blocks mostly line up with seconds and with each other.
        self.block_samples = 1 << (fitting.bit_length() - 1)

    def snr(self, whitened: Iterator[Reals]) -> Generator[Complexes, None, None]:
        """Blocks of the chosen templates by samples, of a bounded size whatever the input's."""
        rows, most = self._rows, _MODEL_BLOCKS * self.block_samples
        pieces = (block[at : at + most] for block in whitened for at in range(0, len(block), most))
        if self._name == "float":
            model = FloatModel(self._blueprint.bank)
            yield from (model.process(piece)[rows] for piece in pieces)
            return
        words = map(self._to_words, pieces)
        results = self._model(words) if self._name == "fixed" else self._program(words)
        with contextlib.closing(results):
            for block in results:
                yield to_complex(block.take(rows, axis=1), self._blueprint.core.snr_fraction).T

    def _to_words(self, whitened: Reals) -> Integers:
        words, clipped = input_words(whitened, self._blueprint.core)
        if clipped:
            self.saturated = True
        return words

    def _model(self, words: Iterator[Integers]) -> Generator[Integers, None, None]:
        model = IntegerModel(self._blueprint.core)
        yield from map(model.process, words)
        self.saturated |= model.overflows > 0

    def _program(self, words: Iterator[Integers]) -> Generator[Integers, None, None]:
        """Both programs read and write little-endian 32-bit words."""
        row_words = 2 * self._blueprint.core.templates
        with tempfile.TemporaryDirectory() as scratch, tempfile.TemporaryFile() as messages:
            work = Path(scratch)
            program = self._compile_c(work) if self._name == "c" else self._compile_verilog(work)
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": messages}
            with ThreadPoolExecutor(1) as pool, started([str(program)], cwd=work, **pipes) as child:
                assert child.stdin
                assert child.stdout
                feeding = pool.submit(_feed, words, child.stdin)
                while data := child.stdout.read(4 * row_words * self.block_samples):
                    rows = len(data) // (4 * row_words)
                    block = np.frombuffer(data, "<i4", rows * row_words).astype(np.int64)
                    yield block.reshape(rows, row_words // 2, 2)
                feeding.result()
                status = child.wait()
            messages.seek(0)
            said = messages.read()
        if status:
            raise CheckError(f"the {self._name} engine failed with status {status}:\n{tail(said)}")
        self.saturated |= b"saturated" in said

    def _compile_c(self, work: Path) -> Path:
        compiler = shlex.split(os.environ.get("CC") or "cc")
        if not shutil.which(compiler[0]):
            raise InputError(
                f"the c engine needs a C compiler, and there is no {compiler[0]}: install the "
                "package gcc, or name another compiler in the variable CC"
            )
        sources = self._require("c", c_sources(self._blueprint.spec.name))
        program = work / "filter"
        command = [*compiler, "-std=c99", "-O2", "-o", str(program), *sources]
        compile_with(command, self._folder / "c", "the C")
        return program

    def _compile_verilog(self, work: Path) -> Path:
        environment = simulator_environment("verilator")
        spec = self._blueprint.spec
        top, hardware = top_module(spec.name), lay_out(self._blueprint.core, spec.core.clock_mhz)
        # Verilator would only warn of a missing table, and run on with zeros.
        self._require("rtl", [f"{top}.v", *(table_file(spec.name, t) for t in hardware.tables)])
        sources = [path.name for path in copy_sources(self._folder / "rtl", top, work)]
        design = hardware.design
        harness = render(
            "sim/harness.cpp",
            top=top,
            input_field=whole_bytes(design.input_bits),
            snr_field=whole_bytes(design.snr_bits),
            patience=4 * (design.worst_clocks + design.reset_clocks),
        )
        (work / "harness.cpp").write_text(harness)
        log.info("compiling the Verilog")
        command = ["verilator", "--cc", "--exe", "--build", "-j", "0", "--prefix", "Vcore"]
        command += ["--top-module", top, "-MAKEFLAGS", "OPT_FAST=-O2", "harness.cpp", *sources]
        compile_with(command, work, "the Verilog", environment)
        return work / "obj_dir" / "Vcore"

    def _require(self, subfolder: str, names: list[str]) -> list[str]:
        for path in (self._folder / subfolder / name for name in names):
            if not path.is_file():
                raise InputError(f"{path} is missing: build again")
        return names


def _recombining_only(blueprint: Blueprint, rows: Integers) -> Blueprint:
    """Its bank and core make just these templates."""
    floats, words = blueprint.bank.recombination, blueprint.core.recombiner
    assert floats
    assert words
    terms = tuple(Terms(t.shift[rows], t.weight[rows]) for t in floats.terms)
    term_words = tuple(TermWords(t.shift[rows], t.weight[rows]) for t in words.terms)
    recombiner = replace(words, chain=words.chain[rows], terms=term_words)
    return replace(
        blueprint,
        bank=replace(blueprint.bank, recombination=Recombination(floats.chain[rows], terms)),
        core=replace(blueprint.core, recombiner=recombiner),
    )


def _feed(words: Iterator[Integers], pipe: IO[bytes]) -> None:
    with contextlib.suppress(BrokenPipeError), pipe:  # the program's exit status tells the cause
        for block in words:
            pipe.write(block.astype("<i4").tobytes())
