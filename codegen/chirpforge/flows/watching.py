"""Warning of what a run's strain does to the core."""

from collections.abc import Iterable, Iterator

from chirpforge.arrays import Reals
from chirpforge.blueprint import Blueprint
from chirpforge.engines.base import Engine
from chirpforge.errors import InputError
from chirpforge.flows.noise_level import NoiseMeter
from chirpforge.io.strain import Strain
from chirpforge.model.live_time import LiveTime
from chirpforge.progress import log

_LIVE_SECONDS = 20


class Watch:
    """Warns at the end, with totals. A live stream may never end, so it is warned early too."""

    def __init__(self, blueprint: Blueprint, source: Strain, engine: Engine) -> None:
        self._blueprint, self._source, self._engine = blueprint, source, engine
        self._meter = NoiseMeter(blueprint)
        self._said: set[str] = set()
        whitener = blueprint.whitener
        self._settle = f"{whitener.settle / whitener.sample_rate:.2f} s"
        self.live = LiveTime(engine.strain_limit, whitener.settle)

    def blocks(self, blocks: Iterable[Reals]) -> Iterator[Reals]:
        """The same blocks."""
        period = _LIVE_SECONDS * self._source.sample_rate
        for block in self._meter.watching(blocks):
            self.live.add(block)
            yield block
            if not self._source.length and self.live.samples % period < len(block):
                for kind, text in self._warnings(ended=False):
                    if kind not in self._said:
                        self._said.add(kind)
                        log.warning("so far, %s", text)

    def require_live_time(self) -> None:
        if not self.live.stretches:
            text = (
                f"none of {self._source.name} reached the filters, since the whitener first needs "
                f"{self._settle} of valid strain to settle"
            )
            overloaded = self._engine.tally.beyond_range
            raise InputError(f"{text}. {self._overload('samples')}" if overloaded else text)

    def _overload(self, noun: str) -> str:
        remedy = "check its units"
        if self._blueprint.core.conditioning:
            remedy += ", or raise core.strain_scale"
        return f"{self._engine.tally.beyond_range} {noun} overload the input: {remedy}"

    def finish(self) -> None:
        for _, text in self._warnings(ended=True):
            log.warning("%s", text)

    def _warnings(self, *, ended: bool) -> Iterator[tuple[str, str]]:
        """The kind and the text of each."""
        tally, whitener, name = self._engine.tally, self._blueprint.whitener, self._source.name
        if tally.invalid:
            effect = f"They count as zeros, as do the {self._settle} after each gap"
            yield "invalid", f"{tally.invalid} samples of {name} are invalid. {effect}"
        if tally.beyond_range:
            yield "range", self._overload("of them")
        if tally.gated:
            text = (
                f"the gate turned {tally.gated / whitener.sample_rate:.2f} s into zeros, where the "
                f"whitened strain reached {whitener.gate.level:.3g} standard deviations. If that "
                "was no glitch, retune to this noise, or set core.gate = false"
            )
            if 2 * tally.gated > self.live.samples:
                text = f"little of {name} was searched, since {text}"
            yield "gate", text
        if tally.dropped:
            yield "dropped", f"{tally.dropped} triggers found the queue full, and are lost"
        if tally.saturated:
            yield "saturated", "the core or its input saturated, so the SNR is wrong in places"
        if mismatch := self._meter.warning(name, ended=ended):
            yield "noise", mismatch
