"""The quantised filters of one level."""

from dataclasses import dataclass, replace

import numpy as np

from chirpforge.arrays import Integers


@dataclass(frozen=True)
class Level:
    """The filters that run at one sample rate, in the order of the sums that they join."""

    sample_frac_bits: int  # Samples are in standard deviations of the whitened input.
    state_frac_bits: int  # States are in units of SNR.
    weight_zeros: int  # This many low bits are zero in every weight, and are not stored.
    group: Integers  # A filter's sum is numbered chain * groups at this level + group in the chain.
    delay: Integers
    pole: Integers  # Poles and weights are complex words, shaped (filters, 2).
    weight: Integers

    def __len__(self) -> int:
        return len(self.delay)

    @property
    def depth(self) -> int:
        """The number of samples that the delay memory holds."""
        return int(self.delay.max(initial=-1)) + 1

    def subset(self, chains: Integers, groups: int) -> "Level":
        """Return the filters of these chains, each of which has this many groups."""
        starts, stops = np.searchsorted(self.group, [chains * groups, (chains + 1) * groups])
        sizes = stops - starts
        kept = np.arange(sizes.sum()) + np.repeat(stops - np.cumsum(sizes), sizes)
        group = self.group[kept] - np.repeat(chains - np.arange(len(chains)), sizes) * groups
        return replace(
            self,
            group=group,
            delay=self.delay[kept],
            pole=self.pole[kept],
            weight=self.weight[kept],
        )
