"""The shapes of the conditioner and of the trigger stages, and the clocks that they take."""

from typing import NamedTuple

from .lib.words import PRODUCT_CYCLES, ROUND_CYCLES

STRAIN_BITS = 32
GAIN_BITS = 18
COUNTER_BITS = 48  # 544 years of samples at the highest rate
CHISQ_BITS = 29
QUEUED_TRIGGERS = 32
LAG_BITS = 4


class ConditionerConfig(NamedTuple):
    guard_bits: int
    section_bits: int
    coefficients: tuple[int, ...]  # for each section: its damping, then its frequency twice
    coefficient_frac_bits: int
    passed_shift: int
    passed_bits: int
    lanes: int
    taps: int  # in each lane
    tap_bits: int
    tap_frac_bits: int
    gain_shift: int
    gate_level: int
    predicted: int
    blanked: int
    settle: int

    @property
    def sections(self) -> int:
        return len(self.coefficients) // 3

    @property
    def multiply_steps(self) -> int:
        """Coefficients have two whole bits."""
        return self.coefficient_frac_bits + 2

    @property
    def total_bits(self) -> int:
        return self.passed_bits + self.tap_bits + (self.lanes * self.taps).bit_length()

    @property
    def decision_cycles(self) -> int:
        """From taking a sample until it is known whether the whitened sample is loud."""
        highpass = len(self.coefficients) * (self.multiply_steps + 2)
        predictor = self.taps + 3 + PRODUCT_CYCLES + self.lanes
        return 2 + max(highpass, predictor) + 2 * ROUND_CYCLES + PRODUCT_CYCLES + 3

    @property
    def clocks(self) -> int:
        """From one sample to the next, if the filters keep up."""
        return self.decision_cycles + 3


class TriggerConfig(NamedTuple):
    threshold: int
    window: int
    lags: tuple[int, ...]  # for each level
    phase_tap_bits: int
    phase_tap_frac_bits: int
    rows: int
    row_bits: int
    row_frac_bits: int
    chisq_shift: int
    settle: int  # input samples after new tables, until nothing of the old ones is left
