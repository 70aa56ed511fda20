"""What every engine is asked for, and what it gives."""

from abc import ABC, abstractmethod
from collections.abc import Generator, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from chirpforge.arrays import Complexes, Integers, Reals
from chirpforge.design_record import Design
from chirpforge.errors import InputError
from chirpforge.fixed.conditioning import STRAIN_BITS
from chirpforge.fixed.core import Core
from chirpforge.fixed.triggering import chisq_frac_bits
from chirpforge.model.clustering import Candidate
from chirpforge.model.conditioner import FloatConditioner, input_words, strain_words

_MAX_VALUES = 2**19  # templates times samples in a block of output
_MAX_SAMPLES = 2**12


@dataclass(frozen=True)
class Job:
    design: Design
    folder: Path
    templates: Sequence[int]  # whose SNR is wanted
    searching: bool = False  # otherwise triggers may be left out
    peaks: bool = False  # whether the whole bank's loudest template is wanted, for each sample
    threads: int = 1
    clock_mhz: float | None = None


class Peaks(NamedTuple):
    """For each output sample."""

    snr: Complexes
    template: Integers


class Output(NamedTuple):
    snr: Complexes  # the job's templates, by samples
    peaks: Peaks | None
    triggers: Sequence[Candidate]


@dataclass
class StreamCounters:
    """What a stream gives besides its output. Counts are of input samples, but for `dropped`."""

    saturated: bool = False
    invalid: int = 0
    beyond_range: int = 0  # of the invalid ones, those that were too large for the input
    gated: int = 0
    overruns: int = 0
    dropped: int = 0
    trigger_delay_ms: float | None = None  # with a clock: the longest from a coalescence


class Engine(ABC):
    """Filters one stream."""

    _IN_FLOATS = False

    def __init__(self, job: Job) -> None:
        self._job, self._core = job, job.design.core
        self._rows = np.array(job.templates, np.int64)
        self._whitener = FloatConditioner(job.design.whitener)
        self._tally = StreamCounters()
        self.floor = 0.0  # peaks below this SNR may be given as zero

    @abstractmethod
    def outputs(self, strain: Iterable[Reals]) -> Generator[Output, None, None]:
        """In blocks of a bounded size, whatever the input's."""

    @property
    def counters(self) -> StreamCounters:
        return self._with_host(self._tally)

    def _with_host(self, own: StreamCounters) -> StreamCounters:
        host = self._whitener
        invalid, gated = own.invalid + host.invalid_samples, own.gated + host.gated_samples
        beyond = own.beyond_range + host.overloaded_samples
        return replace(own, invalid=invalid, gated=gated, beyond_range=beyond)

    @property
    def strain_limit(self) -> float:
        """Samples of this size or more are invalid."""
        if (conditioning := self._core.conditioning) and not self._IN_FLOATS:
            return ((1 << STRAIN_BITS - 1) - 1.5) * conditioning.strain_scale
        return self._whitener.limit

    @property
    def block_samples(self) -> int:
        """A power of two, so that blocks mostly line up with seconds and with each other."""
        fitting = min(max(_MAX_VALUES // max(1, self._held_series()), 1), _MAX_SAMPLES)
        return 1 << (fitting.bit_length() - 1)

    def _held_series(self) -> int:
        core = self._core
        return max(
            core.templates, core.chains * max(map(core.groups, range(core.rate_plan.levels)))
        )

    def _words(self, strain: Reals) -> Integers:
        """As the core takes them."""
        if not self._core.conditioning:
            words, clipped = input_words(self._whitener.process(strain), self._core)
            self._tally.saturated |= clipped > 0
            return words
        words, beyond = strain_words(strain, self._core)
        self._tally.beyond_range += beyond
        self._tally.invalid += beyond + int(np.count_nonzero(~np.isfinite(strain)))
        return words

    def _scaled(self, words: Candidate) -> Candidate:
        fraction = self._core.snr_frac_bits
        chisq = words.chisq * 2.0 ** -chisq_frac_bits(fraction)
        return replace(words, snr=words.snr * 2.0**-fraction, chisq=chisq)

    def _output(self, snr: Complexes, triggers: Sequence[Candidate]) -> Output:
        """From every template's SNR."""
        return Output(snr[self._rows], loudest(snr) if self._job.peaks else None, triggers)


class PushEngine(Engine):
    """One that answers each block before it takes the next."""

    _BLOCKS_AT_ONCE = 8

    @abstractmethod
    def push(self, strain: Reals) -> Output: ...

    def outputs(self, strain: Iterable[Reals]) -> Generator[Output, None, None]:
        most = self._BLOCKS_AT_ONCE * self.block_samples
        for block in strain:
            for at in range(0, len(block), most):
                yield self.push(block[at : at + most])


def loudest(snr: Complexes) -> Peaks:
    """Of equals, the first row."""
    rows = np.argmax(snr.real**2 + snr.imag**2, axis=0)
    return Peaks(snr[rows, np.arange(snr.shape[1])], rows)


def checked_templates(templates: Sequence[int] | None, core: Core) -> list[int]:
    """None stands for all."""
    if templates is None:
        return list(range(core.templates))
    numbers = np.asarray(templates)
    whole = numbers.ndim == 1 and numbers.size and numbers.dtype.kind in "iu"
    if not (whole and 0 <= numbers.min() <= numbers.max() < core.templates):
        last = core.templates - 1
        raise InputError(f"choose one or more of the build's templates, which are 0 to {last}")
    return [int(template) for template in templates]
