"""Computes what the paper's recipe gives when its two misprints are followed to the letter."""

import math
from dataclasses import replace

import numpy as np
from scipy import optimize

from chirpforge.design.chain import Chain
from chirpforge.reproduction.published import EPSILON, F_MAX, MASS
from chirpforge.reproduction.setting import duration


def with_printed_damping(chain: Chain, zeta: float) -> Chain:
    """Return the chain with the printed damping, zeta / T, in place of 1 / (zeta T)."""
    return replace(chain, pole=chain.pole * np.abs(chain.pole) ** (zeta**2 - 1))


def filters_by_interval_end(f_min: float) -> int:
    """Count the filters if each interval takes its length from the sweep rate at its end."""
    whole, last = duration(MASS, f_min), duration(MASS, F_MAX)

    def excess_phase(end: float, start: float) -> float:
        sweep = 3 / 8 * f_min * float((whole / end) ** (3 / 8)) / end
        return math.pi * sweep * (start - end) ** 2 - EPSILON

    count, remaining = 0, whole
    while remaining > last:
        remaining = optimize.brentq(excess_phase, remaining * 1e-9, remaining, args=(remaining,))
        count += 1
    return count
