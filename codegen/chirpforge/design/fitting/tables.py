"""Tabulates the target at each level, and computes the atoms' inner products with it.

Here the target is the impulse response of the ideal matched filter, which the atoms must add up to.
A level is one of the design's sample rates, and `atoms` defines the other terms.

The inner products must belong to exactly the same atoms as the closed forms in `atoms`. Given
errors of one percent, the search finds atoms that cancel each other yet seem to match the target,
and ruins the chain.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import integrate

from chirpforge.arrays import Complexes, Integers, Reals
from chirpforge.design.chain import Chain
from chirpforge.design.fitting.atoms import Atoms
from chirpforge.design.rates import RatePlan
from chirpforge.design.response.target import Target
from chirpforge.design.response.track import Track

_DECAY_TIMES = 8  # An atom is compared with the target over this many decay times.
_EXTRA_SAMPLES = 16  # Each comparison has this many more samples, to cover the kernel below.
_ACCURATE_BAND = 0.35  # A level's table is accurate up to this fraction of its sample rate.

# An onset may fall between samples. This interpolation kernel, and the smooth step that is its
# integral, let a sum over samples start there. Times are in samples.
_KERNEL_REACH = 4
_KERNEL_TIME = np.linspace(-_KERNEL_REACH, _KERNEL_REACH, 4097)
_KERNEL = np.sinc(_KERNEL_TIME) * np.kaiser(len(_KERNEL_TIME), 6)
_KERNEL /= np.trapezoid(_KERNEL, _KERNEL_TIME)
_KERNEL_SLOPE = np.gradient(_KERNEL, _KERNEL_TIME)
_SOFT_STEP = integrate.cumulative_trapezoid(_KERNEL, _KERNEL_TIME, initial=0)


@dataclass(frozen=True)
class Projections:
    """The inner product of each atom with the target, and what its derivatives need."""

    value: Complexes  # This is <atom, target>.
    moment: Complexes  # This is the derivative of `value` with respect to conj(s).
    edge: Complexes  # This is the target at the atom's onset.
    edge_slope: Complexes  # This is the derivative of `edge` with respect to time.


class Tables:
    """The matched filter's impulse response, with unit energy, sampled at each level's rate.

    Each of these has an entry for each level:

    - `samples` is the table, which starts at `resampling_delay` and lasts `seconds`.
    - `step` is the sample period, in seconds.
    - `earliest` is the earliest onset that an atom may have, in seconds.
    """

    def __init__(self, target: Target, track: Track, rate_plan: RatePlan) -> None:
        self.rate_plan = rate_plan
        self.resampling_delay = rate_plan.hidden_delays()
        self.step = 2.0 ** np.arange(rate_plan.levels) / rate_plan.sample_rate
        self.scale = math.sqrt(2 * rate_plan.sample_rate) * target.latency_share
        # No atom may start while the chirp is still too fast for its level's table.
        too_fast = np.interp(_ACCURATE_BAND / self.step, track.frequency, track.wait, right=0)
        self.earliest = np.concatenate([[0], np.maximum(self.resampling_delay, too_fast)[1:]])
        self.samples: list[Complexes] = []
        self._padded: list[Complexes] = []
        for level in range(rate_plan.levels):
            rate = rate_plan.rate(level)
            # A level's atoms lie above an eighth of its rate, unless their onsets are too early for
            # a slower level. The table need only last as long as that part of the chirp.
            lowest = max(target.detector.f_low, rate / 12)
            chirp = max(0.0, target.template.duration_bound(lowest) + target.latency_seconds)
            count = math.ceil((1.1 * chirp + target.pieces[0].band.end) * rate)
            start = self.resampling_delay[level] - _KERNEL_REACH / rate
            samples = target.matched_impulse(rate, count + _KERNEL_REACH, start) / self.scale
            self.samples.append(samples[_KERNEL_REACH:])
            self._padded.append(np.concatenate([samples, np.zeros(2 * count + 3 * _EXTRA_SAMPLES)]))
        self.seconds = np.array([len(samples) for samples in self.samples]) * self.step

    def position(self, atoms: Atoms) -> Reals:
        """Return each onset as a fractional delay, in its level's samples.

        A sample stands for half a period on either side, so an atom with a whole delay starts half
        a period before its first sample.
        """
        return (atoms.onset - self.resampling_delay[atoms.level]) / self.step[atoms.level] + 0.5

    def onset(self, level: Integers, delay: Integers | Reals) -> Reals:
        """Return the onsets, in seconds, of filters with these delays. This inverts `position`."""
        return self.resampling_delay[level] + (delay - 0.5) * self.step[level]

    def snapped(self, atoms: Atoms) -> Atoms:
        """Return the atoms with each onset rounded to a whole delay at its level."""
        delay = np.rint(self.position(atoms)).clip(0)
        return replace(atoms, onset=self.onset(atoms.level, delay))

    def chain(self, atoms: Atoms, amplitude: Complexes) -> Chain:
        """Return the filters for atoms that have been `snapped`, with these amplitudes."""
        step = self.step[atoms.level]
        weight = amplitude * np.exp(atoms.exponent * step / 2) * step * self.scale
        delay = np.rint(self.position(atoms)).astype(np.int64)
        return Chain.ungrouped(atoms.level, delay, np.exp(atoms.exponent * step), weight)

    def project(self, atoms: Atoms, *, mirrored: bool = False) -> Projections:
        """Return the atoms' inner products with the target.

        With `mirrored`, use the target's conjugate, which is its part at negative frequency.
        """
        step, position = self.step[atoms.level], self.position(atoms)
        first = np.floor(position).astype(np.int64).clip(0)
        # Each atom's window on the table begins _KERNEL_REACH samples early. These are the times of
        # the window's first entries, in samples from the onset.
        times = (first - position + 0.5)[:, None] + np.arange(-_KERNEL_REACH, _KERNEL_REACH + 1)
        per_sample = atoms.exponent.conj() * step
        # The mirrored product oscillates too fast to interpolate, so it starts with a sharp step,
        # as the real filters do.
        rise = np.heaviside(times, 1) if mirrored else np.interp(times, _KERNEL_TIME, _SOFT_STEP)
        table_length = np.array([len(samples) for samples in self.samples])[atoms.level]
        span = np.minimum(_DECAY_TIMES / (atoms.gamma * step), table_length) + _EXTRA_SAMPLES
        length = 2 ** np.ceil(np.log2(span)).astype(np.int64)
        sums = np.zeros((2, len(atoms)), np.complex128)
        heads = np.zeros(times.shape, np.complex128)
        for level, count in sorted(set(zip(atoms.level.tolist(), length.tolist(), strict=True))):
            group = np.flatnonzero((atoms.level == level) & (length == count))
            starts = np.minimum(first[group], table_length[group])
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
    """Return each window's sums of w[n] exp(exponent n) and of n w[n] exp(exponent n).

    The powers come from two short tables, which is faster than one long one.
    """
    width = 1 << (windows.shape[1].bit_length() // 2)
    fine, coarse = np.arange(width), np.arange(0, windows.shape[1], width)
    fine_powers = _powers(exponent, width)
    basis = np.stack([fine_powers, fine_powers * fine], axis=2)
    block_sums = windows.reshape(len(windows), -1, width) @ basis
    block_sums *= _powers(exponent * width, len(coarse))[:, :, None]
    plain, weighted = block_sums[:, :, 0], block_sums[:, :, 1]
    return plain.sum(axis=1), (plain * coarse + weighted).sum(axis=1)


def _powers(exponent: Complexes, count: int) -> Complexes:
    """Return exp(exponent n) for n from 0 to `count - 1`, shaped (exponents, count)."""
    factors = np.repeat(np.exp(exponent)[:, None], count, axis=1)
    factors[:, 0] = 1
    return np.cumprod(factors, axis=1)
