"""What the recipe gives when it is followed as printed."""

import math
from dataclasses import replace

import numpy as np
from scipy import optimize

from chirpforge.design.bank import Chain
from chirpforge.reproduction.published import EPSILON, F_MAX, MASS
from chirpforge.reproduction.setting import duration


def with_printed_damping(chain: Chain, zeta: float) -> Chain:
    """Damped by zeta / T in place of 1 / (zeta T)."""
    return replace(chain, pole=chain.pole * np.abs(chain.pole) ** (zeta**2 - 1))


def filters_by_interval_end(f_min: float) -> int:
    """The count if each interval takes its length from the sweep at its end."""
    whole, last = duration(MASS, f_min), duration(MASS, F_MAX)

    def excess_phase(end: float, start: float) -> float:
        sweep = 3 / 8 * f_min * float((whole / end) ** (3 / 8)) / end
        return math.pi * sweep * (start - end) ** 2 - EPSILON

    count, left = 0, whole
    while left > last:
        count, left = count + 1, optimize.brentq(excess_phase, left * 1e-9, left, args=(left,))
    return count
