"""The paper's cost model, in MFLOPS. It counts no resampling.

Each octave runs at four times its upper edge, whether or not its filters can wait for that rate.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from chirpforge.arrays import Integers, Reals
from chirpforge.design.rates import SAMPLES_PER_CYCLE
from chirpforge.reproduction.published import F_MAX, FFT_SAMPLE_RATE, MASS, MASS_RANGE
from chirpforge.reproduction.setting import duration

PER_IIR_UPDATE = 12e-6
_PER_FIR_TAP = 4e-6
_PER_GROUP = 8e-6
_PER_FFT_POINT = 4e-6  # times log2 of the length


@dataclass(frozen=True)
class Octaves:
    """One template's filters in each octave, from the lowest."""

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
    """For the part of the chirp from `f_min` up."""
    bounds = 2.0 ** np.arange(math.floor(math.log2(f_min)), math.ceil(math.log2(F_MAX)) + 1)
    rate, within = SAMPLES_PER_CYCLE * bounds[1:], np.clip(bounds, f_min, F_MAX)
    seconds = -np.diff([duration(MASS, frequency) for frequency in within])
    # The first filters sit at f_min itself, to within a bin of the target's grid.
    counts, _ = np.histogram(filter_frequencies, np.maximum(bounds, f_min * (1 - 1e-6)))
    return Octaves(rate, rate * seconds, counts)


def recombination_cost(edges: Reals) -> float:
    """Of one template. Each group runs at the rate of the octave that holds its upper edge."""
    tops = 2 ** np.ceil(np.log2([*edges, F_MAX]))
    return float(_PER_GROUP * SAMPLES_PER_CYCLE * tops.sum())


def fir_law(f_min: float) -> float:
    """The FIR cost, up to a factor."""
    return float(f_min ** (-2 / 3))


def iir_law(f_min: float) -> float:
    """The IIR cost, up to a factor."""
    return float(F_MAX ** (1 / 6) - f_min ** (1 / 6))


def single_rate_cost(filters: int) -> float:
    return PER_IIR_UPDATE * FFT_SAMPLE_RATE * filters


def fft_cost(latency: float, f_min: float) -> float:
    """For transforms that overlap by the bank's longest chirp, one every `latency` seconds."""
    points = FFT_SAMPLE_RATE * (duration(MASS_RANGE[0], f_min) + latency)
    return _PER_FFT_POINT * points * math.log2(points) / latency


def break_even_latency(cost: float, f_min: float) -> float:
    """The latency, in seconds, below which the FFT costs more than `cost`."""
    longest = duration(MASS_RANGE[0], f_min)
    return optimize.brentq(lambda seconds: fft_cost(seconds, f_min) - cost, 1e-3, longest)
