"""Marks the triggers whose SNR the gate may have changed."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace

from chirpforge.fixed.core import Core
from chirpforge.model.clustering import Candidate

# A program's triggers and its SNR come through different files, so a trigger can be read late.
LATE_TRIGGER_SECONDS = 60


class GateMarker:
    """Remembers gated stretches for as long as they can touch a trigger.

    A stretch touches a trigger if it lies within the filters' memory before the peak, or within
    the clustering window after it, where it may have cut off a louder peak.
    """

    def __init__(self, core: Core) -> None:
        self._core = core
        self._window = core.triggering.window << core.rate_plan.output_level
        self._stretches: deque[range] = deque()

    def add(self, stretches: Sequence[range]) -> None:
        """Remember more stretches of input samples, which must come in order."""
        for stretch in stretches:
            joins = self._stretches and self._stretches[-1].stop == stretch.start
            start = self._stretches.pop().start if joins else stretch.start
            self._stretches.append(range(start, stretch.stop))

    def marked(self, triggers: Sequence[Candidate], now: int) -> Sequence[Candidate]:
        """Return the triggers with their marks. The output has reached input sample `now`."""
        if not self._stretches:
            return triggers
        triggers = [replace(trigger, gated=self._touches(trigger)) for trigger in triggers]
        spare = LATE_TRIGGER_SECONDS * self._core.rate_plan.sample_rate
        oldest = now - self._window - self._core.longest_memory - spare
        while self._stretches and self._stretches[0].stop < oldest:
            self._stretches.popleft()
        return triggers

    def _touches(self, trigger: Candidate) -> bool:
        memory = int(self._core.chain_memories[self._core.chain_number(trigger.template)])
        for stretch in reversed(self._stretches):
            if stretch.start <= trigger.sample + self._window:
                return stretch.stop > trigger.sample - memory
        return False
