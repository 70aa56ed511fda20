"""Chooses few of many sketched waveforms, the proposals, so that they cover all the others.

A k-d tree finds a proposal's neighbours, and overlaps decide which of them it covers. A radius is
the distance in the tree at which the mismatch reaches its limit.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from chirpforge.arrays import Flags, Integers, Reals
from chirpforge.physics.banks.surrogate import Singles, Surrogate

_REACH = 1.25  # A waveform is taken to cover nothing beyond this many radii.
_CANDIDATES = 64
_MAX_SAMPLE = 600  # Candidates for a template are compared on this many proposals at most.
_FOCUS = 0.4  # The value of covering a proposal falls by e over this many radii ahead.
_PROBES = 300  # A volume is estimated from the balls of this many proposals.
_PROBE_SAMPLE = 100


class Proposals:
    """Waveforms that are each to be brought within `mismatch` of a template."""

    def __init__(self, surrogate: Surrogate, sketches: Singles, mismatch: float) -> None:
        self._surrogate, self._sketches = surrogate, sketches
        self._radius, self._min_match = math.sqrt(mismatch), 1 - mismatch
        self._points = surrogate.coordinates(sketches)
        self._tree = KDTree(self._points, leafsize=32, balanced_tree=False)
        self._uncovered: Flags = np.ones(len(sketches), bool)

    def volume_in_balls(self) -> float:
        """Estimate the proposals' volume, in units of what one covers. It is at most their count.

        Each proposal holds an equal share of the ball around it.
        """
        shares = []
        for probe in np.random.default_rng(0).integers(len(self._points), size=_PROBES):
            near = self._near(self._points[probe], _REACH)
            others = near[near != probe]
            sample = thinned(others, _PROBE_SAMPLE)
            covered = np.count_nonzero(self._covered_by(self._sketches[probe], sample))
            shares.append(1 / (1 + covered * len(others) / max(1, len(sample))))
        return len(self._points) * float(np.mean(shares))

    def cover_with(self, sketches: Singles) -> None:
        """Strike off the proposals that these templates cover."""
        points = self._surrogate.coordinates(sketches)
        distances, _ = self._tree.query(points, distance_upper_bound=_REACH * self._radius)
        for index in np.flatnonzero(np.isfinite(distances)):
            self._strike_off(sketches[index], points[index])

    def choose(self, required: Flags) -> Iterator[tuple[int, float]]:
        """Yield proposals that cover the `required` ones, each with the share that is done.

        A sweep takes the first proposal that is still uncovered, and finds it a template.
        """
        sweep = np.flatnonzero(required & self._uncovered)
        sweep = sweep[np.argsort(self._points[sweep, 0], kind="stable")]
        for position, first in enumerate(sweep):
            if self._uncovered[first]:
                best = self._best_to_cover(int(first))
                self._strike_off(self._sketches[best], self._points[best])
                yield best, position / len(sweep)

    def _best_to_cover(self, first: int) -> int:
        """Return the proposal that covers `first` and the most others.

        Those furthest back count most, since a sliver left behind costs a whole template.
        """
        near = self._near(self._points[first], 2)
        offsets = (self._points[near] - self._points[first]) / self._radius
        close = np.einsum("pc,pc->p", offsets, offsets) < _REACH**2
        eligible = thinned(near[close & (offsets[:, 0] >= 0)], 4 * _CANDIDATES)
        sample = thinned(near[self._uncovered[near]], _MAX_SAMPLE)
        chosen = np.concatenate([[first], eligible, sample])
        neighbours = self._surrogate.neighbours(self._sketches[chosen])
        ahead = (self._points[chosen, 0] - self._points[first, 0]) / self._radius

        matches = neighbours.matches_with_first(slice(1 + len(eligible)))
        matches[0] = 1  # A proposal covers itself, whatever the rounding.
        covering = np.flatnonzero(matches >= self._min_match)
        # The best template has `first` near the rim of its ball.
        candidates = covering[np.argsort(matches[covering], kind="stable")[:_CANDIDATES]]
        in_sample = slice(1 + len(eligible), None)
        covers = neighbours.matches(candidates, in_sample) >= self._min_match
        values = covers @ np.exp(-np.maximum(ahead[in_sample], 0) / _FOCUS)
        return int(chosen[candidates[np.argmax(values)]])

    def _strike_off(self, sketch: Singles, point: Reals) -> None:
        near = self._near(point, _REACH)
        near = near[self._uncovered[near]]
        self._uncovered[near[self._covered_by(sketch, near)]] = False

    def _covered_by(self, sketch: Singles, indices: Integers) -> Flags:
        neighbours = self._surrogate.neighbours(np.vstack([sketch, self._sketches[indices]]))
        return neighbours.matches_with_first() >= self._min_match

    def _near(self, point: Reals, radii: float) -> Integers:
        return np.array(self._tree.query_ball_point(point, radii * self._radius), np.int64)


def thinned(indices: Integers, max_count: int) -> Integers:
    """Return at most `max_count` of the indices, evenly spaced."""
    return indices[:: max(1, math.ceil(len(indices) / max_count))]
