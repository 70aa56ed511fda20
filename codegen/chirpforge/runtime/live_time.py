"""Live time: the stretches of strain that reach the filters, and so are searched."""

import numpy as np

from chirpforge.arrays import Reals


class LiveTime:
    """Tracks which samples are live.

    A sample is invalid if it is NaN or its magnitude reaches `limit`. Each run of valid samples is
    live after its first `settle`, during which the whitener settles. Without `keep_stretches`,
    past stretches are only counted, so that memory does not grow with the number of gaps.
    """

    def __init__(self, limit: float, settle: int, *, keep_stretches: bool = True) -> None:
        self._limit, self._settle, self._keep_stretches = limit, settle, keep_stretches
        self._past_stretches: list[range] = []
        self._past_live_samples = 0
        self._live_from = settle  # Where the stretch after the last invalid sample starts.
        self._samples = 0

    def add(self, strain: Reals) -> None:
        invalid = self._samples + np.flatnonzero(~(np.abs(strain) < self._limit))
        if len(invalid):
            live_from = np.append(self._live_from, invalid + 1 + self._settle)
            closing = np.flatnonzero(live_from[:-1] < invalid)
            starts, stops = live_from[closing], invalid[closing]
            self._past_live_samples += int(np.sum(stops - starts))
            if self._keep_stretches:
                self._past_stretches += map(range, starts, stops)
            self._live_from = int(live_from[-1])
        self._samples += len(strain)

    @property
    def live_samples(self) -> int:
        return self._past_live_samples + max(0, self._samples - self._live_from)

    @property
    def stretches(self) -> list[range]:
        """Return the live stretches, as ranges of input samples."""
        assert self._keep_stretches
        latest = range(self._live_from, self._samples)
        return self._past_stretches + ([latest] if latest else [])
