"""Arithmetic per second, counted as the paper counts it: each real multiply or add is one."""

from chirpforge.design.bank import FilterBank
from chirpforge.design.rates import HALF_BAND

_PER_UPDATE = 12  # complex feedback 6, input weight 2, their sum 2, the chain's sum 2


def operations_per_second(bank: FilterBank) -> float:
    ladder, templates = bank.ladder, len(bank.chains)
    taps = sum(tap != 0 for tap in HALF_BAND)
    total = sum(_PER_UPDATE * ladder.sample_rate * float((0.5**c.level).sum()) for c in bank.chains)
    for level in range(1, ladder.levels):
        total += (2 * taps - 1) * ladder.rate(level)  # one decimator serves the whole bank
        if level > ladder.output_level:
            # Of two complex outputs, one is filtered and one copied. Both join a sum.
            total += templates * 2 * (2 * (taps - 1) + 1) * ladder.rate(level)
    return total
