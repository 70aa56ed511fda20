"""Deciding when to warn of episodes, so that none is lost and the log is never flooded."""

from bisect import bisect
from collections import defaultdict
from dataclasses import dataclass

from chirpforge.progress import log
from chirpforge.runtime.episodes import Episode, Fault, Summary
from chirpforge.runtime.messages import Messages

# Episodes are rationed apart by length, so that many short ones never hold back a long one.
_LENGTH_CLASS_SECONDS = (2, 30, 600)
_FREE_WARNINGS = 8
# After the free warnings, the wait between warnings doubles from the first of these to the second.
_FIRST_WAIT_SECONDS, _LONGEST_WAIT_SECONDS = 60, 3600
_DOUBLINGS = 6
# An episode that goes on is announced when it is this old, and again each time it has lasted this
# many times as long, or for the longest wait more.
_ANNOUNCED_SECONDS, _ANNOUNCED_GROWTH = 5, 12


@dataclass
class _Ration:
    """The warnings given lately for one fault and one class of length. Times are in seconds."""

    used: int = 0
    last_time: float = 0.0
    held: Summary | None = None  # These episodes have yet to be reported.

    def take(self, now: float) -> bool:
        """Use up a warning if one may be given now. Each quiet hour earns one back."""
        quiet, excess = now - self.last_time, self.used - _FREE_WARNINGS
        if excess >= 0 and quiet < min(_FIRST_WAIT_SECONDS << excess, _LONGEST_WAIT_SECONDS):
            return False
        used = max(0, self.used - int(quiet // _LONGEST_WAIT_SECONDS)) + 1
        self.used, self.last_time = min(used, _FREE_WARNINGS + _DOUBLINGS), now
        return True


class EpisodeLog:
    """Warns of each episode, or of several together when they come too often.

    Its clock is the strain's, so the warnings do not depend on how fast the strain is filtered.
    """

    def __init__(self, messages: Messages, sample_rate: int) -> None:
        self._messages, self._sample_rate = messages, sample_rate
        self._rations: dict[tuple[Fault, int], _Ration] = defaultdict(_Ration)
        self._advice_given: set[str] = set()
        self.totals: dict[Fault, Summary] = {}

    def ended(self, episode: Episode, now: int) -> None:
        self.totals[episode.fault] = Summary.adding(self.totals.get(episode.fault), episode)
        ration = self._ration(episode)
        if episode.announced_length or (not ration.held and ration.take(now / self._sample_rate)):
            self._warn(self._messages.episode(episode), episode)
        else:
            ration.held = Summary.adding(ration.held, episode)

    def going_on(self, episode: Episode, now: int) -> None:
        rate, announced = self._sample_rate, episode.announced_length
        due = min(_ANNOUNCED_GROWTH * announced, announced + _LONGEST_WAIT_SECONDS * rate)
        if episode.length < max(due, _ANNOUNCED_SECONDS * rate):
            return
        ration = self._ration(episode)
        if not ration.held and ration.take(now / rate):
            episode.announced_length = episode.length
            self._warn(f"so far, {self._messages.episode(episode)}", episode)

    def release(self, now: int | None) -> None:
        """Report the held episodes whose wait is over. None means that the strain has ended."""
        for ration in self._rations.values():
            if (held := ration.held) and (now is None or ration.take(now / self._sample_rate)):
                ration.held = None
                self._warn(self._messages.summary(held), held.longest)

    def _ration(self, episode: Episode) -> _Ration:
        length_class = bisect(_LENGTH_CLASS_SECONDS, episode.length / self._sample_rate)
        return self._rations[episode.fault, length_class]

    def _warn(self, text: str, episode: Episode) -> None:
        if (advice := self._messages.advice(episode)) not in self._advice_given:
            self._advice_given.add(advice)
            text = f"{text}. {advice}"
        log.warning("%s", text)
