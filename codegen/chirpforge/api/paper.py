"""Recomputes the method paper's results, and sets them beside the published values."""

import contextlib
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

from threadpoolctl import threadpool_limits

from chirpforge.api.arguments import public
from chirpforge.emit.csv_table import csv_text
from chirpforge.errors import InputError
from chirpforge.io.atomic import replacing
from chirpforge.paths import PathLike
from chirpforge.progress import bar
from chirpforge.reproduction.compare import PaperFigure, compare
from chirpforge.reproduction.plots import PLOTS, plot
from chirpforge.reproduction.published import PUBLISHED
from chirpforge.reproduction.recompute import STEPS, recompute
from chirpforge.store.manifest import check_writable

__all__ = ["DETECTORS", "PaperFigure", "PaperResult", "paper"]

DETECTORS = tuple(PUBLISHED)


@dataclass(frozen=True, kw_only=True)
class PaperResult:
    """The figures that `paper` compared, and the files that it wrote."""

    passed: bool  # This is true if every figure is within its limits.
    figures: tuple[PaperFigure, ...]
    csv: Path | None
    plots: tuple[Path, ...]


@public
def paper(output: PathLike | None = None, *, detectors: Sequence[str] = DETECTORS) -> PaperResult:
    """Recompute the tables and figures of Luan, Hooper, Wen and Chen (2012).

    Given a folder `output`, write paper.csv and the plots, paper_NAME.png, there.
    """
    if isinstance(detectors, str) or len(detectors) == 0 or not set(detectors) <= set(DETECTORS):
        raise InputError(
            f"detectors should be a list of one or more of {', '.join(DETECTORS)}, "
            f"not {detectors!r}"
        )
    if output is not None:
        check_writable(Path(output), [])
    chosen = [PUBLISHED[name] for name in DETECTORS if name in detectors]
    results = []
    with threadpool_limits(1), bar("recomputing", STEPS * len(chosen), "step") as progress:
        for published in chosen:
            progress.set_description(f"recomputing {published.title}", refresh=False)
            results.append(recompute(published, progress.update))
    figures = tuple(figure for result in results for figure in compare(result))
    passed = all(figure.passed for figure in figures)
    if output is None:
        return PaperResult(passed=passed, figures=figures, csv=None, plots=())

    folder = Path(output)
    table = folder / "paper.csv"
    plots = {folder / f"paper_{name}.png": plot(name, results) for name in PLOTS}
    folder.mkdir(parents=True, exist_ok=True)
    with contextlib.ExitStack() as stack:  # No file is replaced until all are written.
        for path, data in {table: csv_text([asdict(f) for f in figures]).encode(), **plots}.items():
            stack.enter_context(replacing(path)).write_bytes(data)
    return PaperResult(passed=passed, figures=figures, csv=table, plots=tuple(plots))
