"""Choosing the groups, and the templates that get chains, from a fast model of the mismatch."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np

from chirpforge.arrays import Integers, Reals
from chirpforge.design.chain import Chain
from chirpforge.design.context import DesignContext
from chirpforge.design.cost import count_operations
from chirpforge.design.interpolation.bands import Sketches, band_losses, best_edges, mismatches
from chirpforge.design.rates import HALF_BAND, SAMPLES_PER_CYCLE
from chirpforge.errors import InputError
from chirpforge.physics.banks.metric import noise_weights
from chirpforge.physics.waveform import phasing
from chirpforge.progress import bar

_POINTS_PER_OCTAVE = 48
_MIN_POINTS = 4  # A band has at least this many points.
_MIN_FILTERS = 4  # A group of the typical chain has at least this many filters.
_PAIRS = 16  # The differences between this many pairs of templates stand for the bank's.
_CANDIDATES = 64
_PATIENCE = 3  # This many more groups are tried once the cost has stopped falling.
# Stretching a chain leaves gaps in time between its groups, and squeezing it makes them overlap.
# This is the match lost for each unit of relative change in duration, found by trial.
_SEAM_LOSS = 0.21
# The word lengths are not known yet. These are usual ones, in bits.
_FILTER_BITS, _SAMPLE_BITS, _COMPLEX_BITS, _TERM_BITS = 108, 16, 32, 34


@dataclass(frozen=True)
class Grouping:
    """Bands of frequency, lowest first. Each lies within the range of one level."""

    edges: tuple[int, ...]  # These are points on the sketches' grid.
    levels: tuple[int, ...]
    starts: tuple[float, ...]  # These are the bands' lowest frequencies, in Hz.

    def group_of(self, level: Integers, frequency: Reals) -> Integers:
        """Return each filter's group, which is the band of its level nearest to its frequency."""
        same_level = level[:, None] == self.levels
        passed: Integers = np.sum(same_level & (frequency[:, None] > self.starts), axis=1)
        return np.maximum(passed - 1, 0)

    def grouped(self, chain: Chain, sample_rate: int) -> Chain:
        frequency = np.abs(np.angle(chain.pole)) / (2 * np.pi) * sample_rate / 2.0**chain.level
        # Filters that start together partly cancel, so they stay together.
        site = np.unique(chain.delay << 4 | chain.level, return_inverse=True)[1]
        frequency = (np.bincount(site, frequency) / np.bincount(site))[site]
        return replace(chain, group=self.group_of(chain.level, frequency))


@dataclass(frozen=True)
class Family:
    """Templates that are to be made from one chain."""

    head: int  # The chain is designed for this template.
    others: Integers  # The farthest from the head come first.


