"""Measuring what each word length costs, with the integer model."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from itertools import product
from pathlib import Path

import numpy as np

from chirpforge.api.arguments import public
from chirpforge.arrays import Complexes, Reals
from chirpforge.compiler.designer import compile_design
from chirpforge.compiler.inputs import SpecSource, load_spec
from chirpforge.design_record import Design
from chirpforge.emit.csv_table import csv_text
from chirpforge.errors import InputError
from chirpforge.fixed.core import Core, to_complex
from chirpforge.fixed.error import error_budget
from chirpforge.fixed.quantise import quantise

from chirpforge.hardware.layout import lay_out
from chirpforge.io.atomic import replacing
from chirpforge.model.conditioner import input_words
from chirpforge.model.integer import IntegerModel
from chirpforge.model.reference import FloatModel
from chirpforge.paths import PathLike
from chirpforge.progress import bar, log
from chirpforge.report.results import report_sweep
from chirpforge.report.sweep_plot import sweep_plot
from chirpforge.spec import COEFFICIENT_BITS, STATE_BITS
from chirpforge.store.manifest import check_writable
from chirpforge.verify.expected import past_values
from chirpforge.verify.stimuli import loud_injection, noise_past

DEFAULT_COEFFICIENT_BITS = (10, 12, 14, 16, 18)
DEFAULT_STATE_BITS = (12, 14, 16, 18, 20)
_MEASURED_SAMPLES = 2**14  # of input, at least
_INJECTED_SECONDS = 2
_SEED = 150914


@dataclass(frozen=True, kw_only=True)
class SweepPoint:
    """One pair of word lengths. Matches and losses are the worst template's."""

    coefficient_bits: int
    state_bits: int
    match: float
    match_loss: float  # measured
    predicted_loss: float  # from the formats alone
    overflows: int
    memory_bits: int


@dataclass(frozen=True, kw_only=True)
class SweepResult:
    points: tuple[SweepPoint, ...]
    csv: Path | None
    plot: Path | None


@public
def sweep(
    spec: SpecSource,
    output: PathLike | None = None,
    *,
    coefficient_bits: Sequence[int] = DEFAULT_COEFFICIENT_BITS,
    state_bits: Sequence[int] = DEFAULT_STATE_BITS,
) -> SweepResult:
    """Design once, then run the integer model at every pair of word lengths.

    Given a folder `output`, write NAME_sweep.csv and NAME_sweep.png there. If it holds a build of
    this design, the results also join its report.
    """
    for name, given, allowed in [
        ("coefficient", coefficient_bits, COEFFICIENT_BITS),
        ("state", state_bits, STATE_BITS),
    ]:
        if len(given) == 0 or not all(bits in allowed for bits in given):
            raise InputError(f"{name} bits should be one or more of {allowed[0]} to {allowed[-1]}")
    checked, detector, listed = load_spec(spec)
    if output is not None:
        check_writable(Path(output), [])
    # The spec's own word lengths must not stop the sweep that would show them to be too short.
    free = checked.fixed.model_copy(update={"coefficient_bits": None, "state_bits": None})
    log.info("designing %s", checked.name)
    design = compile_design(checked.model_copy(update={"fixed": free}), detector, listed)
    return sweep_design(design, output, coefficient_bits, state_bits)


def sweep_design(
    design: Design,
    output: PathLike | None,
    coefficient_bits: Sequence[int],
    state_bits: Sequence[int],
) -> SweepResult:
    trial, points = _Trial(design), []
    grid = list(product(sorted(set(map(int, coefficient_bits))), sorted(set(map(int, state_bits)))))
    with bar("sweeping", len(grid), "point") as progress:
        for coefficient, state in grid:
            points.append(trial.measure(coefficient, state))
            progress.update()
    if output is None:
        return SweepResult(points=tuple(points), csv=None, plot=None)
    Path(output).mkdir(parents=True, exist_ok=True)
    table, plot = (Path(output) / f"{design.spec.name}_sweep.{end}" for end in ("csv", "png"))
    rows = [asdict(point) for point in points]
    with replacing(table) as new_table, replacing(plot) as new_plot:
        new_table.write_text(csv_text(rows))
        new_plot.write_bytes(sweep_plot(rows, design.spec.fixed.max_loss))
    report_sweep(Path(output), design, rows)
    return SweepResult(points=tuple(points), csv=table, plot=plot)


class _Trial:
    """One stream for all word lengths: noise to ring up, noise to measure, then a loud signal.

    The delay memories start full of noise, so a chirp of any length needs only a short stream.
    """

    def __init__(self, design: Design) -> None:
        self._design = design
        core, generator = design.core, np.random.default_rng(_SEED)
        self._past = noise_past(core, generator)
        rate = core.rate_plan.sample_rate
        decay = max(np.max(2.0**c.level / (1 - np.abs(c.pole))) for c in design.bank.chains)
        self._ring_up = generator.normal(
            size=math.ceil(1.5 * decay) + (32 << core.rate_plan.levels)
        )
        self._measured = generator.normal(size=max(_MEASURED_SAMPLES, math.ceil(decay)))
        count = _INJECTED_SECONDS * rate
        loudest = int(np.argmax(design.metrics.peak_amplitude))
        self._loud = generator.normal(size=count) + loud_injection(design, loudest, count)
        model = FloatModel(design.bank, past_values(core, self._past))
        for block in _blocks(self._ring_up):
            model.process(block)
        self._reference = model.process(self._measured)

    def measure(self, coefficient_bits: int, state_bits: int) -> SweepPoint:
        design = self._design
        widths = design.core.widths.with_lengths(coefficient_bits, state_bits)
        core = quantise(design.bank, widths, float(design.metrics.peak_amplitude.max()))
        core = replace(core, conditioning=design.core.conditioning)
        snr, overflows = self._run(core)
        # In noise, the correlation of two filters' outputs is the match between the filters.
        overlap = np.abs(np.sum(snr.conj() * self._reference, axis=1))
        norms = np.linalg.norm(snr, axis=1) * np.linalg.norm(self._reference, axis=1)
        kept = overlap / np.maximum(norms, 1e-300)
        budgets = (error_budget(design.bank, core, index) for index in range(core.templates))
        return SweepPoint(
            coefficient_bits=coefficient_bits,
            state_bits=state_bits,
            match=float(np.min(design.metrics.match_float * kept)),
            match_loss=float(1 - kept.min()),
            predicted_loss=max(budget.loss for budget in budgets),
            overflows=overflows,
            memory_bits=lay_out(core, design.spec.core.clock_mhz).config.memory_bits,
        )

    def _run(self, core: Core) -> tuple[Complexes, int]:
        model, clipped = IntegerModel(core, self._past), 0
        for block in [*_blocks(self._ring_up), self._measured, self._loud]:
            words, count = input_words(block, core)
            output, clipped = model.process(words), clipped + count
            if block is self._measured:
                snr = to_complex(output, core.snr_frac_bits).T
        return snr, clipped + model.overflows


def _blocks(samples: Reals) -> Iterator[Reals]:
    return (samples[start : start + 2**14] for start in range(0, len(samples), 2**14))
