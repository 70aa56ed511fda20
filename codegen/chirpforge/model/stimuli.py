"""Test inputs for the core, with what the two models make of them."""

import copy
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from chirpforge.arrays import Complexes, Integers, Reals
from chirpforge.blueprint import Blueprint
from chirpforge.design.bank import FilterBank, Recombination, Terms
from chirpforge.fixed.core import Core
from chirpforge.fixed.error import error_budget
from chirpforge.fixed.scales import LOUDEST_SNR
from chirpforge.model.conditioner import input_words
from chirpforge.model.integer import IntegerModel, Memories
from chirpforge.model.reference import FloatModel

_SEED = 170817
_LEAD_IN_SECONDS = 16
_RINGS_ALIGN = 16  # after this many of the slowest level's samples, every ring is back at its start
_SLOW_SAMPLES = 24  # of the slowest level: enough to fill its decimator and interpolator
# What keeps the work in hand for a big bank:
_CASE_WORDS = 2**18  # of output, to which a case is shortened
_STALLED_WORDS = 2**14  # the same, for cases in which the bench wakes at every clock
_MOST_REFERENCES = 32  # templates that the float model works out
_FLOAT_BLOCK = 2**15  # samples of lead-in that it takes at once


@dataclass(frozen=True, eq=False)
class Start:
    """The core has any `past` in its delay memories, and is as if `lead_in` had then run."""

    past: list[Integers] = field(default_factory=list)
    lead_in: Integers = field(default_factory=lambda: np.zeros(0, np.int64))


@dataclass(frozen=True)
class Case:
    name: str
    words: Integers
    start: Start = field(default_factory=Start)
    noisy: bool = True
    input_gaps: bool = False
    back_pressure: bool = False
    reset_first: bool = False
    real_time: bool = False


