"""Places templates over a range of masses and of aligned spins.

The range is cut into slabs of chirp mass. Each is filled with test points, called proposals, and
templates are chosen greedily until all are covered. A proposal's ball is the set of binaries that
it would cover as a template. `surrogate` defines binaries and their sketches.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from chirpforge import progress
from chirpforge.arrays import Reals
from chirpforge.errors import InputError
from chirpforge.physics.banks.greedy import Proposals
from chirpforge.physics.banks.region import MassRegion, component_masses
from chirpforge.physics.banks.size import check_size
from chirpforge.physics.banks.surrogate import Span, Surrogate, spans
from chirpforge.physics.noise import Detector
from chirpforge.physics.waveform import Template, Waveform

_PROPOSALS_PER_BALL = 200
_MIN_PROPOSALS = 8000
_SLAB_BALLS = 4000  # This bounds the memory that a slab's proposals take.
_SURVEY_PROPOSALS = 60_000
_SURVEY_BALLS = 25_000  # Those proposals would understate a larger volume too much.
_THINNEST_RATIO = 1 + 1e-6
_MIN_TEMPLATES_PER_BALL = 1.1  # Balls must overlap to leave no gaps.
# Proposals are covered to this fraction of the allowed mismatch. The rest is for signals between
# them.
_SAFETY = 0.97
_ON_EDGE = 0.02  # This share of the proposals lies on each limit of the mass ratio and the spins.
_HARMONIOUS_NUMBER = 1.1673039782614187  # Its powers spread points evenly in four dimensions.


@dataclass(frozen=True)
class _Slab:
    surrogate: Surrogate
    chirps: Span
    balls: float  # This many balls have the slab's volume.


def place_with_spins(
    waveform: Waveform, region: MassRegion, spins: Span, mismatch: float, detector: Detector
) -> tuple[Template, ...]:
    """Return templates that leave few signals more than `mismatch` away, by rising chirp mass."""
    slabs = _survey(waveform, region, spins, mismatch, detector)
    total, done = sum(slab.balls for slab in slabs), 0.0
    placed = np.empty((0, 4))
    with progress.bar("Placing templates", 100, "%") as bar:
        for slab in slabs:
            new = []
            for binary, share in _cover(slab, placed, mismatch):
                new.append(binary)
                bar.update(int(100 * (done + share * slab.balls) / total) - bar.n)
            placed, done = np.vstack([placed, *new]), done + slab.balls
            # Later slabs may need somewhat fewer templates for each ball.
            check_size(len(placed) * (1 + 0.9 * (total - done) / done), has_spins=True)
        bar.update(100 - bar.n)
    placed = placed[np.lexsort(placed.T[::-1])]
    masses = np.clip(component_masses(*placed.T[:2]), region.lightest, region.heaviest)
    rows = np.column_stack([*masses, np.clip(placed[:, 2:], *spins)])
    return tuple(Template(waveform, *row) for row in rows.tolist())


def _survey(
    waveform: Waveform, region: MassRegion, spins: Span, mismatch: float, detector: Detector
) -> list[_Slab]:
    """Return the slabs to cover in turn, or refuse a range that needs too many templates."""
    wide: list[_Slab] = []
    with progress.bar("Surveying the ranges", len(spans(region)), "span") as bar:
        tick = partial(bar.update, 0)
        for span in spans(region):
            surrogate = Surrogate(waveform, region, spins, span, detector, mismatch, tick)
            # Wide slabs show sooner that there are too many templates.
            for slab in _cut(_measured(surrogate, span, mismatch), _SURVEY_BALLS, mismatch, tick):
                wide.append(slab)
                _check_volume(wide)
            bar.update()
        slabs = [piece for slab in wide for piece in _cut(slab, _SLAB_BALLS, mismatch, tick)]
    _check_volume(slabs)
    if errors := [slab.surrogate.error for slab in wide if not slab.surrogate.is_accurate]:
        progress.log.warning(
            "the %s waveform changes too abruptly over these ranges to be interpolated well, which "
            "loses up to %.2g of match. The bank may have holes, so check its coverage",
            *(waveform, max(errors)),
        )
    return slabs


def _check_volume(slabs: list[_Slab]) -> None:
    check_size(_MIN_TEMPLATES_PER_BALL * sum(slab.balls for slab in slabs), has_spins=True)


def _measured(surrogate: Surrogate, chirps: Span, mismatch: float) -> _Slab:
    sketches = surrogate.sketches(_spread(surrogate, chirps, _SURVEY_PROPOSALS))
    balls = Proposals(surrogate, sketches, _SAFETY * mismatch).volume_in_balls()
    return _Slab(surrogate, chirps, balls)


def _cut(
    slab: _Slab, max_balls: float, mismatch: float, tick: Callable[[], object]
) -> Iterator[_Slab]:
    """Cut a slab into pieces that each hold at most `max_balls`."""
    tick()
    if slab.balls <= max_balls:
        yield slab
        return
    if slab.chirps[1] < slab.chirps[0] * _THINNEST_RATIO:
        raise InputError(
            f"bank.mass_range and bank.spin_range need over {max_balls:,.0f} templates at a single "
            "chirp mass: narrow them, lower bank.min_match, or raise detector.f_low"
        )
    shares = np.linspace(0, 1, math.ceil(1.2 * slab.balls / max_balls) + 1)[1:-1]
    edges = [slab.chirps[0], *_chirp_at(slab.chirps, shares).tolist(), slab.chirps[1]]
    for chirps in pairwise(edges):
        yield from _cut(_measured(slab.surrogate, chirps, mismatch), max_balls, mismatch, tick)


def _cover(slab: _Slab, placed: Reals, mismatch: float) -> Iterator[tuple[Reals, float]]:
    """Yield the binaries that a slab needs beside those `placed`, and the share that is done."""
    surrogate, (first, last) = slab.surrogate, slab.chirps
    # Templates may lie a little way into the next slab, and are worth more if they cover it too.
    ahead = min(0.5, 2 / math.sqrt(slab.balls))
    beyond = min(last * (last / first) ** ahead, surrogate.chirps[1])
    count = max(_MIN_PROPOSALS, round(_PROPOSALS_PER_BALL * slab.balls * (1 + ahead)))
    binaries = _spread(surrogate, (first, beyond), count)
    proposals = Proposals(surrogate, surrogate.sketches(binaries), _SAFETY * mismatch)
    proposals.cover_with(surrogate.sketches(placed[placed[:, 0] >= surrogate.chirps[0]]))
    for chosen, share in proposals.choose(binaries[:, 0] <= last):
        yield binaries[chosen].copy(), share


def _spread(surrogate: Surrogate, chirps: Span, count: int) -> Reals:
    """Return binaries that are spread over a span of chirp mass, and over its edges.

    They are even in the sum of the spins, which matters far more to a waveform than the difference.
    """
    along, *others = (np.arange(count) / _HARMONIOUS_NUMBER ** np.arange(1, 5)[:, None] + 0.5) % 1
    across, mean, difference = np.clip((np.array(others) - _ON_EDGE) / (1 - 2 * _ON_EDGE), 0, 1)
    chirp = np.clip(_chirp_at(chirps, along), *chirps)
    ratio = surrogate.region.largest_ratio(chirp) ** across
    apart = (2 * difference - 1) * np.minimum(mean, 1 - mean)
    least, most = surrogate.spins
    spin1, spin2 = (least + (mean + sign * apart) * (most - least) for sign in (1, -1))
    return np.column_stack([chirp, ratio, spin1, spin2])


def _chirp_at(chirps: Span, share: Reals) -> Reals:
    """Return the chirp mass that lies `share` of the way through a span, in tau0."""
    first, last = (chirp ** (-5 / 3) for chirp in chirps)
    chirp: Reals = (first + share * (last - first)) ** -0.6
    return chirp
