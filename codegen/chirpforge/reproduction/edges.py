"""Chooses the frequencies at which a chain is split into groups, and judges them by the metric."""

import math
from itertools import pairwise

import numpy as np

from chirpforge.arrays import Reals
from chirpforge.design.interpolation import bands
from chirpforge.physics.banks.metric import newtonian_metric
from chirpforge.physics.noise import Detector

_POINTS = 1024


def best_edges(detector: Detector, groups: int) -> Reals:
    """Return the edges between groups, in Hz, that leave the least mismatch when A changes."""
    bounds = np.geomspace(detector.f_low, detector.f_high, _POINTS + 1)
    frequency = np.sqrt(bounds[1:] * bounds[:-1])
    power = frequency ** (-7 / 3) * np.diff(bounds) / detector.noise.at(frequency)
    losses = bands.band_losses(frequency, power / power.sum(), frequency ** (-5 / 3))
    chosen, _ = bands.best_edges(losses, 0, _POINTS, groups)
    return bounds[chosen[1:-1]]


def band_metrics(detector: Detector, edges: Reals) -> Reals:
    """Return each band's part of the mismatch, for a unit change of A."""
    bands = pairwise([detector.f_low, *edges, detector.f_high])
    return np.array([newtonian_metric(detector, *band) for band in bands])


def metric_ratio(detector: Detector, edges: Reals) -> float:
    """Return the coarse spacing over the fine one, as the metric predicts it."""
    return math.sqrt(newtonian_metric(detector) / band_metrics(detector, edges).sum())
