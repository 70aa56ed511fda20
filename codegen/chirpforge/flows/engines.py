"""The four ways to turn strain into SNR and triggers."""

import contextlib
import re
import subprocess
import tempfile
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import IO, Literal

import numpy as np

from chirpforge.arrays import Complexes, Integers, Reals
from chirpforge.blueprint import Blueprint
from chirpforge.design.bank import Recombination, Terms
from chirpforge.errors import CheckError
from chirpforge.fixed.core import TermWords, to_complex
from chirpforge.fixed.triggering import ROW_FRACTION, chisq_fraction
from chirpforge.flows.processes import started, tail
from chirpforge.flows.programs import compile_c, compile_verilog
from chirpforge.model.clustering import Clusterer, Trigger
from chirpforge.model.conditioner import Conditioner, input_words, strain_words
from chirpforge.model.integer import IntegerModel
from chirpforge.model.integer_conditioner import IntegerConditioner
from chirpforge.model.reference import FloatModel, Search

EngineName = Literal["float", "fixed", "c", "verilog"]
_MOST_VALUES = 2**19  # templates times samples in a block of a program's output
_MOST_SAMPLES = 2**12
_MODEL_BLOCKS = 8  # the models take more at once, since each call costs time for every filter


@dataclass
class Tally:
    """What a stream has given besides SNR. Counts are of input samples, but for `dropped`."""

    saturated: bool = False
    invalid: int = 0
    beyond_range: int = 0  # of the invalid ones, those that were too large for the input
    gated: int = 0
    overruns: int = 0
    dropped: int = 0
    triggers: list[Trigger] = field(default_factory=list)
    trigger_clocks: list[int] = field(default_factory=list)  # at which the Verilog showed each


class Engine:
    """Filters one stream. `tally` is final once `snr` has ended."""

    def __init__(
        self,
        name: EngineName,
        blueprint: Blueprint,
        folder: Path,
        templates: Sequence[int],
        *,
        searching: bool = False,
        clock_mhz: float | None = None,
    ) -> None:
        """Unless `searching`, triggers may be left out."""
        self._rows = np.array(templates)
        if name in ("float", "fixed") and blueprint.core.recombiner and not searching:
            # Nearly all of a model's work is for each template, so it makes only those asked for.
            blueprint = _recombining_only(blueprint, self._rows)
            self._rows = np.arange(len(templates))
        self._name, self._blueprint, self._folder = name, blueprint, folder
        self._searching, self._clock_mhz, self.tally = searching, clock_mhz, Tally()
        self._core = core = blueprint.core
        sums = core.chains * max(map(core.groups, range(core.ladder.levels)))
        fitting = min(max(_MOST_VALUES // max(core.templates, sums), 1), _MOST_SAMPLES)
        # A power of two, so that blocks mostly line up with seconds and with each other.
        self.block_samples = 1 << (fitting.bit_length() - 1)

    def snr(self, strain: Iterator[Reals]) -> Generator[Complexes, None, None]:
        """Blocks of the chosen templates by samples, of a bounded size whatever the input's."""
        most = _MODEL_BLOCKS * self.block_samples
        if self._name == "float" or not self._core.conditioning:
            strain = self._whitened(strain)
        pieces = (block[at : at + most] for block in strain for at in range(0, len(block), most))
        if self._name == "float":
            yield from self._reference(pieces)
            return
        words = map(self._to_words, pieces)
        results = self._model(words) if self._name == "fixed" else self._program(words)
        with contextlib.closing(results):
            for block in results:
                yield to_complex(block.take(self._rows, axis=1), self._core.snr_fraction).T

    def _whitened(self, strain: Iterator[Reals]) -> Iterator[Reals]:
        conditioner = Conditioner(self._blueprint.whitener)
        yield from map(conditioner.process, strain)
        self.tally.invalid += conditioner.invalid_samples
        self.tally.gated += conditioner.gated_samples

    def _to_words(self, samples: Reals) -> Integers:
        if not self._core.conditioning:
            words, clipped = input_words(samples, self._core)
            self.tally.saturated |= clipped > 0
            return words
        words, beyond = strain_words(samples, self._core)
        self.tally.beyond_range += beyond
        self.tally.invalid += beyond + int(np.count_nonzero(~np.isfinite(samples)))
        return words

    def _reference(self, whitened: Iterator[Reals]) -> Iterator[Complexes]:
        words = self._core.triggering
        clusterer = Clusterer(self._blueprint.spec.triggers.threshold**2, words.window)
        search = Search(clusterer, to_complex(words.rows, ROW_FRACTION))
        model = FloatModel(self._blueprint.bank, search=search if self._searching else None)
        yield from (model.process(piece)[self._rows] for piece in whitened)
        self.tally.triggers = clusterer.triggers

    def _model(self, words: Iterator[Integers]) -> Generator[Integers, None, None]:
        model = IntegerModel(self._core)
        conditioner = IntegerConditioner(self._core) if self._core.conditioning else None
        yield from map(model.process, map(conditioner.process, words) if conditioner else words)
        self.tally.saturated |= model.overflows > 0
        if conditioner:
            self.tally.saturated |= conditioner.overflows > 0
            self.tally.gated += conditioner.gated_samples
        self.tally.triggers = list(map(self._scaled, model.triggers))

    def _scaled(self, words: Trigger) -> Trigger:
        fraction = self._core.snr_fraction
        chisq = words.chisq * 2.0 ** -chisq_fraction(fraction)
        return replace(words, snr=words.snr * 2.0**-fraction, chisq=chisq)

    def _program(self, words: Iterator[Integers]) -> Generator[Integers, None, None]:
        row_words = 2 * self._core.templates
        with tempfile.TemporaryDirectory() as scratch, tempfile.TemporaryFile() as messages:
            work, found = Path(scratch), Path(scratch) / "triggers.txt"
            if self._name == "c":
                program = compile_c(self._blueprint, self._folder, work)
            else:
                program = compile_verilog(self._blueprint, self._folder, work, self._clock_mhz)
            command = [str(program), str(found)]
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": messages}
            with ThreadPoolExecutor(1) as pool, started(command, cwd=work, **pipes) as child:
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
                cause = f"the {self._name} engine failed with status {status}"
                raise CheckError(f"{cause}:\n{tail(said)}")
            self._take_note(said.decode(errors="replace"), found.read_text())

    def _take_note(self, said: str, triggers: str) -> None:
        tally = self.tally
        tally.saturated |= "saturated" in said
        for name, count in re.findall(r"^(gated|dropped|overruns) (\d+)$", said, re.MULTILINE):
            setattr(tally, name, getattr(tally, name) + int(count))
        for line in triggers.splitlines():
            *clock, sample, template, real, imaginary, chisq = map(int, line.split())
            words = Trigger(sample, template, complex(real, imaginary), chisq)
            tally.triggers.append(self._scaled(words))
            tally.trigger_clocks += clock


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
