"""Lowers a stream's sample rate by a ratio of whole numbers, as its samples arrive."""

from collections.abc import Iterable, Iterator
from fractions import Fraction

import numpy as np
from scipy import signal

from chirpforge.arrays import Reals, true_runs
from chirpforge.errors import InputError

PASSBAND = 0.49  # The alias-free band ends at this fraction of the lower sample rate.
MAX_RATIO_TERM = 2**14  # The filter has about 400 taps for each unit of the ratio's larger term.
_ATTENUATION = 120  # dB


def resampled(chunks: Iterable[Reals], ratio: Fraction) -> Iterator[Reals]:
    """Yield the stream at `ratio` times its sample rate. The ratio must not exceed 1.

    The first output stands for the same instant as the first input. The filter is symmetric, and
    each output waits for the inputs under its later half, so no time is shifted. An output is NaN
    if any input that overlaps its period is.
    """
    if ratio == 1:
        yield from chunks
        return
    resampler = _Resampler(ratio)
    try:
        yield from map(resampler.push, chunks)
    except InputError:  # The strain before the damage is still good.
        yield resampler.finish()
        raise
    yield resampler.finish()


class _Resampler:
    """A polyphase filter. Sample numbers count from the start of the stream."""

    def __init__(self, ratio: Fraction) -> None:
        self._up, self._down = up, down = ratio.numerator, ratio.denominator
        count, beta = signal.kaiserord(_ATTENUATION, 2 * (1 - 2 * PASSBAND) / down)
        self._delay = -(-count // (2 * down))  # in output samples
        half_length = self._delay * down
        self._taps = up * signal.firwin(2 * half_length + 1, 1 / down, window=("kaiser", beta))
        self._reach = -(-half_length // up)  # the inputs that an output needs on each side
        self._inputs = np.zeros(0)  # the latest inputs, as far back as any output still needs
        self._received = self._sent = 0

    def push(self, samples: Reals) -> Reals:
        """Take the next inputs, and return every output that needs no later one."""
        self._inputs = np.concatenate([self._inputs, samples])
        self._received += len(samples)
        return self._outputs_until(self._first_output_from(self._received) - self._delay)

    def finish(self) -> Reals:
        """Return the remaining outputs. One whose period is incomplete is dropped."""
        return self._outputs_until(self._received * self._up // self._down)

    def _first_output_from(self, sample: int) -> int:
        return -(-sample * self._up // self._down)

    def _outputs_until(self, stop: int) -> Reals:
        if stop <= self._sent:
            return np.zeros(0)
        outputs, oldest = np.full(stop - self._sent, np.nan), self._received - len(self._inputs)
        for begin, end in true_runs(np.isfinite(self._inputs)).tolist():
            first = max(self._first_output_from(oldest + begin), self._sent)
            last = min((oldest + end) * self._up // self._down, stop)
            if first < last:
                filtered = self._filtered(self._inputs[begin:end], oldest + begin, first)
                outputs[first - self._sent : last - self._sent] = filtered[: last - first]
        self._sent = stop
        needed = stop * self._down // self._up - self._reach - 1
        self._inputs = self._inputs[max(needed - oldest, 0) :]
        return outputs

    def _filtered(self, run: Reals, begin: int, first: int) -> Reals:
        """Return the outputs from number `first`, for valid inputs that start at number `begin`.

        The run is mirrored at its ends, because raw strain is so loud at low frequencies that a
        step to zero would look like a glitch.
        """
        mirrored = np.pad(run, self._reach, "reflect", reflect_type="odd")
        # Inputs and outputs coincide at multiples of `down`, so the filter must start at one.
        periods, offset = divmod(begin - self._reach, self._down)
        outputs = signal.upfirdn(self._taps, np.pad(mirrored, (offset, 0)), self._up, self._down)
        wanted: Reals = outputs[first - periods * self._up + self._delay :]
        return wanted
