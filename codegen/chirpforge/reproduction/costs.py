"""Implements the paper's cost model. Costs are in MFLOPS.

It counts no resampling. Each octave runs at four times its upper edge, even if its filters' delays
are too short for the resamplers to that rate.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from chirpforge.arrays import Integers, Reals
from chirpforge.design.rates import SAMPLES_PER_CYCLE
from chirpforge.reproduction.published import F_MAX, FFT_SAMPLE_RATE, MASS, MASS_RANGE
from chirpforge.reproduction.setting import duration

# These are millions of floating-point operations for each sample.
PER_IIR_UPDATE = 12e-6
_PER_FIR_TAP = 4e-6
_PER_GROUP = 8e-6
_PER_FFT_POINT = 4e-6  # This is multiplied by log2 of the FFT's length.


@dataclass(frozen=True)
class Octaves:
    """The sample rate in Hz and one template's filter counts in each octave, from the lowest."""

    rate: Reals
    fir_taps: Reals
    iir_filters: Integers

    @property
    def fir_cost(self) -> Reals:
        return _PER_FIR_TAP * self.rate * self.fir_taps

    @property
    def iir_cost(self) -> Reals:
        return PER_IIR_UPDATE * self.rate * self.iir_filters


def octaves(filter_frequencies: Reals, f_min: float) -> Octaves:
    """Count the IIR filters and FIR taps in each octave, for the chirp from `f_min` Hz up."""
    bounds = 2.0 ** np.arange(math.floor(math.log2(f_min)), math.ceil(math.log2(F_MAX)) + 1)
    rate, within = SAMPLES_PER_CYCLE * bounds[1:], np.clip(bounds, f_min, F_MAX)
    seconds = -np.diff([duration(MASS, frequency) for frequency in within])
    # The first filters sit at f_min itself, to within a bin of the target's grid.
    counts, _ = np.histogram(filter_frequencies, np.maximum(bounds, f_min * (1 - 1e-6)))
    return Octaves(rate, rate * seconds, counts)


def recombination_cost(edges: Reals) -> float:
    """Return the cost of making one template from groups that are split at `edges` Hz.

    Each group runs at the rate of the octave that holds its upper edge.
    """
    tops = 2 ** np.ceil(np.log2([*edges, F_MAX]))
    return float(_PER_GROUP * SAMPLES_PER_CYCLE * tops.sum())


def fir_law(f_min: float) -> float:
    """Return how the FIR cost scales with `f_min`, up to a constant factor."""
    return float(f_min ** (-2 / 3))


def iir_law(f_min: float) -> float:
    """Return how the IIR cost scales with `f_min`, up to a constant factor."""
    return float(F_MAX ** (1 / 6) - f_min ** (1 / 6))


def single_rate_cost(filters: int) -> float:
    """Return the cost of running this many IIR filters at the FFT's sample rate."""
    return PER_IIR_UPDATE * FFT_SAMPLE_RATE * filters


def fft_cost(latency: float, f_min: float) -> float:
    """Return the cost of one FFT every `latency` seconds, overlapping by the longest chirp."""
    points = FFT_SAMPLE_RATE * (duration(MASS_RANGE[0], f_min) + latency)
    return _PER_FFT_POINT * points * math.log2(points) / latency


def break_even_latency(cost: float, f_min: float) -> float:
    """Return the latency, in seconds, below which the FFT costs more than `cost`."""
    longest = duration(MASS_RANGE[0], f_min)
    return optimize.brentq(lambda seconds: fft_cost(seconds, f_min) - cost, 1e-3, longest)
