"""Makes the signals that stop a run wait until its outputs are in a consistent state."""

import signal
import threading
from collections.abc import Callable, Iterator
from types import FrameType
from typing import Any, Self, TypeVar

STOP_SIGNALS = signal.SIGINT, signal.SIGTERM, signal.SIGHUP
_MAX_HELD = 2  # One stop often comes as two signals. A third means that someone insists.
_Item = TypeVar("_Item")


class HeldSignals:
    """A context in which stop signals take effect only inside `interruptible`, or when it ends.

    Each signal then does what it would have done. If that is to kill the process, it first raises
    KeyboardInterrupt, so that the outputs can be saved. Only the main thread receives signals.
    """

    def __init__(self) -> None:
        self._handlers: dict[int, Callable[[int, FrameType | None], Any] | int] = {}
        self._held: list[int] = []
        self._fatal: list[int] = []
        self._holding = True

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            for number in STOP_SIGNALS:
                if (handler := signal.getsignal(number)) not in (signal.SIG_IGN, None):
                    assert handler is not None
                    self._handlers[number] = handler
                    signal.signal(number, self._receive)
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._handlers.items():
            signal.signal(number, handler)
        for number in self._fatal + self._held:
            signal.raise_signal(number)

    def interruptible(self, items: Iterator[_Item]) -> Iterator[_Item]:
        """Yield the items, and let signals act only while the next one is being made."""
        while True:
            try:
                self._holding = False
                while self._held:
                    self._act(self._held.pop(0), None)
                item = next(items)
            except StopIteration:
                return
            finally:
                self._holding = True
            yield item

    def _receive(self, number: int, frame: FrameType | None) -> None:
        if self._holding and len(self._held) < _MAX_HELD:
            self._held.append(number)
        else:
            self._act(number, frame)

    def _act(self, number: int, frame: FrameType | None) -> None:
        if callable(handler := self._handlers[number]):
            handler(number, frame)
        else:
            self._fatal.append(number)
            raise KeyboardInterrupt
