"""Template banks for a range of masses."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
from scipy.spatial import KDTree

from chirpforge import progress
from chirpforge.arrays import Flags, Integers, Reals
from chirpforge.errors import InputError
from chirpforge.physics.banks.metric import chirp_mass_of, chirp_parameter, newtonian_metric
from chirpforge.physics.banks.patch import Patch
from chirpforge.physics.banks.region import (
    EQUAL_CHIRP_SHARE,
    MassRegion,
    component_masses,
    mass_region,
)
from chirpforge.physics.noise import Detector
from chirpforge.physics.waveform import NEWTONIAN, Template, Waveform

MAX_TEMPLATES = 200_000
_SLAB_RATIO = 1.3  # of chirp masses, over which amplitudes are alike
_SLAB_TEMPLATES = 1500  # bounds the memory that proposals take
_SLAB_MARGIN = 0.3  # of a slab, by which its patch reaches into each neighbour
_PROPOSALS_PER_TEMPLATE = 120
_MIN_PROPOSALS = 4000
_CANDIDATES = 48
_JURY = 500  # proposals by which candidates are compared
_SAFETY = 0.95  # of the allowed mismatch; the rest is for signals between proposals
_REACH = 3.0  # radii by the metric, within which real overlaps are taken
_FOCUS = 0.4  # radii, over which the worth of covering a proposal falls by e along the sweep
_PLASTIC_NUMBER = 1.324717957244746  # its powers spread points evenly over a square

_Span = tuple[float, float]


def place(
    waveform: Waveform,
    mass_range: Sequence[float],
    chirp_mass_range: Sequence[float] | None,
    min_match: float,
    detector: Detector,
) -> tuple[Template, ...]:
    """Templates without spin, by rising chirp mass, within `min_match` of signals in range."""
    if not 0 < min_match < 1:
        raise InputError(f"min_match should be between 0 and 1, not {min_match:g}")
    region = mass_region(mass_range, chirp_mass_range)
    heaviest = Template(waveform, *region.heavy_corner)
    if heaviest.cutoff_frequency <= detector.f_low:
        raise InputError(f"{heaviest} ends below f_low ({detector.f_low:g} Hz)")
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
    first, last = chirp_parameter(region.least_chirp), chirp_parameter(region.most_chirp)
    count = math.ceil((first - last) * math.sqrt(newtonian_metric(detector) / mismatch) / 2)
    _check_size(count)
    parameters = first + (last - first) * (np.arange(count) + 0.5) / count
    masses = [chirp_mass_of(parameter) / EQUAL_CHIRP_SHARE for parameter in parameters]
    return tuple(Template(NEWTONIAN, mass, mass) for mass in masses)


def _check_size(count: float) -> None:
    if count > MAX_TEMPLATES:
        raise InputError(
            f"bank.mass_range needs some {count:,.0f} templates or more, and the limit is "
            f"{MAX_TEMPLATES:,}: narrow it, lower bank.min_match, or raise detector.f_low"
        )


def _slabs(
    waveform: Waveform, region: MassRegion, mismatch: float, detector: Detector
) -> list[tuple[_Span, float]]:
    """Spans of chirp mass to cover in turn, each with an estimate of its templates."""
    steps = math.ceil(math.log(region.most_chirp / region.least_chirp, _SLAB_RATIO))
    slabs: list[tuple[_Span, float]] = []
    total = 0.0
    for span in pairwise(np.geomspace(region.least_chirp, region.most_chirp, steps + 1).tolist()):
        patch = Patch(waveform, region, span, detector, mismatch)
        counts = _template_counts(patch, mismatch)
        total += counts.sum()
        _check_size(total)
        pieces = math.ceil(counts.max() * len(counts) / _SLAB_TEMPLATES)
        shares = np.linspace(0, 1, pieces + 1)
        so_far = np.interp(
            shares, np.linspace(0, 1, len(counts) + 1), np.append(0, counts.cumsum())
        )
        edges = [span[0], *patch.chirp_at(shares[1:-1]).tolist(), span[1]]
        slabs += zip(pairwise(edges), np.diff(so_far).tolist(), strict=True)
    return slabs


def _template_counts(patch: Patch, mismatch: float) -> Reals:
    """Roughly the templates that each of some equal steps in tau0 needs, by area and by length."""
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
    return max(slab[0] / factor, region.least_chirp), min(slab[1] * factor, region.most_chirp)


def _proposals(patch: Patch, mismatch: float) -> tuple[Reals, Reals]:
    """Chirp masses and ratios spread evenly over the region in a patch, and along its edges."""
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
    """Each new template's chirp mass and ratio, and the share of the slab that is then done.

    A sweep takes the first proposal that is still bare. Of the proposals that would cover it, the
    one that covers most other bare ones becomes a template. Those furthest back count most, since
    a sliver left behind costs a whole template.
    """
    radius, enough = math.sqrt(mismatch), 1 - _SAFETY * mismatch
    chirp, ratio = np.hstack([np.reshape(earlier, (-1, 2)).T, _proposals(patch, mismatch)])
    points = patch.coordinates(chirp, ratio)
    tree = KDTree(points)
    bare: Flags = chirp >= slab[0]

    for index in range(len(earlier)):
        near = np.array([index, *tree.query_ball_point(points[index], _REACH * radius)])
        near = near[bare[near] | (near == index)]
        vectors = patch.vectors(chirp[near], ratio[near])
        bare[near[patch.overlaps(vectors[:1], vectors)[0] >= enough]] = False

    sweep = np.flatnonzero(bare & (chirp <= slab[1]))
    sweep = sweep[np.argsort(points[sweep, 0], kind="stable")]
    for position, first in enumerate(sweep.tolist()):
        if not bare[first]:
            continue
        found = tree.query_ball_point(points[first], _REACH * radius, return_sorted=True)
        near = np.array([first, *found])
        close = np.linalg.norm(points[near] - points[first], axis=1) < _REACH / 2 * radius
        spare = _thinned(near[close & ~bare[near]], _JURY)
        near = np.concatenate([near[bare[near]], spare])
        vectors = patch.vectors(chirp[near], ratio[near])
        covering = patch.overlaps(vectors[:1], vectors)[0] >= enough
        covering[0] = True  # whatever the rounding
        ahead = (points[near, 0] - points[first, 0]) / radius
        able = np.flatnonzero(covering & (ahead >= 0))
        candidates = _thinned(able[np.argsort(-ahead[able], kind="stable")], _CANDIDATES)
        jury = _thinned(np.flatnonzero(bare[near]), _JURY)
        covers = patch.overlaps(vectors[candidates], vectors[jury]) >= enough
        best = candidates[np.argmax(covers @ np.exp(-np.maximum(ahead[jury], 0) / _FOCUS))]
        bare[near[patch.overlaps(vectors[[best]], vectors)[0] >= enough]] = bare[first] = False
        yield float(chirp[near[best]]), float(ratio[near[best]]), position / len(sweep)


def _thinned(indices: Integers, most: int) -> Integers:
    return indices[:: max(1, math.ceil(len(indices) / most))]
