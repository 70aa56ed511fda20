"""The pipeline's observers, which watch the strain without changing it, and their warnings."""

import threading
from collections.abc import Iterator

import numpy as np

from chirpforge.arrays import Reals
from chirpforge.engines.base import Engine
from chirpforge.errors import InputError
from chirpforge.progress import log
from chirpforge.runtime.live_time import LiveTime
from chirpforge.runtime.messages import Messages
from chirpforge.runtime.noise_meter import NoiseMeter

_BATCH_SAMPLES = 4096
_WARNING_PERIOD_SECONDS = 20


class Monitor:
    """Shows the strain to each observer, and warns of what they and the engine have counted.

    Short blocks are gathered into batches, since each call to an observer has a fixed cost that
    is greater than the vector C's for a short block.
    """

    def __init__(
        self, engine: Engine, live_time: LiveTime, noise_meter: NoiseMeter, messages: Messages
    ) -> None:
        self._engine, self._messages = engine, messages
        self._live_time, self._noise_meter = live_time, noise_meter
        self._observers = live_time, noise_meter
        self._batch, self._batched = np.zeros(_BATCH_SAMPLES), 0
        self._lock = threading.RLock()  # Some engines read their strain in another thread.
        self._warning_period = _WARNING_PERIOD_SECONDS * messages.whitener.sample_rate
        self._next_warning = self._warning_period
        self._kinds_warned: set[str] = set()
        self.samples = 0

    def add(self, strain: Reals) -> None:
        with self._lock:
            count = len(strain)
            self.samples += count
            if self._batched + count > _BATCH_SAMPLES:
                self._flush()
            if count >= _BATCH_SAMPLES:
                self._observe(strain)
            else:
                self._batch[self._batched : self._batched + count] = strain
                self._batched += count

    @property
    def live_time(self) -> LiveTime:
        """Return the live time, brought up to the latest sample."""
        self._flush()
        return self._live_time

    def warn_so_far(self) -> None:
        """Every so often, give each kind of warning that is due and has not been given yet."""
        if self.samples < self._next_warning:
            return
        self._next_warning = (self.samples // self._warning_period + 1) * self._warning_period
        with self._lock:
            self._flush()
            for kind, text in self._warnings():
                if kind not in self._kinds_warned:
                    self._kinds_warned.add(kind)
                    log.warning("so far, %s", text)

    def warn_of_totals(self) -> None:
        """Give every warning that is due, once the strain has ended."""
        with self._lock:
            self._flush()
            self._noise_meter.end_stretch()
            for _, text in self._warnings():
                log.warning("%s", text)

    def require_live_time(self) -> None:
        if not self.live_time.live_samples:
            raise InputError(self._messages.nothing_searched(self._engine.counters))

    def _warnings(self) -> Iterator[tuple[str, str]]:
        noise_power = self._noise_meter.mismatch()
        return self._messages.warnings(self._engine.counters, self.samples, noise_power)

    def _flush(self) -> None:
        with self._lock:
            if count := self._batched:
                self._batched = 0
                self._observe(self._batch[:count])

    def _observe(self, strain: Reals) -> None:
        """Show strain to the observers. They must copy what they keep, as the array is reused."""
        for observer in self._observers:
            observer.add(strain)
