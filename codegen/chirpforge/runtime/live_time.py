"""Live time: the samples at which a peak of any template's SNR would have given a trigger."""

import sys
from typing import NamedTuple


class LiveStretch(NamedTuple):
    """Unbroken strain, and the part of it that was searched, as ranges of input samples."""

    strain: range
    searched: range  # It is empty if the filters never filled.


class LiveTime:
    """Cuts gaps out of a stream, and counts each remaining stretch once the filters have filled.

    The whitener takes `settle` samples to settle, and the filters take `filling` more. A peak gives
    its trigger `window` samples later. Without `keep_stretches`, past stretches are only counted,
    so that memory does not grow with the number of gaps.
    """

    def __init__(self, settle: int, filling: int, window: int, *, keep_stretches: bool) -> None:
        self.settle, self.filling, self._window = settle, filling, window
        self._keep_stretches = keep_stretches
        self._recent = [range(sys.maxsize)]  # A gap may still be cut out of these stretches.
        self._past: list[LiveStretch] = []
        self._past_searched = 0
        self._past_settled = False

    def cut(self, start: int, stop: int) -> None:
        """Take these samples out, as a gap. Gaps may overlap, and come in any order."""
        self._recent = [
            part
            for old in self._recent
            for part in (
                range(old.start, min(old.stop, start)),
                range(max(old.start, stop), old.stop),
            )
            if part
        ]

    def close_before(self, sample: int) -> None:
        """Fix the stretches that end before this sample, since no gap will be cut there."""
        while self._recent[0].stop < sample:
            stretch = self._live(self._recent.pop(0), sys.maxsize)
            if len(stretch.strain) > self.settle:
                self._past_settled = True
                self._past_searched += len(stretch.searched)
                if self._keep_stretches:
                    self._past.append(stretch)

    def searched_samples(self, now: int) -> int:
        """Return how many of the first `now` samples were searched."""
        return self._past_searched + sum(len(each.searched) for each in self._recent_live(now))

    def holds(self, sample: int) -> bool:
        """Return whether a trigger at this sample is live. Its stretch must not be closed yet."""
        return any(sample in stretch.searched for stretch in self._recent_live(sys.maxsize))

    def has_settled(self, now: int) -> bool:
        """Return whether any of the first `now` samples got past the whitener's settling."""
        return self._past_settled or bool(self._recent_live(now))

    def stretches(self, now: int) -> list[LiveStretch]:
        """Return the stretches of the first `now` samples in which the whitener settled."""
        assert self._keep_stretches
        return self._past + self._recent_live(now)

    def _recent_live(self, now: int) -> list[LiveStretch]:
        stretches = (self._live(strain, now) for strain in self._recent)
        return [stretch for stretch in stretches if len(stretch.strain) > self.settle]

    def _live(self, strain: range, now: int) -> LiveStretch:
        stop = min(strain.stop, max(strain.start, now - self._window))
        start = min(strain.start + self.settle + self.filling, stop)
        return LiveStretch(range(strain.start, min(strain.stop, now)), range(start, stop))
