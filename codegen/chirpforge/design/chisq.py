"""The chi-squared test, which asks whether a peak's SNR is shared among groups as a signal's is.

Neighbouring filter groups overlap in frequency, so their noise is correlated. Each projection of
the test is a weighted sum of a template's groups that is zero for the signal, has a mean square of
2 in noise, and is independent of the other projections. Chi-squared is the sum of their squared
magnitudes, and so has two degrees of freedom for each projection.
"""

import numpy as np
from scipy import linalg

from chirpforge.arrays import Complexes, Reals
from chirpforge.design.bank import FilterBank
from chirpforge.design.response.network import Network
from chirpforge.design.response.target import Target

_MAX_PROJECTIONS = 5
_MIN_SHARE = 0.02  # Each bin of groups must hold this share of the noise power.
_LARGEST_WEIGHT = 7.9  # A projection's fixed-point weights hold values below 8.


def projection_count(groups: int) -> int:
    """Return how many projections a core holds for each chain. Some of them may be zero."""
    return max(1, min(_MAX_PROJECTIONS, groups - 2))


def chain_projections(bank: FilterBank, template: int, target: Target) -> Complexes:
    """Return the projections for this template's chain, shaped (projections, groups).

    Groups are numbered consecutively through the levels. Weak groups are merged into bins until the
    projections fit the core.
    """
    chain, rate = bank.chain_for(template), bank.rate_plan.sample_rate
    first_group = np.cumsum([0, *map(bank.groups, range(bank.rate_plan.levels))])
    groups = [chain.select(members) for members in chain.members()]
    network = Network([piece.band for piece in target.pieces], bank.rate_plan)
    responses = [network.response(group) for group in groups]
    covariance = np.zeros((len(groups), len(groups)), np.complex128)
    signal = np.zeros((2, len(groups)), np.complex128)  # Row 1 is its slope in time.
    moment = np.zeros(len(groups))
    for index, piece in enumerate(target.pieces):
        band, weight = piece.band, piece.band.measure * piece.noise / rate
        paths = [network.paths(int(group.level[0]))[index] for group in groups]
        group_responses = np.array([response[index] for response in responses])
        plus, minus = (group_responses * np.array([path.up for path in paths])[:, None]).swapaxes(
            0, 1
        )
        covariance += (plus * weight) @ plus.conj().T + (minus.conj() * weight) @ minus.T
        images = np.abs(group_responses[:, 0]) ** 2 * [path.images for path in paths]
        covariance += np.diag(images @ weight)
        arriving = piece.whitened * band.measure * band.delay(-target.latency, rate)
        signal += [plus @ arriving, plus @ (arriving * band.frequency)]
        moment += np.abs(plus) ** 2 @ (weight * band.frequency)

    projections = np.zeros((projection_count(first_group[-1]), first_group[-1]), np.complex128)
    # A group whose weights have rounded to zero has no mean frequency, and goes last.
    noise = covariance.diagonal().real
    frequency = np.divide(moment, noise, out=np.full(len(groups), np.inf), where=noise > 0)
    bins = np.eye(len(groups))[np.argsort(frequency)]
    while len(bins) > 1:
        power = (bins @ covariance @ bins.T).diagonal().real
        if power.min() >= 2 * _MIN_SHARE:
            found = _independent_projections(bins @ covariance @ bins.T, signal @ bins.T) @ bins
            if len(found) <= len(projections) and np.abs(found).max() <= _LARGEST_WEIGHT:
                columns = [first_group[group.level[0]] + group.group[0] for group in groups]
                projections[: len(found), columns] = found
                break
        bins = _with_weakest_merged(bins, power)
    return projections


def _independent_projections(covariance: Complexes, signal: Complexes) -> Complexes:
    """Return projections that ignore the signal and, if there is a bin to spare, a shift in time.

    A loud peak between two samples would otherwise raise chi-squared, and the choice of the loudest
    sample would lower it in noise.
    """
    lower = linalg.cholesky(covariance / 2, lower=True)
    whitening = linalg.solve_triangular(lower, np.eye(len(lower)), lower=True)
    ignored = signal[: 2 if len(covariance) > 2 else 1]
    projections: Complexes = linalg.null_space((ignored @ whitening.T).conj()).conj().T @ whitening
    return projections


def _with_weakest_merged(bins: Reals, power: Reals) -> Reals:
    """Merge the weakest bin into the weaker of its neighbours in frequency."""
    weakest = int(np.argmin(power))
    beside = [n for n in (weakest - 1, weakest + 1) if 0 <= n < len(bins)]
    merged = bins.copy()
    merged[min(beside, key=lambda n: power[n])] += bins[weakest]
    return np.delete(merged, weakest, axis=0)