class Planner:
    """Predicts what interpolation loses, and chooses groups and families from that."""

    def __init__(self, context: DesignContext) -> None:
        self._context, self._rate_plan = context, context.rate_plan
        self._sketches = _sketch(context)
        self._log_duration = np.log([t.chirp_seconds for t in context.templates.values()]) * -5 / 3
        # Equal durations are ordered by the other parameters, and never by the bank's rows.
        ranked = np.array(sorted(context.templates, key=lambda i: context.templates[i].sort_key))
        self.order: Integers = ranked[np.argsort(self._log_duration[ranked], kind="stable")]
        self.typical = int(self.order[len(self.order) // 2])

    def losses(self, grouping: Grouping, heads: Integers, templates: Integers) -> Reals:
        """Return the match lost beyond that of each head's chain, shaped (heads, templates)."""
        rates = self._rate_plan.sample_rate / 2.0 ** np.array(grouping.levels)
        bands = mismatches(self._sketches, heads, templates, grouping.edges, rates)
        stretch = np.abs(self._log_duration[heads, None] - self._log_duration[templates])
        return np.where(heads[:, None] == templates, 0, bands + _SEAM_LOSS * stretch)

    def cover(self, grouping: Grouping, order: Integers, allowance: float) -> list[Family]:
        """Return a few families that hold the templates `order`, which are sorted by duration.

        Of the chains that could serve the shortest template left, take the one that serves most.
        """
        least, head = np.full(len(order), np.inf), np.zeros(len(order), np.int64)
        reach = len(order)
        while (left := least > allowance).any():
            first = int(np.argmax(left))
            window = np.arange(max(0, first - reach), min(len(order), first + reach))
            distance = self.losses(grouping, order[[first]], order[window])[0]
            near = window[(distance <= allowance) & (least[window] > 0)]
            candidates = np.union1d(evenly_spread(near, _CANDIDATES), [first])
            wanted = window[(distance <= 5 * allowance) & left[window]]
            served = self.losses(grouping, order[candidates], order[wanted]) <= allowance
            best = candidates[np.argmax(served.sum(axis=1) * served[:, 0])]
            loss = self.losses(grouping, order[[best]], order[window])[0]
            # Only the head has zero loss, even if it has a twin.
            loss = np.where(window == best, 0, np.maximum(loss, 1e-12))
            head[window] = np.where(loss < least[window], best, head[window])
            least[window] = np.minimum(loss, least[window])
            reach = max(4 * _CANDIDATES, 3 * int(wanted[-1] - first))
        farthest_first = np.argsort(-least, kind="stable")
        return [
            Family(int(order[place]), order[farthest_first[head[farthest_first] == place][:-1]])
            for place in np.unique(head)
        ]

    def cheapest_grouping(
        self,
        typical: Chain,
        allowance: float,
        cost_of: Callable[[Grouping, list[Family]], float] | None = None,
    ) -> Grouping:
        """Return the cheapest grouping. The usual cost is the product of operations and memory."""
        filters = np.bincount(typical.level, minlength=self._rate_plan.levels)
        cost_of = cost_of or partial(self._cost, filters=filters)
        tried: list[tuple[float, Grouping]] = []
        with bar("choosing the groups", math.inf, "trial") as progress:
            for grouping in self._groupings(filters):
                families = self.cover(grouping, self.order, allowance)
                tried.append((cost_of(grouping, families), grouping))
                progress.update()
                if np.argmin([cost for cost, _ in tried]) < len(tried) - _PATIENCE:
                    break
        return min(tried, key=lambda entry: entry[0])[1]

    def _groupings(self, filters: Integers) -> Iterator[Grouping]:
        """Yield one band a level, then one more at a time where it gains most for its cost."""
        frequency, rate_plan = self._sketches.frequency, self._rate_plan
        tops = [rate_plan.rate(level) / SAMPLES_PER_CYCLE for level in range(1, rate_plan.levels)]
        bounds = [len(frequency), *np.searchsorted(frequency, tops).tolist(), 0]
        spans = {k: (a, b) for k, (b, a) in reversed(list(enumerate(pairwise(bounds)))) if a < b}
        losses, counts = self._typical_band_losses(), dict.fromkeys(spans, 1)

        def gain(level: int) -> float:
            if filters[level] < _MIN_FILTERS * (counts[level] + 1):
                return -math.inf
            now, then = (best_edges(losses, *spans[level], counts[level] + n)[1] for n in (0, 1))
            # A fast group takes more operations, and a slow one more memory.
            return (now - then) / math.sqrt(rate_plan.rate(level)) if then < now else -math.inf

        while True:
            starts = [
                (start, level)
                for level, span in spans.items()
                for start in best_edges(losses, *span, counts[level])[0][:-1]
            ]
            points, levels = zip(*starts, strict=True)
            yield Grouping(
                (*points, len(frequency)), levels, tuple(frequency[list(points)].tolist())
            )
            gains = {level: gain(level) for level in spans}
            if max(gains.values()) == -math.inf:
                return
            counts[max(gains, key=lambda level: gains[level])] += 1

    def _typical_band_losses(self) -> Reals:
        sketches, step = self._sketches, max(1, len(self.order) // 50)
        size = len(sketches.frequency) + 1
        total = np.zeros((size, size))
        for place in evenly_spread(np.arange(len(self.order) - step), _PAIRS):
            one, other = self.order[[place, place + step]]
            power = sketches.amplitude[one] * sketches.amplitude[other]
            difference = sketches.phase[one] - sketches.phase[other]
            losses = band_losses(sketches.frequency, power, difference)
            total += losses / max(losses[0, -1], 1e-9)
        points = np.arange(size) - np.arange(size)[:, None]
        # A level's whole range is a band, however narrow. The penalty only stops narrow splits.
        return np.where(points < 1, np.inf, total + (points < _MIN_POINTS) * _PAIRS)

    def _cost(self, grouping: Grouping, families: list[Family], filters: Integers) -> float:
        rate_plan, sketches, templates = self._rate_plan, self._sketches, len(self.order)
        levels = np.array(grouping.levels)
        groups = np.bincount(levels, minlength=rate_plan.levels) * (filters > 0)
        operations = count_operations(
            rate_plan, filters * len(families), groups.tolist(), templates
        )

        first, last = np.array(grouping.edges[:-1]), np.array(grouping.edges[1:]) - 1
        hertz = np.maximum(sketches.frequency[last] - sketches.frequency[first], 1e-9)
        turns = (sketches.phase[:, last] - sketches.phase[:, first]) / (2 * np.pi)
        # Waits are in each band's samples.
        waits = turns / hertz * rate_plan.sample_rate / 2.0**levels
        stored = sum(np.ptp(waits[[f.head, *f.others]], axis=0).sum() for f in families)
        slow_levels = rate_plan.levels - 1 - rate_plan.output_level
        delayed = 0.0
        for level in set(grouping.levels):
            lowest = min(np.array(grouping.starts)[levels == level])
            longest = self._context.templates[self.order[-1]]
            delayed += longest.duration_bound(lowest) * rate_plan.rate(level)
        memory = (
            _FILTER_BITS * filters.sum() * len(families)
            + _SAMPLE_BITS * delayed
            + _COMPLEX_BITS * (stored + templates * slow_levels * (len(HALF_BAND) + 1) // 2)
            + _TERM_BITS * templates * groups.sum()
        )
        return float(operations.total * memory)


def _sketch(context: DesignContext) -> Sketches:
    detector = context.detector
    octaves = math.log2(detector.f_high / detector.f_low)
    count = max(2 * _MIN_POINTS, math.ceil(octaves * _POINTS_PER_OCTAVE))
    frequency = np.geomspace(detector.f_low, detector.f_high, count)
    amplitude, phase = np.zeros((2, len(context.templates), count))
    with bar("comparing templates", len(context.templates), "template") as progress:
        for index, template in context.templates.items():
            try:
                amplitude[index], phase[index] = phasing(template, frequency, detector.f_low)
            except InputError as error:
                raise InputError(f"{context.key(index)}: {error}") from None
            progress.update()
    # With early warning, the filters never see the end of the chirp.
    wait = np.gradient(phase, frequency, axis=1) / (2 * np.pi)
    if context.latency < 0:
        seen = wait > -context.latency / detector.sample_rate
        amplitude[:, 1:] *= seen[:, 1:]
    amplitude *= np.sqrt(noise_weights(detector, frequency))
    norm = np.linalg.norm(amplitude, axis=1, keepdims=True)
    return Sketches(frequency, amplitude / np.maximum(norm, 1e-150), phase)


def evenly_spread(values: Integers, most: int) -> Integers:
    chosen: Integers = values[np.linspace(0, len(values) - 1, min(most, len(values))).astype(int)]
    return chosen
