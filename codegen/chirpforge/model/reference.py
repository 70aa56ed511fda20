"""The float reference: the filter bank as a textbook would write it."""

from collections.abc import Sequence

import numpy as np
from scipy import signal

from chirpforge.arrays import Complexes, Reals
from chirpforge.design.bank import FilterBank
from chirpforge.design.rates import half_band_taps


class FloatModel:
    """Streams whitened samples. Level k has a sample whenever the count is a multiple of 2**k."""

    def __init__(self, bank: FilterBank, past: Sequence[Reals] | None = None) -> None:
        """`past` fills each level's delay memory, oldest sample first."""
        self._bank = bank
        self._count = 0
        levels = range(bank.ladder.levels)
        depths = [max(c.delay[c.level == k].max(initial=0) for c in bank.chains) for k in levels]
        self._past = list(past or [np.zeros(depth) for depth in depths])
        self._states = [np.zeros((len(chain), 1), np.complex128) for chain in bank.chains]
        self._down = [_Fir(half_band_taps(), ()) for _ in levels]
        self._up = [_Fir(np.append(0, 2 * half_band_taps()), (len(bank.chains),)) for _ in levels]

    def process(self, whitened: Reals) -> Complexes:
        """SNR, templates by samples."""
        ladder = self._bank.ladder
        times = [self._count + np.arange(len(whitened))]
        self._count += len(whitened)
        samples = [whitened]
        for level in range(1, ladder.levels):
            kept = times[-1] % 2**level == 0
            samples.append(self._down[level](samples[-1])[kept].real)
            times.append(times[-1][kept])

        sums = [self._resonate(level, samples[level]) for level in range(ladder.levels)]

        for level in range(ladder.levels - 1, ladder.output_level, -1):
            spread = np.zeros_like(sums[level - 1])
            spread[:, times[level - 1] % 2**level == 0] = sums[level]
            sums[level - 1] += self._up[level](spread)
        snr = sums[ladder.output_level]
        for level in range(ladder.output_level):
            snr += sums[level][:, times[level] % 2**ladder.output_level == 0]
        return snr

    def _resonate(self, level: int, samples: Reals) -> Complexes:
        total = np.zeros((len(self._bank.chains), len(samples)), np.complex128)
        if len(samples) == 0:
            return total
        now = len(self._past[level])
        line = np.concatenate([self._past[level], samples])
        self._past[level] = line[len(samples) :]
        for row, chain, states in zip(total, self._bank.chains, self._states, strict=True):
            for j in np.flatnonzero(chain.level == level):
                delayed = line[now - chain.delay[j] :][: len(samples)]
                output, states[j] = signal.lfilter(
                    [chain.weight[j]], [1, -chain.pole[j]], delayed, zi=states[j]
                )
                row += output
        return total


class _Fir:
    """A streaming FIR filter along the last axis, whose sums run in the same order every time."""

    def __init__(self, taps: Reals, rows: tuple[int, ...]) -> None:
        self._taps = taps
        self._history = np.zeros((*rows, len(taps) - 1), np.complex128)

    def __call__(self, block: Reals | Complexes) -> Complexes:
        count = block.shape[-1]
        line = np.concatenate([self._history, block], axis=-1, dtype=np.complex128)
        self._history = line[..., count:]
        output = np.zeros(block.shape, np.complex128)
        for start, tap in enumerate(self._taps[::-1]):
            output += tap * line[..., start : start + count]
        return output
