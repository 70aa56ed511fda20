"""Lays out a small SVG chart, whose size is bounded however many points it is given.

The `charts` macro in report/parts.html.j2 writes the markup, and the page's style sheet colours it.
Every build draws these charts, and matplotlib would take longer and make the page larger.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from chirpforge.arrays import Reals

WIDTH, HEIGHT = 460, 270
LEFT, RIGHT, TOP, BOTTOM = 80, 442, 10, 226
_DOT_CELL = 3  # Only one dot is drawn in each square of this many pixels a side.
_MAX_TICKS = 6
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


@dataclass(frozen=True)
class Axis:
    label: str
    low: float
    high: float
    log: bool = False

    @classmethod
    def around(cls, label: str, values: Reals, min_span: float) -> "Axis":
        """Return a linear axis that holds all the values, with a margin."""
        low, high = float(np.min(values)), float(np.max(values))
        half = 0.55 * max(high - low, min_span)
        return cls(label, (low + high) / 2 - half, (low + high) / 2 + half)

    def place(self, values: Reals) -> Reals:
        """Return each value's position, from 0 at `low` to 1 at `high`, even if reversed."""
        ends = np.array([self.low, self.high])
        if self.log:
            values, ends = np.log(np.maximum(values, 1e-300)), np.log(ends)
        places: Reals = (values - ends[0]) / (ends[1] - ends[0])
        return places

    def ticks(self) -> list[tuple[float, str]]:
        """Return round values along the axis, each with its label."""
        low, high = sorted((self.low, self.high))
        if not self.log or high < 8 * low:
            return _even_ticks(low, high)
        powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
        for factors in ((1, 2, 5), (1, 3), (1,)):
            inside = [(f, p) for p in powers for f in factors if low <= f * 10.0**p <= high]
            if len(inside) <= _MAX_TICKS:
                break
        inside = inside[:: math.ceil(len(inside) / (_MAX_TICKS + 1))]
        plain = all(-3 <= power <= 4 for _, power in inside)
        return [(f * 10.0**p, f"{f * 10.0**p:g}" if plain else _power(f, p)) for f, p in inside]


@dataclass(frozen=True)
class ChartSeries:
    label: str
    x: Reals
    y: Reals
    colour: Literal["ideal", "built", "error"]
    kind: Literal["line", "dots", "rule"] = "line"  # A line's x must be monotonic.


def rule(label: str, x: Sequence[float], y: Sequence[float]) -> ChartSeries:
    """Return a dashed reference line, such as a target."""
    return ChartSeries(label, np.array(x), np.array(y), "error", "rule")


@dataclass(frozen=True)
class Chart:
    title: str
    x: Axis
    y: Axis
    series: Sequence[ChartSeries]
    shaded: tuple[str, float, float] | None = None  # a label, and a range of x

    size = WIDTH, HEIGHT
    frame = LEFT, RIGHT, TOP, BOTTOM

    def pixel_x(self, values: Reals | float) -> Reals:
        return LEFT + (RIGHT - LEFT) * self.x.place(np.asarray(values))

    def pixel_y(self, values: Reals | float) -> Reals:
        return BOTTOM + (TOP - BOTTOM) * self.y.place(np.asarray(values))

    def path(self, series: ChartSeries) -> str:
        """Return the series as SVG path data."""
        x, y = self.pixel_x(series.x), self.pixel_y(series.y)
        finite = np.isfinite(x) & np.isfinite(y)
        # The frame hides points far outside it, so clamp them to keep their coordinates short.
        x, y = x[finite].clip(-WIDTH, 2 * WIDTH), y[finite].clip(-HEIGHT, 2 * HEIGHT)
        if len(x) == 0:
            return ""
        if series.kind == "dots":
            _, shown = np.unique(np.stack([x, y]) // _DOT_CELL, axis=1, return_index=True)
            return "".join(f"M{a:.0f} {b:.0f}h0" for a, b in zip(x[shown], y[shown], strict=True))
        kept = _extremes(x, y)
        return "M" + " ".join(f"{a:.1f} {b:.1f}" for a, b in zip(x[kept], y[kept], strict=True))


def _extremes(x: Reals, y: Reals) -> list[int]:
    """Return the indices of each pixel column's highest and lowest points, to keep narrow peaks."""
    starts = np.flatnonzero(np.diff(np.floor(x), prepend=np.nan) != 0).tolist()
    kept = set()
    for start, stop in zip(starts, [*starts[1:], len(x)], strict=True):
        kept |= {start + int(y[start:stop].argmin()), start + int(y[start:stop].argmax())}
    return sorted(kept)


def _even_ticks(low: float, high: float) -> list[tuple[float, str]]:
    min_step = (high - low) / _MAX_TICKS
    power = 10.0 ** math.floor(math.log10(min_step))
    step = next(factor * power for factor in (1, 2, 5, 10) if factor * power >= min_step)
    decimals = max(0, -math.floor(math.log10(step) + 1e-9))
    numbers = range(math.ceil(low / step), math.floor(high / step) + 1)
    style = ".3g" if decimals > 8 else f".{decimals}f"
    return [(n * step, format(n * step, style)) for n in numbers]


def _power(factor: int, power: int) -> str:
    return f"{factor}·" * (factor != 1) + "10" + str(power).translate(_SUPERSCRIPTS)
