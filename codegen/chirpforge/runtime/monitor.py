"""Warning of what a run's strain does to the core."""

from collections.abc import Iterable, Iterator

from chirpforge.arrays import Reals
from chirpforge.design_record import Design
from chirpforge.engines.base import Engine
from chirpforge.errors import InputError
from chirpforge.io.strain import Strain
from chirpforge.model.live_time import LiveTime
from chirpforge.progress import log
from chirpforge.runtime.noise_meter import NoiseMeter

_LIVE_SECONDS = 20


class Watch:
    """Warns at the end, with totals. A live stream may never end, so it is warned early too."""

    def __init__(self, design: Design, source: Strain, engine: Engine) -> None:
        self._design, self._source, self._engine = design, source, engine
        self._meter = NoiseMeter(design)
        self._said: set[str] = set()
        whitener = design.whitener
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
            overloaded = self._engine.counters.beyond_range
            raise InputError(f"{text}. {self._overload('samples')}" if overloaded else text)

    def _overload(self, noun: str) -> str:
        remedy = "check its units"
        if self._design.core.conditioning:
            remedy += ", or raise core.strain_scale"
        return f"{self._engine.counters.beyond_range} {noun} overload the input: {remedy}"

    def finish(self) -> None:
        for _, text in self._warnings(ended=True):
            log.warning("%s", text)

    def _warnings(self, *, ended: bool) -> Iterator[tuple[str, str]]:
        """The kind and the text of each."""
        counters, whitener, name = self._engine.counters, self._design.whitener, self._source.name
        if counters.invalid:
            effect = f"They count as zeros, as do the {self._settle} after each gap"
            yield "invalid", f"{counters.invalid} samples of {name} are invalid. {effect}"
        if counters.beyond_range:
            yield "range", self._overload("of them")
        if counters.gated:
            text = (
                f"the gate turned {counters.gated / whitener.sample_rate:.2f} s into zeros, where "
                f"the whitened strain reached {whitener.gate.level:.3g} standard deviations. If "
                "that was no glitch, retune to this noise, or set core.gate = false"
            )
            if 2 * counters.gated > self.live.samples:
                text = f"little of {name} was searched, since {text}"
            yield "gate", text
        if counters.dropped:
            yield "dropped", f"{counters.dropped} triggers found the queue full, and are lost"
        if counters.saturated:
            yield "saturated", "the core or its input saturated, so the SNR is wrong in places"
        if mismatch := self._meter.warning(name, ended=ended):
            yield "noise", mismatch
