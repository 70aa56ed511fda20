"""Makes all the measurements that are compared with the paper, for one detector."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from chirpforge.arrays import Complexes, Reals
from chirpforge.physics.banks.metric import newtonian_metric
from chirpforge.physics.noise import Detector
from chirpforge.reproduction.built import built_match, built_ratio
from chirpforge.reproduction.costs import Octaves, octaves
from chirpforge.reproduction.edges import best_edges, metric_ratio
from chirpforge.reproduction.misprints import with_printed_damping
from chirpforge.reproduction.published import BANK_MATCH, Published
from chirpforge.reproduction.response import Overlaps
from chirpforge.reproduction.setting import filter_frequencies, grouped, setting_for
from chirpforge.reproduction.spacing import SpacingCurve, measure_spacing, recombined_spacing

STEPS = 5  # One recomputation calls `advance` this many times.


@dataclass(frozen=True, kw_only=True)
class Recomputed:
    """The measurements for one detector.

    - `edges` are the best edges by the metric, and `groups` counts their groups that have filters.
    - `waveform` is the spacing of exact templates, and `fine` is that of whole chains.
    - `coarse` is the spacing with recombined groups, which are split at the published edges.
    - `built_ratio` is None unless the chirp is short enough for a single-rate build.
    """

    published: Published
    detector: Detector
    filter_frequencies: Reals
    worst_phase_match: float
    complex_match: float
    printed_damping_match: float
    built_match: float
    edges: Reals
    groups: int
    waveform: SpacingCurve
    fine: SpacingCurve
    coarse: SpacingCurve
    coarse_at_best_edges: SpacingCurve
    built_ratio: float | None

    @property
    def octaves(self) -> Octaves:
        return octaves(self.filter_frequencies, self.published.f_min)


def metric_spacing(detector: Detector, match: float) -> float:
    """Return the change of A at which the metric predicts that the match falls to `match`."""
    return math.sqrt((1 - match) / newtonian_metric(detector))


def recompute(published: Published, advance: Callable[[], object]) -> Recomputed:
    """Measure one detector's chain. `advance` is called after each step, to show progress."""
    setting = setting_for(published)
    detector, chain = setting.target.detector, setting.chain
    overlaps = Overlaps(setting.overwhitened)
    advance()

    match_as_built = built_match(setting)
    advance()

    damped = overlaps.spectra(with_printed_damping(chain, published.zeta))
    printed_damping_match = overlaps.complex_match(damped)
    advance()

    printed_edges, edges = np.array(published.edges), best_edges(detector, published.groups)
    # Each filter's response is costly, so both groupings are summed from the same slices.
    slices = grouped(chain, np.union1d(printed_edges, edges))
    spectra = [
        (members[0], overlaps.spectra(chain.select(members))) for members in slices.members()
    ]
    whole: Complexes = np.sum([spectrum for _, spectrum in spectra], axis=0)
    advance()

    guess, exact = metric_spacing(detector, BANK_MATCH), overlaps.exact_template()

    def coarse(split: Reals) -> SpacingCurve:
        group = grouped(chain, split).group
        sums = [
            np.sum([spectrum for first, spectrum in spectra if group[first] == number], axis=0)
            for number in range(published.groups)
        ]
        return recombined_spacing(overlaps, sums, split, guess * metric_ratio(detector, split))

    result = Recomputed(
        published=published,
        detector=detector,
        filter_frequencies=filter_frequencies(chain),
        worst_phase_match=overlaps.match(whole),
        complex_match=overlaps.complex_match(whole),
        printed_damping_match=printed_damping_match,
        built_match=match_as_built,
        edges=edges,
        groups=len(grouped(chain, edges).members()),
        waveform=measure_spacing(lambda offset: overlaps.match(exact, offset), guess),
        fine=measure_spacing(lambda offset: overlaps.match(whole, offset), guess),
        coarse=coarse(printed_edges),
        coarse_at_best_edges=coarse(edges),
        built_ratio=built_ratio(setting, edges, guess),
    )
    advance()
    return result
