"""The rate of triggers that Gaussian noise gives, and the episodes in which it is far exceeded."""

import itertools
import math
import sys
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from chirpforge.design.chain import Chain
from chirpforge.design.rates import RatePlan
from chirpforge.design_record import Design
from chirpforge.model.clustering import Candidate
from chirpforge.physics.noise import Detector
from chirpforge.runtime.episodes import Episodes, Fault

_SAMPLED_TEMPLATES, _SAMPLED_FREQUENCIES = 8, 256
_EXCESS = 10  # A rate is too high at this many times Gaussian noise's.
# That takes this many busy seconds, which chance gives less than once a year, within the limit.
_BUSY_SECONDS, _LONGEST_SECONDS = 12, 1000
_SIDE_LOBE_SHARE = 0.4  # Triggers below this share of a nearby one's SNR are its side lobes.


def gaussian_trigger_rate(design: Design) -> float:
    """Return an upper limit on the mean triggers a second in the design's Gaussian noise.

    By Rice's formula, a template's SNR rises through the threshold r at a rate of
    sqrt(2 pi) B r exp(-r^2 / 2), where B is the standard deviation of its frequency. Crossings
    that share a window, in one template or in several, give only one trigger.
    """
    bank, threshold = design.bank, design.spec.triggers.threshold
    output_rate = bank.rate_plan.output_rate
    sampled = np.linspace(0, bank.templates - 1, min(bank.templates, _SAMPLED_TEMPLATES))
    bandwidths = [
        _bandwidth(bank.chain_for(round(template)), bank.rate_plan, design.detector)
        for template in sampled
    ]
    trials = min(math.sqrt(2 * math.pi) * float(np.mean(bandwidths)) * threshold, output_rate)
    crossings = bank.templates * trials * math.exp(-(threshold**2) / 2)
    return min(crossings, output_rate / design.core.triggering.window)


def _bandwidth(filters: Chain, rate_plan: RatePlan, detector: Detector) -> float:
    """Return the standard deviation of frequency in the filters' output for white noise, in Hz."""
    frequency = np.geomspace(detector.f_low, detector.f_high, _SAMPLED_FREQUENCIES)
    response = np.zeros(len(frequency), np.complex128)
    for level in np.unique(filters.level).tolist():
        part, exponent = filters.at_level(level), -2j * np.pi * frequency
        step = exponent[:, None] / rate_plan.rate(level)
        summed = (np.exp(step * part.delay) / (1 - part.pole * np.exp(step))) @ part.weight
        gain = rate_plan.decimation_gain(level, frequency)
        gain *= rate_plan.interpolation_gain(level, frequency)
        response += summed * gain * np.exp(exponent * rate_plan.hidden_delay(level))
    # The grid's spacing is in proportion to the frequency.
    return math.sqrt(np.cov(frequency, aweights=np.abs(response) ** 2 * frequency, ddof=0))


class _Second(NamedTuple):
    """A second that has triggers."""

    first: int  # This and the next are the input samples of its first and last trigger.
    last: int
    triggers: int
    snr: float  # This is its loudest trigger's.


class TriggerRateMeter:
    """Finds the episodes in which triggers come far more often than in Gaussian noise.

    It counts busy seconds, so that one burst of triggers is never enough. It also leaves out the
    side lobes of a loud trigger, which lie within `reach` input samples on either side. So it
    judges each second only after that long.
    """

    def __init__(self, gaussian_rate: float, sample_rate: int, reach: int) -> None:
        self._reach = reach
        limit = max(_EXCESS * gaussian_rate, _BUSY_SECONDS / _LONGEST_SECONDS)  # triggers a second
        self._busy_triggers = math.ceil(limit)  # This many make a second busy.
        self._longest_span = _BUSY_SECONDS * self._busy_triggers / limit * sample_rate
        self._waiting: deque[_Second] = deque()
        self._nearby: deque[_Second] = deque()  # These are within reach of one that is waiting.
        self._busy: list[_Second] = []  # These are the latest that were judged, in order.
        self.episodes = Episodes(Fault.TRIGGER_RATE, pause=sys.maxsize)

    def add_second(self, triggers: Sequence[Candidate], stop: int) -> None:
        """Take the triggers of the next second, which ends at input sample `stop`."""
        if triggers:
            snr = max(abs(trigger.snr) for trigger in triggers)
            second = _Second(triggers[0].sample, triggers[-1].sample, len(triggers), snr)
            self._waiting.append(second)
            self._nearby.append(second)
        while self._waiting and self._waiting[0].first < stop - self._reach:
            self._judge(self._waiting.popleft())
        self._end_if_over(stop - self._reach)

    def finish(self) -> None:
        """Judge the last seconds, once the strain has ended."""
        while self._waiting:
            self._judge(self._waiting.popleft())

    def _judge(self, second: _Second) -> None:
        while self._nearby[0].last < second.first - self._reach:
            self._nearby.popleft()
        self._end_if_over(second.first)
        is_busy = second.triggers >= self._busy_triggers
        if episode := self.episodes.current:
            episode.count += second.triggers
            if is_busy:
                episode.stop = second.last + 1
                self._busy = [*self._busy[1:], second]
        elif is_busy and second.snr >= _SIDE_LOBE_SHARE * max(each.snr for each in self._nearby):
            self._busy.append(second)
            self._begin_if_crowded()

    def _begin_if_crowded(self) -> None:
        if len(self._busy) < _BUSY_SECONDS:
            return
        start, stop = self._busy[0].first, self._busy[-1].last + 1
        pauses = [later.first - each.last for each, later in itertools.pairwise(self._busy)]
        if 2 * max(pauses) > stop - start:  # What came before so long a pause is unrelated.
            del self._busy[: pauses.index(max(pauses)) + 1]
        elif stop - start > self._longest_span:
            del self._busy[0]
        else:
            self.episodes.add(start, stop, sum(second.triggers for second in self._busy))

    def _end_if_over(self, now: int) -> None:
        """End an episode after a quiet that is as long as its last busy seconds took."""
        busy = self._busy
        if self.episodes.current and now - busy[-1].last > busy[-1].last - busy[0].first:
            self.episodes.end()
            busy.clear()
