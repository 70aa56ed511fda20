"""Scores a few members of a family exactly, and bounds the others' matches from them.

Every member has a quick estimate of its match, from its own terms. The estimate leaves out what
depends on the signal's phase and arrival sample, so it is a little too high. The probes show by how
much. An unscored member is reported as its estimate less the largest excess of any probe, and less
a margin that grows with the probes' scatter.
"""

import cmath

import numpy as np

from chirpforge.arrays import Integers, Reals
from chirpforge.design.context import DesignContext
from chirpforge.design.metrics import FloatMetrics
from chirpforge.design.modelling.forms import FittedModel
from chirpforge.design.response.track import peak_amplitude
from chirpforge.design.term_model import with_origin

PROBES = 16
_WORST_PROBES = 4  # These have the lowest estimates. The others lie as far apart as they can.
_MIN_MARGIN = 3e-4


def measure(context: DesignContext, model: FittedModel) -> FloatMetrics:
    """Return the metrics of a family's members, in their order."""
    members, coordinates, peaks = model.members, model.shapes, model.peaks
    probes = _probes(coordinates, np.abs(peaks))
    scored = model.select(probes)
    scores = model.response.exact_scores(
        scored.members.templates.tolist(), scored.shifts, scored.weights
    )

    def probed(name: str) -> Reals:
        return np.array([getattr(score, name) for score in scores])

    def exact_where_known(values: Reals, exact: Reals) -> Reals:
        values[probes] = exact
        return values

    features, shares = with_origin(coordinates), probed("latency_share")
    trend = np.linalg.lstsq(features[probes], shares, rcond=None)[0]
    share = np.clip(features @ trend, shares.min(), shares.max())
    matches = np.array([score.match() for score in scores])
    excess = np.abs(peaks[probes]) / share[probes] - matches
    margin = _MIN_MARGIN + excess.max() - np.median(excess)
    match = np.abs(peaks) / share - excess.max() - margin

    # A displaced peak moves little between neighbours, so each member takes its nearest probe's.
    nearest = np.argmin([_distances(coordinates, probe) for probe in probes], axis=0)
    displacement = probed("time_offset") + members.wait[probes]
    # The exact peaks are not made real, so their angles are part of the offset.
    phases = np.array([score.phase_offset - cmath.phase(score.peak) for score in scores])
    phase = (phases + np.angle(peaks[probes]))[nearest] - np.angle(peaks)
    optimal = members.sigmasq * scores[0].sigmasq / shares[0] ** 2
    # Heavy templates have the largest samples, but spin matters too, so the probes also count.
    heaviest = max(members.templates.tolist(), key=lambda i: context.templates[i].chirp_seconds)
    amplitudes = [
        peak_amplitude(context.target(i)) for i in {heaviest, *scored.members.templates.tolist()}
    ]
    return FloatMetrics(
        match=exact_where_known(match, matches),
        latency_share=exact_where_known(share, shares),
        output_rate_loss=exact_where_known(
            np.full(len(members), probed("output_rate_loss").max()), probed("output_rate_loss")
        ),
        peak_amplitude=np.full(len(members), max(amplitudes)),
        sigmasq=exact_where_known(optimal * share**2, probed("sigmasq")),
        time_offset=displacement[nearest] - members.wait,
        phase_offset=np.angle(np.exp(1j * phase)),
        probes=probes,
        scores=tuple(scores),
    )


def _probes(coordinates: Integers, estimates: Reals) -> Integers:
    """Return the rows to score: the head, the worst, and those farthest from any taken so far."""
    if len(coordinates) <= PROBES:
        return np.arange(len(coordinates))
    probes = [0, *(1 + np.argsort(estimates[1:], kind="stable")[:_WORST_PROBES]).tolist()]
    distance = np.min([_distances(coordinates, probe) for probe in probes], axis=0)
    while len(probes) < PROBES:
        distance[probes] = -1
        probes.append(int(np.argmax(distance)))
        distance = np.minimum(distance, _distances(coordinates, probes[-1]))
    return np.array(probes)


def _distances(coordinates: Integers, row: int) -> Reals:
    """Return each member's distance from one, with every axis scaled to the family's extent.

    A member is nearer to itself than to its twin.
    """
    scaled = (coordinates - coordinates[row]) / np.maximum(np.ptp(coordinates, axis=0), 1)
    distances: Reals = np.linalg.norm(scaled, axis=1) + 1e-9 * (np.arange(len(scaled)) != row)
    return distances
