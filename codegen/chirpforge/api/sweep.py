"""The `sweep` function, which shows what each word length costs."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

from chirpforge.api.arguments import public
from chirpforge.compiler.designer import compile_design
from chirpforge.compiler.input_files import spec_files
from chirpforge.compiler.inputs import SpecSource, load_spec
from chirpforge.design_record import Design
from chirpforge.emit.csv_table import csv_text
from chirpforge.errors import InputError
from chirpforge.io.atomic import replacing
from chirpforge.io.overwriting import check_distinct
from chirpforge.paths import PathLike
from chirpforge.progress import log
from chirpforge.report.results import report_sweep
from chirpforge.report.sweep_plot import sweep_plot
from chirpforge.spec import COEFFICIENT_BITS, STATE_BITS
from chirpforge.store.manifest import check_writable
from chirpforge.verify.sweep import SweepPoint, measure_word_lengths

__all__ = [
    "DEFAULT_COEFFICIENT_BITS",
    "DEFAULT_STATE_BITS",
    "SweepPoint",
    "SweepResult",
    "sweep",
    "sweep_design",
]

DEFAULT_COEFFICIENT_BITS = (10, 12, 14, 16, 18)
DEFAULT_STATE_BITS = (12, 14, 16, 18, 20)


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
        check_distinct(_output_files(Path(output), checked.name), spec_files(spec, checked))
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
    """Sweep a finished design, and write the results to any `output` folder."""
    points = measure_word_lengths(design, coefficient_bits, state_bits)
    if output is None:
        return SweepResult(points=points, csv=None, plot=None)
    Path(output).mkdir(parents=True, exist_ok=True)
    table, plot = _output_files(Path(output), design.spec.name)
    rows = [asdict(point) for point in points]
    with replacing(table) as new_table:  # Neither file is replaced until both are written.
        new_table.write_text(csv_text(rows))
        with replacing(plot) as new_plot:
            new_plot.write_bytes(sweep_plot(rows, design.spec.fixed.max_loss))
    report_sweep(Path(output), design, rows)
    return SweepResult(points=points, csv=table, plot=plot)


def _output_files(folder: Path, name: str) -> list[Path]:
    return [folder / f"{name}_sweep.{ending}" for ending in ("csv", "png")]
