"""Cutting a stream of samples into other blocks, and lowering its rate."""

from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np
from scipy import signal

from chirpforge.arrays import Reals, true_runs

PASSBAND = 0.49  # of the lower rate. Nothing aliases into it.
_ATTENUATION = 120  # dB


def reblocked(chunks: Iterable[Reals], size: int) -> Iterator[Reals]:
    """Only the last block may be shorter."""
    for run in _multiples(chunks, size):
        yield from (run[first : first + size] for first in range(0, len(run), size))


def _multiples(chunks: Iterable[Reals], size: int) -> Iterator[Reals]:
    """As many whole `size`s as have come, at once, and at last the rest."""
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
    """One sample for each whole `factor`, at the time of their first, or NaN if any of them is.

    The filter is symmetric, so it delays nothing. Each run of valid samples is mirrored at its
    ends: raw strain is so loud at low frequencies that a step to zero would be a glitch.
    """
    count, beta = signal.kaiserord(_ATTENUATION, 2 * (1 - 2 * PASSBAND) / factor)
    reach = -(-count // (2 * factor)) * factor
    taps = signal.firwin(2 * reach + 1, 1 / factor, window=("kaiser", beta))
    edge = np.full(reach, np.nan)
    window = edge
    for block in _multiples(chain(chunks, [edge]), factor):
        window = np.concatenate([window[-2 * reach :], block])
        output = np.full(len(window) // factor, np.nan)
        for start, stop in true_runs(np.isfinite(window)):
            first, end = -(-start // factor), stop // factor
            if first < end:
                run = np.pad(window[start:stop], reach, "reflect", reflect_type="odd")
                filtered = signal.upfirdn(taps, run[first * factor - start :], down=factor)
                output[first:end] = filtered[2 * reach // factor :][: end - first]
        yield output[reach // factor : len(output) - reach // factor]
