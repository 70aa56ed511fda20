"""The recomputed paper as a table, with a column for each detector."""

import textwrap

from chirpforge.api.paper import PaperFigure, PaperResult

_NAME_WIDTH, _PUBLISHED_WIDTH, _RECOMPUTED_WIDTH = 40, 7, 12


def paper_text(result: PaperResult) -> str:
    detectors = list(dict.fromkeys(figure.detector for figure in result.figures))
    # Later detectors have more figures, so they go first to set the order of the rows.
    ordered = sorted(result.figures, key=lambda figure: -detectors.index(figure.detector))
    notes = list(dict.fromkeys(figure.note for figure in ordered if figure.note))
    topics: dict[str, dict[str, dict[str, str]]] = {}
    for figure in ordered:
        row = topics.setdefault(figure.topic, {}).setdefault(figure.name, {})
        row[figure.detector] = _cell(figure, notes)

    lines = ["Cells read published / recomputed. Spacings are in s^(-5/3)."]
    for topic, rows in topics.items():
        lines += ["", _line(topic, [f"{name:>{_PUBLISHED_WIDTH + 4}}" for name in detectors])]
        for name, cells in rows.items():
            lines.append(_line(f"  {name}", [cells.get(detector, "") for detector in detectors]))
    lines.append("")
    for number, note in enumerate(notes, 1):
        lines += textwrap.wrap(f"[{number}] {note}", 100, subsequent_indent="    ")
    lines += ["", *(_failure(figure) for figure in result.figures if not figure.passed)]
    checked = [f for f in result.figures if f.least is not None or f.most is not None]
    passed = sum(figure.passed for figure in checked)
    lines.append(f"{passed} of {len(checked)} checked figures are within their limits")
    if result.csv:
        lines.append(f"wrote {result.csv}, which lists the limits, and {len(result.plots)} plots")
    return "\n".join(lines)


def _line(label: str, cells: list[str]) -> str:
    width = _PUBLISHED_WIDTH + len(" / ") + _RECOMPUTED_WIDTH
    return (f"{label:<{_NAME_WIDTH}}" + "".join(f"{cell:<{width}}" for cell in cells)).rstrip()


def _cell(figure: PaperFigure, notes: list[str]) -> str:
    published = "-" if figure.published is None else _number(figure.published)
    mark = f" [{notes.index(figure.note) + 1}]" if figure.note else ""
    recomputed = _number(figure.recomputed) + (mark if figure.passed else " FAIL")
    return f"{published:>{_PUBLISHED_WIDTH}} / {recomputed}"


def _failure(figure: PaperFigure) -> str:
    limits = {"at least": figure.least, "at most": figure.most}
    wanted = " and ".join(
        f"{word} {value:g}" for word, value in limits.items() if value is not None
    )
    return f"FAIL  {figure.detector}, {figure.name}: {figure.recomputed:g} should be {wanted}"


def _number(value: float) -> str:
    """Format a figure with three digits, or with four if it is a match close to 1."""
    return f"{value:.0f}" if value >= 100 else f"{value:.{4 if 0.9 < value < 1 else 3}g}"
