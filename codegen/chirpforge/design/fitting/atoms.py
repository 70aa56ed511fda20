"""A fast stand-in for a chain, in which poles and delays can move smoothly.

Each filter is taken as an atom exp(s (t - onset)) for t > onset, in continuous time and white
noise. Atoms' inner products then have a closed form. Resamplers are left out, since they mostly
trim the error. This model only steers the search: every reported figure comes from `score`.

The overlaps with the target must be those of exactly the same atoms. Given errors of one percent,
the search finds atoms that cancel each other yet seem to match the target, and wrecks the chain.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import integrate

from chirpforge.arrays import Complexes, Flags, Integers, Reals
from chirpforge.design.bank import Chain
from chirpforge.design.rates import RatePlan
from chirpforge.design.response.target import Target
from chirpforge.design.response.track import Track

_DECAY_TIMES = 8  # of each atom, over which it is compared with the target
_FAR = 20  # decay times
_ROW = 16
_HELD = 0.35  # a level's table is faithful up to this part of its rate

# An interpolation kernel and its integral, which make a sum over samples start between two.
_REACH = 4
_KERNEL_TIME = np.linspace(-_REACH, _REACH, 4097)
_KERNEL = np.sinc(_KERNEL_TIME) * np.kaiser(len(_KERNEL_TIME), 6)
_KERNEL /= np.trapezoid(_KERNEL, _KERNEL_TIME)
_KERNEL_SLOPE = np.gradient(_KERNEL, _KERNEL_TIME)
_SOFT_STEP = integrate.cumulative_trapezoid(_KERNEL, _KERNEL_TIME, initial=0)


@dataclass(frozen=True)
class Atoms:
    """Atoms with the very same onset share a site. They move together, and run at one level."""

    level: Integers
    onset: Reals  # seconds, including the resamplers' delay
    omega: Reals  # radians per second
    gamma: Reals  # damping, per second

    def __len__(self) -> int:
        return len(self.level)

    @property
    def exponent(self) -> Complexes:
        return -self.gamma + 1j * self.omega

    @cached_property
    def site(self) -> Integers:
        """Numbered in order of onset."""
        return np.unique(self.onset, return_inverse=True)[1]

    def site_means(self, values: Reals) -> Reals:
        return np.bincount(self.site, values) / np.bincount(self.site)

    def select(self, chosen: Flags | Integers) -> "Atoms":
        return Atoms(self.level[chosen], self.onset[chosen], self.omega[chosen], self.gamma[chosen])

    def joined(self, *others: "Atoms") -> "Atoms":
        parts = [self, *others]
        return Atoms(
            np.concatenate([part.level for part in parts]),
            np.concatenate([part.onset for part in parts]),
            np.concatenate([part.omega for part in parts]),
            np.concatenate([part.gamma for part in parts]),
        )


@dataclass(frozen=True)
class Overlaps:
    gram: Complexes  # <atom j, atom k>
    lag: Reals  # how long atom j has run when atom k starts, or zero
    start: Complexes  # atom j's conjugate at that time, which is 1 if it starts later
    span: Complexes  # -1 / (conj(s_j) + s_k)


def overlaps(atoms: Atoms) -> Overlaps:
    conjugate = atoms.exponent.conj()[:, None]
    lag = np.maximum(atoms.onset[None, :] - atoms.onset[:, None], 0)
    # Far tails are left at zero, which saves time and keeps denormal numbers out.
    near = (lag > 0) & (lag * atoms.gamma[:, None] < _FAR)
    start = (lag == 0).astype(np.complex128)
    start[near] = np.exp((conjugate * lag)[near])
    span = -1 / (conjugate + conjugate.conj().T)
    return Overlaps(start * start.conj().T * span, lag, start, span)


@dataclass(frozen=True)
class Projections:
    value: Complexes  # <atom, target>
    moment: Complexes  # its derivative by conj(s)
    edge: Complexes  # the target at the atom's onset
    edge_slope: Complexes  # its derivative by time


class Tables:
    """The ideal impulse response at each level's own sample times, with unit energy."""

    def __init__(self, target: Target, track: Track, rate_plan: RatePlan) -> None:
        self.rate_plan = rate_plan
        self.hidden = rate_plan.hidden_delays()
        self.step = 2.0 ** np.arange(rate_plan.levels) / rate_plan.sample_rate
        self.scale = math.sqrt(2 * rate_plan.sample_rate) * target.latency_share
        # No atom may start while the chirp is still too fast for its level's table.
        too_fast = np.interp(_HELD / self.step, track.frequency, track.wait, right=0)
        self.earliest = np.concatenate([[0], np.maximum(self.hidden, too_fast)[1:]])
        self.samples: list[Complexes] = []
        self._padded: list[Complexes] = []
        for level in range(rate_plan.levels):
            rate = rate_plan.rate(level)
            # A level's atoms lie above an eighth of its rate, unless they cannot wait.
            lowest = max(target.detector.f_low, rate / 12)
            chirp = max(0.0, target.template.duration_bound(lowest) + target.latency_seconds)
            count = math.ceil((1.1 * chirp + target.pieces[0].band.end) * rate)
            start = self.hidden[level] - _REACH / rate
            samples = target.matched_impulse(rate, count + _REACH, start) / self.scale
            self.samples.append(samples[_REACH:])
            self._padded.append(np.concatenate([samples, np.zeros(2 * count + 3 * _ROW)]))
        self.seconds = np.array([len(samples) for samples in self.samples]) * self.step

    def position(self, atoms: Atoms) -> Reals:
        """Each onset as a delay in samples. A sample stands for half a step on either side."""
        return (atoms.onset - self.hidden[atoms.level]) / self.step[atoms.level] + 0.5

    def onset(self, level: Integers, delay: Integers | Reals) -> Reals:
        return self.hidden[level] + (delay - 0.5) * self.step[level]

    def snapped(self, atoms: Atoms) -> Atoms:
        """Atoms whose onsets lie on their levels' samples."""
        delay = np.rint(self.position(atoms)).clip(0)
        return replace(atoms, onset=self.onset(atoms.level, delay))

    def chain(self, atoms: Atoms, amplitude: Complexes) -> Chain:
        """The filters for atoms whose onsets lie on their levels' samples."""
        step = self.step[atoms.level]
        weight = amplitude * np.exp(atoms.exponent * step / 2) * step * self.scale
        delay = np.rint(self.position(atoms)).astype(np.int64)
        return Chain.ungrouped(atoms.level, delay, np.exp(atoms.exponent * step), weight)

    def project(self, atoms: Atoms, *, mirrored: bool = False) -> Projections:
        """Against the target, or against its conjugate, which is its negative-frequency twin."""
        step, position = self.step[atoms.level], self.position(atoms)
        first = np.floor(position).astype(np.int64).clip(0)
        # Each window begins _REACH samples early. These are its first times, from the onset.
        times = (first - position + 0.5)[:, None] + np.arange(-_REACH, _REACH + 1)
        per_sample = atoms.exponent.conj() * step
        # The mirrored overlap turns too fast to interpolate, and real filters start sharply anyway.
        rise = np.heaviside(times, 1) if mirrored else np.interp(times, _KERNEL_TIME, _SOFT_STEP)
        held = np.array([len(samples) for samples in self.samples])[atoms.level]
        span = np.minimum(_DECAY_TIMES / (atoms.gamma * step), held) + _ROW
        length = 2 ** np.ceil(np.log2(span)).astype(np.int64)
        sums = np.zeros((2, len(atoms)), np.complex128)
        heads = np.zeros(times.shape, np.complex128)
        for level, count in sorted(set(zip(atoms.level.tolist(), length.tolist(), strict=True))):
            group = np.flatnonzero((atoms.level == level) & (length == count))
            starts = np.minimum(first[group], held[group])
            windows = sliding_window_view(self._padded[level], count)[starts]
            windows = windows.conj() if mirrored else windows
            heads[group] = windows[:, : times.shape[1]]
            windows[:, : times.shape[1]] *= rise[group]
            sums[:, group] = _power_sums(windows, per_sample[group])
        heads *= np.exp(per_sample[:, None] * times)
        edge = np.sum(heads * np.interp(times, _KERNEL_TIME, _KERNEL), axis=1)
        slope = -np.sum(heads * np.interp(times, _KERNEL_TIME, _KERNEL_SLOPE), axis=1)
        early = times[:, 0]
        total, moment = sums * np.exp(per_sample * early) * step
        return Projections(
            value=total,
            moment=(moment + early * total) * step,
            edge=edge,
            edge_slope=(slope - per_sample * edge) / step,
        )


def _power_sums(windows: Complexes, exponent: Complexes) -> tuple[Complexes, Complexes]:
    """Sums over n of w[n] exp(exponent n), and of n times that, from two short tables of powers."""
    width = 1 << (windows.shape[1].bit_length() // 2)
    fine, coarse = np.arange(width), np.arange(0, windows.shape[1], width)
    fine_powers = _powers(exponent, width)
    basis = np.stack([fine_powers, fine_powers * fine], axis=2)
    rows = windows.reshape(len(windows), -1, width) @ basis
    rows *= _powers(exponent * width, len(coarse))[:, :, None]
    return rows[:, :, 0].sum(axis=1), (rows[:, :, 0] * coarse + rows[:, :, 1]).sum(axis=1)


def _powers(exponent: Complexes, count: int) -> Complexes:
    """exp(exponent n) for n below `count`."""
    factors = np.repeat(np.exp(exponent)[:, None], count, axis=1)
    factors[:, 0] = 1
    return np.cumprod(factors, axis=1)
