"""The picture of a run: the loudest SNR against time, from a stream of any length."""

import math
import os
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from chirpforge.arrays import Reals
from chirpforge.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SUFFIXES = ".png", ".svg", ".pdf"
_MAX_BINS = 4096


class SnrPlot:
    """Keeps the largest value of each bin, and doubles the bins' width whenever they run out."""

    def __init__(self, path: str | os.PathLike[str], origin: int) -> None:
        """Start an empty plot, whose time axis counts from the GPS second `origin`."""
        self.path, self._origin = Path(path), origin
        if self.path.suffix.lower() not in SUFFIXES:
            raise InputError(f"cannot draw {path}: its name must end in {', '.join(SUFFIXES)}")
        self._bins = np.full(_MAX_BINS, -np.inf)
        self._width, self._count = 1, 0  # These count the samples in a bin, and in all.
        self._peak, self._peak_sample = -math.inf, 0.0
        self._length = 0  # The latest sample, after its shift, lies before this one.

    def add(self, loudest: Reals, shifts: Reals | float = 0.0) -> None:
        """Add the next samples of |SNR|, each of which is the largest of any template.

        Each is drawn later by its shift, which is in samples and is not negative.
        """
        if len(loudest) == 0:
            return
        top, samples = int(np.argmax(loudest)), self._count + np.arange(len(loudest)) + shifts
        if loudest[top] > self._peak:
            self._peak, self._peak_sample = float(loudest[top]), float(samples[top])
        nearest = np.rint(samples).astype(np.int64)
        self._length = max(self._length, int(nearest.max()) + 1)
        while self._length > self._width * _MAX_BINS:
            self._bins = np.pad(
                self._bins.reshape(-1, 2).max(axis=1), (0, _MAX_BINS // 2), constant_values=-np.inf
            )
            self._width *= 2
        np.maximum.at(self._bins, nearest // self._width, loudest)
        self._count += len(loudest)

    def figure(self, t0: float, dt: float, threshold: float) -> "Figure":
        """Draw the plot. Sample m stands for the GPS time `t0 + m * dt`."""
        from matplotlib.figure import Figure  # It is slow to import, and most runs do not plot.

        origin = self._origin
        figure = Figure(figsize=(9, 3.6), dpi=120, layout="constrained")
        axes = figure.subplots()
        axes.axhline(threshold, color="C3", linestyle="--", lw=1, label=f"threshold {threshold:g}")
        if self._count:
            filled = np.flatnonzero(self._bins >= 0)
            starts = filled * self._width
            middles = (starts + np.minimum(starts + self._width, self._length) - 1) / 2
            pooled = f", in each {self._width * dt:.3g} s" * (self._width > 1)
            times, label = t0 - origin + middles * dt, f"loudest of any template{pooled}"
            axes.plot(times, self._bins[filled], color="C0", lw=0.8, label=label)
            when = t0 - origin + self._peak_sample * dt
            late = self._peak_sample > self._count / 2
            axes.plot(when, self._peak, "o", color="black", markersize=4, clip_on=False)
            axes.annotate(
                f"SNR {self._peak:.2f} at GPS {origin + when:.4f}",
                (when, self._peak),
                xytext=(-6 if late else 6, 4),
                textcoords="offset points",
                horizontalalignment="right" if late else "left",
            )
            axes.set_xlim(t0 - origin, t0 - origin + self._length * dt)
        axes.set(xlabel=f"time of coalescence (s from GPS {origin})", ylabel="|SNR|")
        axes.set_ylim(0, 1.15 * max(self._peak, threshold))
        axes.grid(alpha=0.3)
        figure.legend(loc="outside upper right", ncols=2, frameon=False)
        return figure

    def write(self, t0: float, dt: float, threshold: float, to: Path | None = None) -> None:
        """Save the plot at `to`, or else at `path`. The suffix of `path` sets the format."""
        kind = self.path.suffix.lower().removeprefix(".")
        self.figure(t0, dt, threshold).savefig(to or self.path, format=kind)
