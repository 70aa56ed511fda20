"""The gate's decisions, which the float and the integer conditioner share, and a log of them."""

import enum
from dataclasses import dataclass

from chirpforge.design.whitening.gate import Gate


class Action(enum.Enum):
    PASS = enum.auto()
    BLANK = enum.auto()  # The output is zero.
    PREDICT = enum.auto()  # The output is zero, and the FIR filter takes its own prediction.


@dataclass
class GateState:
    """The gate's timers, which count samples down to zero. It is shut while `blanking` runs."""

    predicting: int = 0
    blanking: int = 0
    alert: int = 0
    shut_early: bool = False  # The gate shut below its level, and has not yet predicted.

    def step(self, gate: Gate, magnitude: float) -> Action:
        """Decide what becomes of a whitened sample, whose unit is that of the gate's levels."""
        loud = 0 < gate.level <= magnitude
        lower_level = gate.quiet_level if self.blanking else gate.alert_level
        suspect = gate.level > 0 and self.alert > 0 and magnitude >= lower_level
        self.alert = gate.alert if loud else max(0, self.alert - 1)
        if self.predicting or (loud and (self.shut_early or not self.blanking)):
            self.predicting = (self.predicting or gate.predicted) - 1
            self.blanking, self.shut_early = gate.blanked, False
            return Action.PREDICT
        if loud or suspect:
            self.shut_early |= not self.blanking
            self.blanking = gate.blanked
            return Action.BLANK
        if self.blanking:
            self.blanking -= 1
            return Action.BLANK
        return Action.PASS

    def interrupt(self) -> None:
        """Open the gate for invalid input. The alert goes on, as an overload is often a glitch."""
        self.predicting = self.blanking = 0


class GateLog:
    """Gathers the numbers of gated samples into stretches."""

    def __init__(self) -> None:
        self._stretches: list[range] = []

    def add(self, sample: int) -> None:
        joins = self._stretches and self._stretches[-1].stop == sample
        start = self._stretches.pop().start if joins else sample
        self._stretches.append(range(start, sample + 1))

    def take(self) -> list[range]:
        """Return the stretches since the last call. A long one may so come in several parts."""
        taken, self._stretches = self._stretches, []
        return taken
