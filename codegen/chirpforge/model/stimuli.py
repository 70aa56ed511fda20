"""Test inputs for the core, with what the two models make of them."""

import copy
import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from chirpforge.arrays import Complexes, Integers, Reals
from chirpforge.blueprint import Blueprint
from chirpforge.fixed.core import Core
from chirpforge.fixed.error import error_budget
from chirpforge.fixed.quantise import LOUDEST_SNR
from chirpforge.model.conditioner import input_words
from chirpforge.model.integer import IntegerModel, Memories
from chirpforge.model.reference import FloatModel

_SEED = 170817
_LEAD_IN_SECONDS = 16
_RINGS_ALIGN = 16  # after this many of the slowest level's samples, every ring is back at its start
_SLOW_SAMPLES = (
    24  # of the slowest level, to fill its decimator and interpolator with some to spare
)


@dataclass(frozen=True)
class Case:
    """The core starts with any `past` in its delay memories, and as if `lead_in` had then run."""

    name: str
    words: Integers
    past: list[Integers] = field(default_factory=list)
    lead_in: Integers = field(default_factory=lambda: np.zeros(0, np.int64))
    noisy: bool = True
    input_gaps: bool = False
    back_pressure: bool = False
    reset_first: bool = False


@dataclass(frozen=True)
class Answer:
    start: Memories | None  # None for a core that has just been reset
    words: Integers  # (samples, templates, 2)
    saturates: bool
    reference: Complexes  # (samples, templates)
    bounds: Reals


def noise_past(core: Core, generator: np.random.Generator) -> list[Integers]:
    """Delay memories as a long run of noise would leave them."""
    limit = 2 ** (core.widths.input_bits - 1)
    return [
        np.rint(generator.normal(0, 2 ** (rate.sample_fraction - level / 2), rate.depth))
        .clip(-limit, limit - 1)
        .astype(np.int64)
        for level, rate in enumerate(core.rates)
    ]


def past_values(core: Core, past: list[Integers]) -> list[Reals]:
    return [
        np.ldexp(words.astype(np.float64), -rate.sample_fraction)
        for words, rate in zip(past, core.rates, strict=False)
    ]


def loud_injection(blueprint: Blueprint, template: int, count: int) -> Reals:
    """The last `count` samples of the loudest signal that must fit, up to just past its peak."""
    after = blueprint.bank.latency + min(count // 8, blueprint.detector.sample_rate // 16)
    return LOUDEST_SNR * blueprint.target(template).whitened_signal(count, after).real


def standard_cases(blueprint: Blueprint, field_bits: int, seconds: float | None) -> Iterator[Case]:
    """`seconds` is the length of the noise, and `field_bits` the width of the input port."""
    core, generator = blueprint.core, np.random.default_rng(_SEED)
    period = 2 ** (core.ladder.levels - 1)
    count = max(64, _SLOW_SAMPLES * period, 3 * blueprint.bank.latency)
    short = max(48, 3 * period) + 1
    past = noise_past(core, generator)

    def noise(length: int, signal: Reals | float = 0.0) -> Integers:
        return input_words(generator.normal(size=length) + signal, core)[0]

    yield Case(
        "noise", noise(math.ceil(seconds * core.ladder.sample_rate) if seconds else 2 * count), past
    )
    for template in sorted({0, core.templates - 1}):
        chirp = blueprint.templates[template].duration_bound(blueprint.detector.f_low)
        lead = min(chirp, _LEAD_IN_SECONDS) * core.ladder.sample_rate
        lead = math.ceil(lead / (_RINGS_ALIGN * period)) * _RINGS_ALIGN * period
        words = noise(lead + count, loud_injection(blueprint, template, lead + count))
        yield Case(f"injection {template}", words[lead:], past, words[:lead])
    impulse = np.zeros(count, np.int64)
    impulse[1] = 2 ** (core.widths.input_bits - 3)
    yield Case("impulse", impulse, noisy=False)
    yield _overload(core, count, field_bits)
    yield Case("silence", np.zeros(short, np.int64), noisy=False)
    yield Case("input gaps", noise(short), past, input_gaps=True)
    yield Case("back-pressure", noise(short), past, back_pressure=True)
    yield Case("gaps and back-pressure", noise(short), past, input_gaps=True, back_pressure=True)
    # Loud, and long enough for the output to move, since the delay memories start empty here.
    first = min(np.min((chain.delay + 16) << chain.level) for chain in blueprint.bank.chains)
    length = max(short, int(first) + 32)
    words = noise(length, generator.normal(0, 8, length))
    yield Case("reset in mid-stream", words, noisy=False, reset_first=True)


def _overload(core: Core, count: int, field_bits: int) -> Case:
    """Full-scale square waves at the filters' own frequencies, which is the worst for them."""

    def square(radians: Reals, bits: int) -> Integers:
        limit = 1 << (bits - 1)
        return np.where(np.cos(radians) < 0, -limit, limit - 1).astype(np.int64)

    chain = core.rounded.chains[0]
    turn = np.angle(chain.pole) / 2.0**chain.level  # for each input sample
    earliest = np.argmin(chain.delay << chain.level)
    past = []
    for rate in core.rates:
        middle = rate.pole[len(rate) // 2] if len(rate) else (1, 0)
        radians = math.atan2(middle[1], middle[0]) * np.arange(rate.depth, dtype=np.float64)
        past.append(square(radians, core.widths.input_bits))
    return Case(
        "overload", square(turn[earliest] * np.arange(count), field_bits), past, noisy=False
    )


def answer(blueprint: Blueprint, case: Case) -> Answer:
    core = blueprint.core
    model = IntegerModel(core, case.past)
    model.process(case.lead_in)
    start = copy.deepcopy(model.memories()) if case.past else None
    model.overflows = 0  # the core's flag starts clear
    words = model.process(case.words)
    everything = np.concatenate([case.lead_in, case.words])
    samples = np.ldexp(everything.astype(np.float64), -core.input_fraction)
    past = past_values(core, case.past)
    reference = FloatModel(blueprint.bank, past).process(samples)[:, -len(words) :]
    energy = float(np.sum(samples**2))
    if case.noisy:  # whatever is not noise shows as excess power, or as a peak of SNR
        signal = math.sqrt(max(0.0, energy - len(samples))) + float(np.abs(reference).max())
    else:
        signal = math.sqrt(energy + sum(np.sum(v**2) * 2**level for level, v in enumerate(past)))
    bounds = [
        error_budget(blueprint.bank, core, template).bound(signal, noisy=case.noisy)
        for template in range(core.templates)
    ]
    return Answer(start, words, model.overflows > 0, reference.T, np.array(bounds))
