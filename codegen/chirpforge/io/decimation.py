"""Regroups a stream of samples into blocks, and lowers its sample rate."""

from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np
from scipy import signal

from chirpforge.arrays import Reals, true_runs

PASSBAND = 0.49  # The alias-free band ends at this fraction of the lower sample rate.
_ATTENUATION = 120  # dB


def reblocked(chunks: Iterable[Reals], size: int) -> Iterator[Reals]:
    """Yield the samples in blocks of `size`. Only the last block may be shorter."""
    for run in _multiples(chunks, size):
        yield from (run[first : first + size] for first in range(0, len(run), size))


def _multiples(chunks: Iterable[Reals], size: int) -> Iterator[Reals]:
    """Yield the samples as soon as they arrive, in multiples of `size`, and then any remainder."""
    held: list[Reals] = []
    count = 0
    for chunk in chunks:
        held.append(chunk)
        if (count := count + len(chunk)) >= size:
            joined, whole = np.concatenate(held), count - count % size
            yield joined[:whole]
            held, count = [joined[whole:]], count - whole
    if count:
        yield np.concatenate(held)


def decimated(chunks: Iterable[Reals], factor: int) -> Iterator[Reals]:
    """Low-pass filter the stream, and keep the first of every `factor` samples.

    An output is NaN if any of its `factor` inputs is. The filter is symmetric and centred, so it
    shifts no times. Each run of valid samples is mirrored at its ends, because raw strain is so
    loud at low frequencies that a step to zero would look like a glitch.
    """
    count, beta = signal.kaiserord(_ATTENUATION, 2 * (1 - 2 * PASSBAND) / factor)
    half_length = -(-count // (2 * factor)) * factor
    taps = signal.firwin(2 * half_length + 1, 1 / factor, window=("kaiser", beta))
    edge = np.full(half_length, np.nan)
    window = edge
    for block in _multiples(chain(chunks, [edge]), factor):
        window = np.concatenate([window[-2 * half_length :], block])
        output = np.full(len(window) // factor, np.nan)
        for start, stop in true_runs(np.isfinite(window)):
            first, end = -(-start // factor), stop // factor
            if first < end:
                run = np.pad(window[start:stop], half_length, "reflect", reflect_type="odd")
                filtered = signal.upfirdn(taps, run[first * factor - start :], down=factor)
                output[first:end] = filtered[2 * half_length // factor :][: end - first]
        yield output[half_length // factor : len(output) - half_length // factor]
