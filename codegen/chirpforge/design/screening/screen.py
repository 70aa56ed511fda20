"""The screen of a whole bank, and its schedule."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from chirpforge.arrays import Flags, Integers, Reals
from chirpforge.design.rates import RatePlan

EXHAUSTIVE = -1  # A template with this coarse template is computed at every output sample.
MAX_TERMS = 31  # The sum of this many of a coarse template's terms fits 32 bits.
_TICK_RATE = 256  # At half this rate in Hz, several times as much noise would have to pass.
# With a longer tick, the interpolators' delay would not be a whole number of the slowest samples.
_MAX_STRIDE = 8
_INTERPOLATED_HISTORY = 16  # No cascade of interpolators reaches further back, in its samples.
_FRAME_TICKS, _CENTRE_TICKS = 16, 4
# A frame's budget is this many times the passes that Gaussian noise gives, plus a few.
_BUDGET_FACTOR, _SPARE_PASSES = 6, 256


@dataclass(frozen=True)
class Schedule:
    """When the screen runs. A row is one output sample, and a tick one sample of the screen.

    Tick n is a coarse SNR for row n * stride + centre. If it passes, each follower is computed for
    `stride` rows, from n * stride + the follower's lag. The ticks of a frame are screened together,
    just before the row of the first, from the sums that are known by then.
    """

    stride: int  # rows in a tick
    ticks: int  # in a frame
    centre: int  # rows

    @classmethod
    def at(cls, output_rate: int) -> "Schedule":
        stride = min(max(1, output_rate // _TICK_RATE), _MAX_STRIDE)
        return cls(stride, _FRAME_TICKS, _CENTRE_TICKS * stride)

    @property
    def frame_rows(self) -> int:
        return self.ticks * self.stride

    @property
    def longest_lag(self) -> int:
        return 2 * self.centre - self.stride

    def most_levels(self, output_level: int) -> int:
        """Return how many levels a design may have, since each needs a sample for every tick."""
        return output_level + self.stride.bit_length()

    def step(self, rate_plan: RatePlan, level: int) -> int:
        """Return the level's samples in a tick."""
        return self.stride << rate_plan.output_level >> level

    def history(self, rate_plan: RatePlan, level: int) -> int:
        """Return how many of a group's sums are read, from a term's own shift backwards."""
        return max(_INTERPOLATED_HISTORY, self.step(rate_plan, level))

    def first_sample(self, rate_plan: RatePlan, level: int) -> int:
        """Return the level's sample that tick 0 takes from a group whose shift is zero."""
        row = self.centre - rate_plan.interpolator_delay(level)
        return row << rate_plan.output_level >> level

    def lead(self, rate_plan: RatePlan, level: int) -> int:
        """Return the least shift at which a whole frame's sums are known in time."""
        last = self.first_sample(rate_plan, level) + (self.ticks - 1) * self.step(rate_plan, level)
        return last + 1


@dataclass(frozen=True)
class Screen:
    """A bank's coarse templates, which are in the order of their chains."""

    schedule: Schedule
    groups: Flags  # Each chain's coarse templates take these groups, shaped (chains, groups).
    leaders: Integers  # Each coarse template has this template's terms.
    thresholds: Reals  # Each passes at this magnitude, in units of SNR.
    pass_shares: Reals  # Each passes at this share of the ticks, in Gaussian noise.
    dismissals: Reals  # Each is expected to lose this share of its followers' triggers.
    coarse: Integers  # This holds each template's coarse template, or EXHAUSTIVE.
    lags: Integers  # This holds each template's lag, in rows.
    budget: int  # At most this many passes in a frame are served.

    @staticmethod
    def budget_for(schedule: Schedule, pass_shares: Reals) -> int:
        usual = schedule.ticks * float(pass_shares.sum())
        most = schedule.ticks * max(1, len(pass_shares))
        return min(most, round(_BUDGET_FACTOR * usual) + _SPARE_PASSES)

    @cached_property
    def follower_counts(self) -> Integers:
        return np.bincount(self.coarse[self.coarse != EXHAUSTIVE], minlength=len(self.leaders))

    @cached_property
    def exhaustive(self) -> Integers:
        """The templates that a screen would not help."""
        return np.flatnonzero(self.coarse == EXHAUSTIVE)

    @property
    def false_dismissal(self) -> float:
        """The share of the bank's triggers in Gaussian noise that is expected to be lost."""
        return float(self.dismissals @ self.follower_counts) / len(self.coarse)

    @property
    def computed_share(self) -> float:
        """The share of the whole bank's SNR samples that is computed in Gaussian noise."""
        computed = self.pass_shares @ self.follower_counts + len(self.exhaustive)
        return float(computed) / len(self.coarse)


def sums_read(rate_plan: RatePlan, screen: Screen | None, level: int) -> int:
    """Return how many of a group's sums must be kept, from a term's own shift backwards."""
    return screen.schedule.history(rate_plan, level) if screen else rate_plan.lags(level)