@dataclass(frozen=True)
class Answer:
    start: Memories | None  # None for a core that has just been reset
    words: Integers  # (samples, templates, 2)
    saturates: bool
    reference: Complexes  # (samples, referenced templates)
    bounds: Reals  # one for each referenced template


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
    period, decimation = 2 ** (core.ladder.levels - 1), 2**core.ladder.output_level
    lap = _RINGS_ALIGN << (core.ladder.levels - 1)
    short = max(48, 3 * period) + 1
    longest = max(short, _CASE_WORDS // core.templates * decimation)
    count = min(longest, max(64, _SLOW_SAMPLES * period, 3 * blueprint.bank.latency))
    stalled = min(short, max(4, _STALLED_WORDS // core.templates) * decimation + 1)
    past, filling = noise_past(core, generator), _filling_samples(core)

    def noise(length: int, signal: Reals | float = 0.0) -> Integers:
        return input_words(generator.normal(size=length) + signal, core)[0]

    def aligned(length: float) -> int:
        return math.ceil(length / lap) * lap

    steady = Start(past, noise(aligned(filling)))
    length = math.ceil(seconds * core.ladder.sample_rate) if seconds else 2 * count
    yield Case("noise", noise(length), steady)
    for template in sorted({0, core.templates - 1}):
        chirp = blueprint.templates[template].duration_bound(blueprint.detector.f_low)
        lead = aligned(max(filling, min(chirp, _LEAD_IN_SECONDS) * core.ladder.sample_rate))
        words = noise(lead + count, loud_injection(blueprint, template, lead + count))
        yield Case(f"injection {template}", words[lead:], Start(past, words[:lead]))
    impulse = np.zeros(count, np.int64)
    impulse[1] = 2 ** (core.widths.input_bits - 3)
    yield Case("impulse", impulse, noisy=False)
    yield _overload(core, count, field_bits)
    yield Case("silence", np.zeros(short, np.int64), noisy=False)
    yield Case("input gaps", noise(stalled), steady, input_gaps=True)
    yield Case("back-pressure", noise(stalled), steady, back_pressure=True)
    yield Case(
        "gaps and back-pressure", noise(stalled), steady, input_gaps=True, back_pressure=True
    )
    # Loud, and long enough for the output to move, since the delay memories start empty here.
    chains = map(blueprint.bank.chain_for, referenced_templates(core).tolist())
    first = min(np.min((chain.delay + 16) << chain.level) for chain in chains)
    length = max(short, min(longest, int(first) + 32))
    words = noise(length, generator.normal(0, 8, length))
    yield Case("reset in mid-stream", words, noisy=False, reset_first=True)
    yield Case("real time", noise(short), steady, real_time=True)


def _filling_samples(core: Core) -> int:
    """After this many input samples, every stored sum comes from filters that were running."""
    if not core.recombiner:
        return 0
    shifts = [int(terms.shift.max(initial=0)) for terms in core.recombiner.terms]
    return core.ladder.interpolator_memory + max(n << level for level, n in enumerate(shifts))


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
    words = square(turn[earliest] * np.arange(count), field_bits)
    return Case("overload", words, Start(past), noisy=False)


def referenced_templates(core: Core) -> Integers:
    """Those held to the float reference: all of a small bank, or an even spread of a big one."""
    spread = np.linspace(0, core.templates - 1, min(core.templates, _MOST_REFERENCES))
    return np.rint(spread).astype(np.int64)


class Examiner:
    """Runs both models on cases. Cases that share a start share the work of its lead-in."""

    def __init__(self, blueprint: Blueprint) -> None:
        self._core = core = blueprint.core
        templates = referenced_templates(core)
        self._bank = _part_of(blueprint.bank, templates)
        self._budgets = [error_budget(blueprint.bank, core, t) for t in templates.tolist()]
        self._started: dict[Start, tuple[IntegerModel, FloatModel]] = {}

    def answer(self, case: Case) -> Answer:
        core, start = self._core, case.start
        if start not in self._started:
            self._started[start] = self._models_after(start)
        model, float_model = copy.deepcopy(self._started[start])
        memories = self._started[start][0].memories() if start.past else None
        model.overflows = 0  # the core's flag starts clear
        words = model.process(case.words)
        reference = float_model.process(self._values(case.words))
        samples = self._values(np.concatenate([start.lead_in, case.words]))
        energy = float(np.sum(samples**2))
        if case.noisy:  # whatever is not noise shows as excess power, or as a peak of SNR
            signal = math.sqrt(max(0.0, energy - len(samples))) + float(np.abs(reference).max())
        else:
            past = past_values(core, start.past)
            signal = math.sqrt(energy + sum(np.sum(v**2) * 2**k for k, v in enumerate(past)))
        bounds = np.array([budget.bound(signal, noisy=case.noisy) for budget in self._budgets])
        return Answer(memories, words, model.overflows > 0, reference.T, bounds)

    def _models_after(self, start: Start) -> tuple[IntegerModel, FloatModel]:
        model = IntegerModel(self._core, start.past)
        model.advance(start.lead_in)
        float_model = FloatModel(self._bank, past_values(self._core, start.past))
        for first in range(0, len(start.lead_in), _FLOAT_BLOCK):
            float_model.advance(self._values(start.lead_in[first : first + _FLOAT_BLOCK]))
        return model, float_model

    def _values(self, words: Integers) -> Reals:
        return np.ldexp(words.astype(np.float64), -self._core.input_fraction)


def _part_of(bank: FilterBank, templates: Integers) -> FilterBank:
    """A bank of these templates alone, which must be in ascending order."""
    used, chain = np.unique([bank.chain_number(t) for t in templates], return_inverse=True)
    part = replace(bank, chains=tuple(bank.chains[number] for number in used))
    if not bank.recombination:
        return part
    terms = (Terms(t.shift[templates], t.weight[templates]) for t in bank.recombination.terms)
    return replace(part, recombination=Recombination(chain, tuple(terms)))
