"""Rounding one chain's coefficients so that it changes little, and its gain not at all."""

import math
from dataclasses import replace

import numpy as np

from chirpforge.arrays import Complexes, Integers, Reals
from chirpforge.design.chain import Chain, inner_products

_REFIT_RIDGE = 1e-3


def round_poles(pole: Complexes, frac_bits: Integers | int) -> Complexes:
    """Round poles to the nearest values that keep half of their distance from the unit circle."""
    steps = np.arange(-2, 3)
    neighbours = (steps[:, None] + 1j * steps).ravel()
    scale = np.reshape(2.0**frac_bits, (-1, 1))
    choices = (np.round(pole[:, None] * scale) + neighbours) / scale
    stable = np.abs(choices) <= (1 + np.abs(pole)[:, None]) / 2
    distance = np.where(stable, np.abs(choices - pole[:, None]), np.inf)
    nearest: Complexes = choices[np.arange(len(pole)), np.argmin(distance, axis=1)]
    return nearest


def with_rounded_poles(chain: Chain, frac_bits: Integers) -> Chain:
    """Round the poles, then refit the weights so that each group responds as it did before."""
    rounded = replace(chain, pole=round_poles(chain.pole, frac_bits[chain.level]))
    weight, before, after = np.zeros_like(chain.weight), 0.0, 0.0
    for members in chain.members():
        old, new, level = chain.select(members), rounded.select(members), chain.level[members[0]]
        gram = inner_products(new, new)
        ridge = np.diag(_REFIT_RIDGE * gram.diagonal())
        refitted = np.linalg.solve(gram + ridge, (inner_products(new, old) + ridge) @ old.weight)
        weight[members] = refitted
        before += np.vdot(old.weight, inner_products(old, old) @ old.weight).real / 2**level
        after += np.vdot(refitted, gram @ refitted).real / 2**level
    return replace(rounded, weight=weight * math.sqrt(before / after))


def pole_sensitivities(filters: Chain) -> Reals:
    """Return the error's energy for a unit change in each pole, once weights are refitted.

    The filters must share a level.
    """
    gram = inner_products(filters, filters) * (filters.group[:, None] == filters.group)
    left, right = filters.pole.conj()[:, None], filters.pole
    lag = np.maximum(filters.delay[:, None] - filters.delay, 0)
    # This is each response's inner product with each response's derivative by its pole.
    cross = gram * (lag / np.where(right == 0, 1, right) + left / (1 - left * right))
    refits = np.linalg.solve(gram + np.diag(_REFIT_RIDGE * gram.diagonal()), cross)
    squared = np.abs(filters.pole) ** 2
    left_over = (1 + squared) / (1 - squared) ** 3 - np.sum(cross.conj() * refits, axis=0).real
    energies: Reals = np.abs(filters.weight) ** 2 * left_over
    return energies


def with_rounded_weights(chain: Chain, steps: Reals) -> Chain:
    """Round weights to each level's step. A few near a tie go the other way, to keep the gain."""
    step, slope = steps[chain.level], np.zeros_like(chain.weight)
    for members in chain.members():
        group = chain.select(members)
        slope[members] = inner_products(group, group) @ group.weight / 2.0**group.level
    exact, gains = (chain.weight / step).view(np.float64), (slope * step).view(np.float64)
    words = np.rint(exact)
    errors = words - exact
    excess = gains @ errors
    for part in np.argsort(-np.abs(errors), kind="stable")[: len(words) // 4]:
        move = -np.sign(errors[part])
        if abs(excess + move * gains[part]) < abs(excess):
            excess += move * gains[part]
            words[part] += move
    return replace(chain, weight=words.view(np.complex128) * step)
