"""Test inputs for the core."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import fft

from chirpforge.arrays import Integers, Reals
from chirpforge.design.whitening.whitener import assumed_psd
from chirpforge.design_record import Design
from chirpforge.fixed.core import INVALID, Core
from chirpforge.fixed.scales import LOUDEST_SNR
from chirpforge.model.conditioner import input_words, strain_words

_SEED = 170817
_LEAD_IN_SECONDS = 16
_RINGS_ALIGN = 16  # after this many of the slowest level's samples, every ring is back at its start
_SLOW_SAMPLES = 24  # of the slowest level: enough to fill its decimator and interpolator
_LOW_THRESHOLD = 0.25  # so that noise, and filters that have only begun to fill, make triggers
_GLITCH = 300  # standard deviations of whitened noise
# What keeps the work in hand for a big bank:
_CASE_WORDS = 2**18  # of output, to which a case is shortened
_STALLED_WORDS = 2**14  # the same, for cases in which the bench wakes at every clock
_MAX_REFERENCES = 32  # templates that the float model works out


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
    threshold: float | None = None  # in place of the design's
    gating: bool = True
    input_gaps: bool = False
    back_pressure: bool = False
    reset_first: bool = False
    real_time: bool = False
    reloaded: bool = False  # runs on other tables, which the bench first writes over the bus

    def from_reset(self) -> "Case":
        """For a bench that cannot reach into the core. Cases that stall stay short."""
        stalls = self.input_gaps or self.back_pressure
        words = self.words if stalls else np.append(self.start.lead_in, self.words)
        return replace(self, words=words, start=Start(), noisy=False)


def noise_past(core: Core, generator: np.random.Generator) -> list[Integers]:
    """Delay memories as a long run of noise would leave them."""
    limit = 2 ** (core.widths.input_bits - 1)
    return [
        np.rint(generator.normal(0, 2 ** (rate.sample_frac_bits - level / 2), rate.depth))
        .clip(-limit, limit - 1)
        .astype(np.int64)
        for level, rate in enumerate(core.rates)
    ]


def loud_injection(design: Design, template: int, count: int) -> Reals:
    """The last `count` samples of the loudest signal that must fit, up to just past its peak."""
    after = _past_the_peak(design, count)
    return LOUDEST_SNR * design.target(template).whitened_signal(count, after).real


def referenced_templates(core: Core) -> Integers:
    """Those held to the float reference: all of a small bank, or an even spread of a big one."""
    spread = np.linspace(0, core.templates - 1, min(core.templates, _MAX_REFERENCES))
    return np.rint(spread).astype(np.int64)


def standard_cases(
    design: Design, field_bits: int, reload_settle: int, seconds: float | None
) -> Iterator[Case]:
    """`seconds` is the length of the noise, and `field_bits` the width of the input port."""
    core, source = design.core, _Source(design)
    period, decimation = 2 ** (core.rate_plan.levels - 1), 2**core.rate_plan.output_level
    lap = _RINGS_ALIGN << (core.rate_plan.levels - 1)
    short = max(48, 3 * period) + 1
    longest = max(short, _CASE_WORDS // core.templates * decimation)
    waits = 3 * max(design.bank.latency, _window_samples(design))
    count = min(longest, max(64, _SLOW_SAMPLES * period, waits))
    stalled = min(short, max(4, _STALLED_WORDS // core.templates) * decimation + 1)
    past, filling = noise_past(core, source.generator), _filling_samples(core)
    settle = core.conditioning.settle if core.conditioning else 0
    gate = core.conditioning.gate.predicted if core.conditioning else 0

    def aligned(length: float) -> int:
        return math.ceil(length / lap) * lap

    length = math.ceil(seconds * core.rate_plan.sample_rate) if seconds else 2 * count
    recovering = min(4 * longest, max(settle, gate) + count)
    lead = aligned(filling)
    lead_in, noise = np.split(source.words(lead + max(length, count, recovering, short)), [lead])
    steady = Start(past, lead_in)
    yield Case("noise", noise[:length], steady, threshold=_LOW_THRESHOLD)
    for template in sorted({0, core.templates - 1}):
        chirp = design.templates[template].duration_bound(design.detector.f_low)
        lead = aligned(
            max(filling, settle + min(chirp, _LEAD_IN_SECONDS) * core.rate_plan.sample_rate)
        )
        words = source.words(lead + count, template, _past_the_peak(design, count))
        yield Case(f"injection {template}", words[lead:], Start(past, words[:lead]))
    if core.conditioning:
        glitchy = source.with_glitch(noise[: min(recovering, gate + count)])
        yield Case("glitch", glitchy, steady, noisy=False, threshold=_LOW_THRESHOLD)
        overload = _overload(core, count, field_bits - 1)
        yield replace(overload, start=replace(overload.start, lead_in=lead_in), gating=False)
    else:
        impulse = np.zeros(count, np.int64)
        impulse[1] = 2 ** (core.widths.input_bits - 3)
        yield Case("impulse", impulse, noisy=False)
        yield _overload(core, count, field_bits)
    broken = noise[:recovering].copy()
    broken[[3, 4, 9]] = INVALID
    if core.conditioning:
        broken[[6, 11]] = 2**31 - 1, 1 - 2**31
    yield Case("invalid input", broken, steady, noisy=False, threshold=_LOW_THRESHOLD)
    yield Case("silence", np.zeros(short, np.int64), noisy=False)
    yield Case("input gaps", noise[:stalled], steady, input_gaps=True)
    yield Case("back-pressure", noise[:stalled], steady, back_pressure=True)
    yield Case(
        "gaps and back-pressure", noise[:stalled], steady, input_gaps=True, back_pressure=True
    )
    # Loud, and long enough for the output to move, since the delay memories start empty here.
    chains = map(design.bank.chain_for, referenced_templates(core).tolist())
    moving = settle + 32 + int(min(np.min((chain.delay + 16) << chain.level) for chain in chains))
    loudness = 2 if core.conditioning else 8
    words = source.words(max(short, min(longest, moving)), loudness=loudness)
    yield Case("reset in mid-stream", words, noisy=False, reset_first=True)
    yield Case("real time", noise[:short], steady, threshold=_LOW_THRESHOLD, real_time=True)
    words = source.words(min(longest, count + min(reload_settle, moving + 4 * count)))
    yield Case("reload", words, noisy=False, threshold=_LOW_THRESHOLD, reloaded=True)


class _Source:
    """Makes words of the kind that the core takes."""

    def __init__(self, design: Design) -> None:
        self._design, self._core = design, design.core
        self.generator = np.random.default_rng(_SEED)

    def words(
        self, count: int, template: int | None = None, after: int = 0, loudness: float = 1
    ) -> Integers:
        """Noise, and any template at the loudest SNR, coalescing `after` samples from the end."""
        noise, signal = self.generator.normal(0, loudness, count), np.zeros(count)
        if template is not None:
            target = self._design.target(template)
            form = target.strain_signal if self._core.conditioning else target.whitened_signal
            signal = LOUDEST_SNR * form(count, after).real
        if not self._core.conditioning:
            return input_words(noise + signal, self._core)[0]
        detector = self._design.detector
        psd = assumed_psd(detector, fft.rfftfreq(count, 1 / detector.sample_rate))
        coloured = fft.irfft(fft.rfft(noise) * np.sqrt(psd * detector.sample_rate / 2), count)
        return strain_words(coloured + signal, self._core)[0]

    def with_glitch(self, words: Integers) -> Integers:
        assert self._core.conditioning
        unit = 1 / (self._design.whitener.taps[0] * self._core.conditioning.strain_scale)
        spike = _GLITCH * unit * np.exp(-(((np.arange(len(words)) - 12) / 2) ** 2))
        return np.asarray(np.clip(words + spike, -(2**30), 2**30), np.int64)


def _window_samples(design: Design) -> int:
    return design.core.triggering.window << design.core.rate_plan.output_level


def _past_the_peak(design: Design, count: int) -> int:
    """Samples from coalescence to the end of an injection, by which it has made its trigger."""
    spare = min(count // 8, design.detector.sample_rate // 16)
    return design.bank.latency + min(_window_samples(design), count // 2) + spare


def _filling_samples(core: Core) -> int:
    """After this many input samples, every stored sum comes from filters that were running."""
    depths = map(core.group_depths, range(core.rate_plan.levels))
    stored = max(int(own.max(initial=0)) << level for level, own in enumerate(depths))
    words = core.conditioning
    return core.rate_plan.interpolator_memory + stored + (words.settle if words else 0)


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
