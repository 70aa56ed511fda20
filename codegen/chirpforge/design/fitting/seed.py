"""Makes a first guess at the atoms, from the best way to cover a chirp that sweeps steadily.

For such a chirp, with times in units of 1 / sqrt(sweep rate), the best atoms form a repeating
pattern. Two atoms that start together and nearly cancel at first make a smooth window, so their
error falls as the fifth power of their spacing. The error of single atoms falls only as about its
square. `atoms` defines the terms.
"""

from typing import NamedTuple

import numpy as np
from scipy import integrate, ndimage, optimize

from chirpforge.arrays import Integers, Reals
from chirpforge.design.response.track import Track


class _Pattern(NamedTuple):
    """The atoms of one site. The values minimise the error of an endlessly repeating chain."""

    # Each atom has the frequency that the matched filter has this long after the onset.
    tuned_at: tuple[float, ...]
    gamma: tuple[float, ...]


_PATTERNS = {1: _Pattern((0.6,), (1.0,)), 2: _Pattern((0.45, 1.03), (1.3, 0.92))}
# Each point of the chirp takes one of these choices: pairs at some spacing, single atoms at some
# spacing, or no atoms. The arrays give each choice's atoms per site, time per atom, and fraction of
# the power lost.
_PAIRED, _SINGLE = np.geomspace(0.12, 0.7, 120), np.linspace(0.7, 1.4, 20)
_SIZE = np.repeat([2, 1, 1], [len(_PAIRED), len(_SINGLE), 1])
_SPACING = np.concatenate([_PAIRED, _SINGLE, [np.inf]])
_ERROR = np.concatenate([(_PAIRED / 1.06) ** 5.2, 0.22 * _SINGLE**1.8, [1]])


class Seeds(NamedTuple):
    """The parameters of atoms that have no level yet, in the units of `Atoms`."""

    onset: Reals
    omega: Reals
    gamma: Reals


class Seeder:
    """Spreads atoms along the chirp, so that one more would gain the same anywhere.

    That gain is the price of an atom. It is the Lagrange multiplier that trades error for atoms.
    """

    def __init__(self, track: Track, latency_share: float) -> None:
        self._track = track
        power = ndimage.gaussian_filter1d(track.power, 8) / latency_share**2
        self._power = power * (track.wait > 0)

    def seeds(self, error: float, max_atoms: int, shortest: float) -> Seeds:
        """Return atoms that should leave `error`, but no more than about `max_atoms` of them.

        The patterns' unit of time is at least `shortest` seconds.
        """
        track, choice = self._track, self._choices(self._price(error, max_atoms))
        size, root = _SIZE[choice], np.sqrt(track.sweep)
        per_hertz = 1 / (size * _SPACING[choice] * root) + 1e-12
        sites = integrate.cumulative_trapezoid(per_hertz, track.frequency, initial=0)
        # Each site covers the stretch of the chirp that comes just before its onset.
        marks = np.linspace(0, sites[-1], max(1, round(sites[-1])) + 1)
        last = np.flatnonzero(np.isfinite(_SPACING[choice])).max(initial=0) + 1
        points = np.arange(len(sites))
        edges = np.minimum(np.interp(marks, sites, points), last)
        middles = np.rint(np.interp((marks[1:] + marks[:-1]) / 2, sites, points)).astype(int)
        parameters = []
        for edge, middle in zip(edges[1:], middles, strict=True):
            onset = max(0.0, float(np.interp(edge, points, track.wait)))
            unit = max(1 / root[middle], shortest)
            pattern = _PATTERNS[size[middle]]
            parameters += [
                (onset, onset + m * unit, g / unit) for m, g in zip(*pattern, strict=True)
            ]
        onsets, tuned_at, gamma = np.array(parameters).T
        return Seeds(onsets, 2 * np.pi * np.interp(-tuned_at, -track.wait, track.frequency), gamma)

    def _price(self, error: float, max_atoms: int) -> float:
        """Return the highest price that meets `error`, unless that takes over `max_atoms`."""
        track = self._track

        def excess(log_price: float) -> float:
            choice = self._choices(np.exp(log_price))
            left = np.trapezoid(self._power * _ERROR[choice], track.frequency)
            count = np.trapezoid(1 / (_SPACING[choice] * np.sqrt(track.sweep)), track.frequency)
            return float(min(left / error - 1, 1 - count / max_atoms))

        if excess(-30) >= 0 or excess(0) <= 0:
            return float(np.exp(-30 if excess(0) > 0 else 0))
        return float(np.exp(optimize.brentq(excess, -30, 0, xtol=5e-3)))

    def _choices(self, price: float) -> Integers:
        """Return the choice that minimises error plus cost, at each point of the track."""
        error_weight = self._power * np.sqrt(self._track.sweep)
        return np.asarray(np.argmin(error_weight[:, None] * _ERROR + price / _SPACING, axis=1))
