"""Places the templates of a bank, so that they cover a range of masses.

Newtonian waveforms depend on the chirp mass alone, so their templates are evenly spaced in the
paper's A. For other waveforms, the range is cut into slabs of chirp mass. Each slab is filled with
many test points, called proposals, and templates are chosen greedily until all are covered.

A radius is the distance by the metric at which the mismatch reaches its limit. `patch` defines
`chirp`, `ratio` and tau0. Ranges with spins are left to `spin_placement`.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
from scipy.spatial import KDTree

from chirpforge import progress
from chirpforge.arrays import Flags, Reals
from chirpforge.errors import InputError
from chirpforge.physics.banks.greedy import thinned
from chirpforge.physics.banks.metric import chirp_mass_of, chirp_parameter, newtonian_metric
from chirpforge.physics.banks.patch import Patch
from chirpforge.physics.banks.region import (
    EQUAL_CHIRP_SHARE,
    MassRegion,
    component_masses,
    mass_region,
    spin_limits,
)
from chirpforge.physics.banks.size import check_size
from chirpforge.physics.banks.spin_placement import place_with_spins
from chirpforge.physics.noise import Detector
from chirpforge.physics.waveform import NEWTONIAN, Template, Waveform

_SLAB_RATIO = 1.3  # A slab spans at most this ratio of chirp masses, so amplitudes are alike.
_SLAB_TEMPLATES = 1500  # This bounds the memory that a slab's proposals take.
_SLAB_MARGIN = 0.3  # A slab's patch reaches this fraction of its width into each neighbour.
_PROPOSALS_PER_TEMPLATE = 120
_MIN_PROPOSALS = 4000
_CANDIDATES = 48
_MAX_SAMPLE = 500  # Candidates for a template are compared on this many proposals at most.
# Proposals are covered to this fraction of the allowed mismatch. The rest is for signals between
# them.
_SAFETY = 0.95
_REACH = 3.0  # Matches are computed only between points within this many radii.
_FOCUS = 0.4  # The value of covering a proposal falls by e over this many radii ahead.
_PLASTIC_NUMBER = 1.324717957244746  # Its powers spread points evenly over a square.

_Span = tuple[float, float]


def place(
    waveform: Waveform,
    mass_range: Sequence[float],
    chirp_mass_range: Sequence[float] | None,
    min_match: float,
    detector: Detector,
    spin_range: Sequence[float] | None = None,
) -> tuple[Template, ...]:
    """Return templates that match every signal in the range to about `min_match` or better.

    They are in order of rising chirp mass. Without `spin_range`, they have no spin.
    """
    if not 0 < min_match < 1:
        raise InputError(f"min_match should be between 0 and 1, not {min_match:g}")
    region = mass_region(mass_range, chirp_mass_range)
    heaviest = Template(waveform, *region.heavy_corner)
    if heaviest.cutoff_frequency <= detector.f_low:
        raise InputError(f"{heaviest} ends below f_low ({detector.f_low:g} Hz)")
    if spin_range is not None:
        if waveform == NEWTONIAN:
            raise InputError("the Newtonian waveform has no spins, so it takes no spin_range")
        return place_with_spins(waveform, region, spin_limits(spin_range), 1 - min_match, detector)
    if waveform == NEWTONIAN:
        return _place_newtonian(region, 1 - min_match, detector)

    slabs = _slabs(waveform, region, 1 - min_match, detector)
    placed: list[tuple[float, float]] = []
    with progress.bar("Placing templates", 100, "%") as bar:
        total = sum(count for _, count in slabs)
        for slab, count in slabs:
            patch = Patch(waveform, region, _widened(slab, region), detector, 1 - min_match)
            nearby = [p for p in placed if patch.chirps[0] <= p[0] <= patch.chirps[1]]
            start = bar.n
            for chirp, ratio, done in _cover(patch, slab, nearby, 1 - min_match):
                placed.append((chirp, ratio))
                bar.update(start + int(100 * done * count / total) - bar.n)
        bar.update(100 - bar.n)
    masses = np.clip(
        component_masses(*np.array(sorted(placed)).T), region.lightest, region.heaviest
    )
    return tuple(Template(waveform, mass1, mass2) for mass1, mass2 in masses.T.tolist())


def _place_newtonian(
    region: MassRegion, mismatch: float, detector: Detector
) -> tuple[Template, ...]:
    first, last = chirp_parameter(region.min_chirp), chirp_parameter(region.max_chirp)
    count = math.ceil((first - last) * math.sqrt(newtonian_metric(detector) / mismatch) / 2)
    check_size(count)
    parameters = first + (last - first) * (np.arange(count) + 0.5) / count
    masses = [chirp_mass_of(parameter) / EQUAL_CHIRP_SHARE for parameter in parameters]
    return tuple(Template(NEWTONIAN, mass, mass) for mass in masses)


def _slabs(
    waveform: Waveform, region: MassRegion, mismatch: float, detector: Detector
) -> list[tuple[_Span, float]]:
    """Return the spans of chirp mass to cover in turn, each with its estimated template count."""
    steps = math.ceil(math.log(region.max_chirp / region.min_chirp, _SLAB_RATIO))
    slabs: list[tuple[_Span, float]] = []
    total = 0.0
    for span in pairwise(np.geomspace(region.min_chirp, region.max_chirp, steps + 1).tolist()):
        patch = Patch(waveform, region, span, detector, mismatch)
        counts = _template_counts(patch, mismatch)
        total += counts.sum()
        check_size(total)
        pieces = math.ceil(counts.max() * len(counts) / _SLAB_TEMPLATES)
        shares = np.linspace(0, 1, pieces + 1)
        so_far = np.interp(
            shares, np.linspace(0, 1, len(counts) + 1), np.append(0, counts.cumsum())
        )
        edges = [span[0], *patch.chirp_at(shares[1:-1]).tolist(), span[1]]
        slabs += zip(pairwise(edges), np.diff(so_far).tolist(), strict=True)
    return slabs


def _template_counts(patch: Patch, mismatch: float) -> Reals:
    """Estimate the templates that each of 32 equal steps in tau0 needs, from area and length."""
    along, across = np.meshgrid(np.linspace(0, 1, 33), np.linspace(0, 1, 9), indexing="ij")
    chirp = patch.chirp_at(along.ravel())
    points = patch.coordinates(chirp, patch.ratio_at(chirp, across.ravel()))
    points = points.reshape(*along.shape, -1) / math.sqrt(mismatch)
    forward, sideways = np.diff(points, axis=0)[:, 1:], np.diff(points, axis=1)[1:]
    lengths = np.linalg.norm(forward, axis=-1)
    squares = (lengths * np.linalg.norm(sideways, axis=-1)) ** 2 - (forward * sideways).sum(-1) ** 2
    counts: Reals = np.sqrt(np.maximum(squares, 0)).sum(axis=1) / 2.5 + lengths.mean(axis=1) / 2
    return counts + 1e-3


def _widened(slab: _Span, region: MassRegion) -> _Span:
    factor = (slab[1] / slab[0]) ** _SLAB_MARGIN
    return max(slab[0] / factor, region.min_chirp), min(slab[1] * factor, region.max_chirp)


def _proposals(patch: Patch, mismatch: float) -> tuple[Reals, Reals]:
    """Return chirp masses and ratios that are spread evenly over a patch, and along its edges."""
    counts = _template_counts(patch, mismatch)
    count = max(_MIN_PROPOSALS, round(_PROPOSALS_PER_TEMPLATE * counts.max() * len(counts)))
    along, across = np.arange(count) / _PLASTIC_NUMBER ** np.array([[1], [2]]) % 1
    # In a thin strip the edges are all that matters, and in a wide one they are a small part.
    edge = np.linspace(0, 1, count // 6)
    end = np.linspace(0, 1, math.isqrt(count))
    along = np.concatenate([along, edge, edge, 0 * end, 0 * end + 1])
    across = np.concatenate([across, 0 * edge, 0 * edge + 1, end, end])
    chirp = np.clip(patch.chirp_at(along), *patch.chirps)
    return chirp, patch.ratio_at(chirp, across)


def _cover(
    patch: Patch, slab: _Span, earlier: list[tuple[float, float]], mismatch: float
) -> Iterator[tuple[float, float, float]]:
    """Yield each new template's chirp mass and ratio, and the fraction of the slab that is done.

    `earlier` has the nearby templates that are already placed. A sweep takes the first proposal
    that is still uncovered. Of the proposals that would cover it, the one that covers the most
    others becomes a template. Those furthest back count most, since a sliver left behind costs a
    whole template.
    """
    radius, min_overlap = math.sqrt(mismatch), 1 - _SAFETY * mismatch
    chirp, ratio = np.hstack([np.reshape(earlier, (-1, 2)).T, _proposals(patch, mismatch)])
    points = patch.coordinates(chirp, ratio)
    tree = KDTree(points)
    uncovered: Flags = chirp >= slab[0]

    for index in range(len(earlier)):
        near = np.array([index, *tree.query_ball_point(points[index], _REACH * radius)])
        near = near[uncovered[near] | (near == index)]
        vectors = patch.vectors(chirp[near], ratio[near])
        uncovered[near[patch.overlaps(vectors[:1], vectors)[0] >= min_overlap]] = False

    sweep = np.flatnonzero(uncovered & (chirp <= slab[1]))
    sweep = sweep[np.argsort(points[sweep, 0], kind="stable")]
    for position, first in enumerate(sweep.tolist()):
        if not uncovered[first]:
            continue
        found = tree.query_ball_point(points[first], _REACH * radius, return_sorted=True)
        near = np.array([first, *found])
        close = np.linalg.norm(points[near] - points[first], axis=1) < _REACH / 2 * radius
        spare = thinned(near[close & ~uncovered[near]], _MAX_SAMPLE)
        near = np.concatenate([near[uncovered[near]], spare])
        vectors = patch.vectors(chirp[near], ratio[near])
        covering = patch.overlaps(vectors[:1], vectors)[0] >= min_overlap
        covering[0] = True  # A proposal covers itself, whatever the rounding.
        ahead = (points[near, 0] - points[first, 0]) / radius
        eligible = np.flatnonzero(covering & (ahead >= 0))
        candidates = thinned(eligible[np.argsort(-ahead[eligible], kind="stable")], _CANDIDATES)
        sample = thinned(np.flatnonzero(uncovered[near]), _MAX_SAMPLE)
        covers = patch.overlaps(vectors[candidates], vectors[sample]) >= min_overlap
        best = candidates[np.argmax(covers @ np.exp(-np.maximum(ahead[sample], 0) / _FOCUS))]
        uncovered[near[patch.overlaps(vectors[[best]], vectors)[0] >= min_overlap]] = False
        uncovered[first] = False
        yield float(chirp[near[best]]), float(ratio[near[best]]), position / len(sweep)
