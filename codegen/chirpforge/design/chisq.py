"""The chi-squared test: whether a peak's SNR is shared among the groups as a signal's would be.

Neighbouring groups overlap in frequency, so their noise is correlated. Each row of the test is a
combination of a template's terms that is zero for the signal, has a mean square of 2 in noise, and
is independent of the other rows. Their summed squares then have two degrees of freedom a row.
"""

import numpy as np
from scipy import linalg

from chirpforge.arrays import Complexes, Reals
from chirpforge.design.bank import FilterBank
from chirpforge.design.response.network import Network
from chirpforge.design.response.target import Target

_MAX_ROWS = 5
_MIN_SHARE = 0.02  # of the noise power, in one bin of groups
LARGEST_ENTRY = 7.9


def row_count(groups: int) -> int:
    """The rows that a core holds for each chain. A chain may leave some of them zero."""
    return max(1, min(_MAX_ROWS, groups - 2))


def chain_rows(bank: FilterBank, template: int, target: Target) -> Complexes:
    """For this template's chain, shaped (rows, groups). Groups are numbered on through levels."""
    chain, rate = bank.chain_for(template), bank.rate_plan.sample_rate
    firsts = np.cumsum([0, *map(bank.groups, range(bank.rate_plan.levels))])
    groups = [chain.select(members) for members in chain.members()]
    network = Network([piece.band for piece in target.pieces], bank.rate_plan)
    responses = [network.response(group) for group in groups]
    covariance = np.zeros((len(groups), len(groups)), np.complex128)
    signal = np.zeros((2, len(groups)), np.complex128)  # and its slope in time
    moment = np.zeros(len(groups))
    for index, piece in enumerate(target.pieces):
        band, weight = piece.band, piece.band.measure * piece.noise / rate
        paths = [network.paths(int(group.level[0]))[index] for group in groups]
        own = np.array([response[index] for response in responses])
        plus, minus = (own * np.array([path.up for path in paths])[:, None]).swapaxes(0, 1)
        covariance += (plus * weight) @ plus.conj().T + (minus.conj() * weight) @ minus.T
        images = np.abs(own[:, 0]) ** 2 * [path.images for path in paths]
        covariance += np.diag(images @ weight)
        arriving = piece.whitened * band.measure * band.delay(-target.latency, rate)
        signal += [plus @ arriving, plus @ (arriving * band.frequency)]
        moment += np.abs(plus) ** 2 @ (weight * band.frequency)

    rows = np.zeros((row_count(firsts[-1]), firsts[-1]), np.complex128)
    bins = np.eye(len(groups))[np.argsort(moment / covariance.diagonal().real)]
    while len(bins) > 1:
        power = (bins @ covariance @ bins.T).diagonal().real
        if power.min() >= 2 * _MIN_SHARE:
            found = _independent_rows(bins @ covariance @ bins.T, signal @ bins.T) @ bins
            if len(found) <= len(rows) and np.abs(found).max() <= LARGEST_ENTRY:
                columns = [firsts[group.level[0]] + group.group[0] for group in groups]
                rows[: len(found), columns] = found
                break
        bins = _with_weakest_merged(bins, power)
    return rows


def _independent_rows(covariance: Complexes, signal: Complexes) -> Complexes:
    """With a bin to spare, they also ignore a shift in time.

    A loud peak between two samples would otherwise raise chi-squared, and the choice of the loudest
    sample would lower it in noise.
    """
    lower = linalg.cholesky(covariance / 2, lower=True)
    whitening = linalg.solve_triangular(lower, np.eye(len(lower)), lower=True)
    ignored = signal[: 2 if len(covariance) > 2 else 1]
    rows: Complexes = linalg.null_space((ignored @ whitening.T).conj()).conj().T @ whitening
    return rows


def _with_weakest_merged(bins: Reals, power: Reals) -> Reals:
    """Into the weaker of its neighbours in frequency."""
    weakest = int(np.argmin(power))
    beside = [n for n in (weakest - 1, weakest + 1) if 0 <= n < len(bins)]
    merged = bins.copy()
    merged[min(beside, key=lambda n: power[n])] += bins[weakest]
    return np.delete(merged, weakest, axis=0)
