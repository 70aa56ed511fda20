"""Which stretches of a stream reach the filters."""

import numpy as np

from chirpforge.arrays import Reals


class LiveTime:
    """Samples that are NaN or reach `limit` do not, nor the first `settle` of each valid run."""

    def __init__(self, limit: float, settle: int) -> None:
        self._limit, self._settle = limit, settle
        self._closed: list[range] = []
        self._ready = settle  # the first sample that can be live after the last invalid one
        self.samples = 0

    def add(self, strain: Reals) -> None:
        invalid = self.samples + np.flatnonzero(~(np.abs(strain) < self._limit))
        if len(invalid):
            ready = np.append(self._ready, invalid + 1 + self._settle)
            ends = np.flatnonzero(ready[:-1] < invalid)
            self._closed += map(range, ready[ends], invalid[ends])
            self._ready = int(ready[-1])
        self.samples += len(strain)

    @property
    def stretches(self) -> list[range]:
        return self._closed + [range(self._ready, self.samples)] * (self._ready < self.samples)
