"""The host's part of the signal path: strain in, whitened samples and input words out."""

import numpy as np
from scipy import signal

from chirpforge.arrays import Integers, Reals, true_runs
from chirpforge.design.whitener import Whitener
from chirpforge.fixed.core import Core
from chirpforge.model.long_fir import LongFir


class Conditioner:
    """Streams strain through the whitener. Samples that are not finite are a gap, and give zeros.

    After a gap it starts afresh, and gives zeros until it has settled.
    """

    def __init__(self, whitener: Whitener) -> None:
        self._whitener = whitener
        self.invalid_samples = 0
        self._restart()

    def process(self, strain: Reals) -> Reals:
        valid = np.isfinite(strain)
        self.invalid_samples += int(np.count_nonzero(~valid))
        whitened = np.zeros(len(strain))
        for start, stop in true_runs(valid):
            if start > 0:
                self._restart()
            whitened[start:stop] = self._whiten(strain[start:stop])
        if len(strain) and not valid[-1]:
            self._restart()
        return whitened

    def _restart(self) -> None:
        self._age = 0
        self._first_sample = 0.0
        self._sections = np.zeros((len(self._whitener.highpass), 2))
        self._fir = LongFir(self._whitener.taps)

    def _whiten(self, strain: Reals) -> Reals:
        if self._age == 0:
            # As if this value had always been there: a step from zero would ring for long.
            self._first_sample = strain[0]
        passed, self._sections = signal.sosfilt(
            self._whitener.highpass, strain - self._first_sample, zi=self._sections
        )
        whitened = self._fir.process(passed)
        whitened[: max(0, self._whitener.settle - self._age)] = 0
        self._age += len(strain)
        return whitened


def input_words(whitened: Reals, core: Core) -> tuple[Integers, int]:
    """Whitened samples as the core takes them, and how many had to be clipped."""
    limit = 2 ** (core.widths.input_bits - 1)
    rounded = np.floor(whitened * 2.0**core.input_fraction + 0.5)
    clipped = np.clip(rounded, -limit, limit - 1)
    return clipped.astype(np.int64), int(np.count_nonzero(clipped != rounded))
