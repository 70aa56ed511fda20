"""How long a bank's filters take to fill with strain, after the start or a gap.

A template's SNR is a sum over past strain. If the filters were fed zeros until recently, a signal
gives only the share of its SNR that the recent part of the impulse response's energy accounts for.
"""

import heapq
import math

import numpy as np

from chirpforge.design.chain import Chain
from chirpforge.design.rates import RatePlan
from chirpforge.design_record import Design

FILLED_SHARE = 0.9  # Filters count as filled once they give this share of a signal's SNR.
_CANDIDATES = 8
_NEVER_WRAPPED = 2**62


def filling_samples(design: Design) -> int:
    """Return the input samples after which every template's filters count as filled."""
    bank = design.bank
    seconds = max(_filling_seconds(bank.chain_for(t), bank.rate_plan) for t in _slowest(design))
    return math.ceil(seconds * bank.rate_plan.sample_rate)


def _slowest(design: Design) -> set[int]:
    """Return the lightest templates and the longest, since only those can be the last to fill."""
    binaries, f_low = design.templates, design.detector.f_low
    indices = range(len(binaries))
    lightest = heapq.nsmallest(_CANDIDATES, indices, lambda t: binaries[t].chirp_seconds)
    longest = heapq.nlargest(_CANDIDATES, indices, lambda t: binaries[t].duration_bound(f_low))
    return {*lightest, *longest}


def _filling_seconds(filters: Chain, rate_plan: RatePlan) -> float:
    """Return the age within which the impulse response has `FILLED_SHARE` of its energy."""
    ages, energies = [], []
    for level in np.unique(filters.level).tolist():
        response, rate = (
            filters.at_level(level).impulse_response(_NEVER_WRAPPED),
            rate_plan.rate(level),
        )
        ages.append(np.arange(len(response)) / rate + rate_plan.hidden_delay(level))
        # White noise keeps a share of its power that is in proportion to the level's rate.
        energies.append(np.abs(response) ** 2 * rate)
    age, energy = np.concatenate(ages), np.concatenate(energies)
    return float(np.quantile(age, FILLED_SHARE, weights=energy, method="inverted_cdf"))
