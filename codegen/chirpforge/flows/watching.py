"""Warning of what a run's strain does to the core."""

from collections.abc import Iterable, Iterator

from chirpforge.arrays import Reals
from chirpforge.blueprint import Blueprint
from chirpforge.engines.base import Engine
from chirpforge.flows.noise_level import NoiseMeter
from chirpforge.io.strain import Strain
from chirpforge.progress import log

_LIVE_SECONDS = 20


class Watch:
    """Warns at the end, with totals. A live stream may never end, so it is warned early too."""

    def __init__(self, blueprint: Blueprint, source: Strain, engine: Engine) -> None:
        self._blueprint, self._source, self._engine = blueprint, source, engine
        self._meter = NoiseMeter(blueprint)
        self._said: set[str] = set()
        self.taken = 0  # input samples

    def blocks(self, blocks: Iterable[Reals]) -> Iterator[Reals]:
        """The same blocks."""
        period = _LIVE_SECONDS * self._source.sample_rate
        for block in self._meter.watching(blocks):
            self.taken += len(block)
            yield block
            if not self._source.length and self.taken % period < len(block):
                for kind, text in self._warnings(ended=False):
                    if kind not in self._said:
                        self._said.add(kind)
                        log.warning("so far, %s", text)

    def finish(self) -> None:
        for _, text in self._warnings(ended=True):
            log.warning("%s", text)

    def _warnings(self, *, ended: bool) -> Iterator[tuple[str, str]]:
        """The kind and the text of each."""
        tally, whitener, name = self._engine.tally, self._blueprint.whitener, self._source.name
        settle = f"{whitener.settle / whitener.sample_rate:.2f} s"
        if tally.invalid:
            effect = f"They count as zeros, as do the {settle} after each gap"
            yield "invalid", f"{tally.invalid} samples of {name} are invalid. {effect}"
        if tally.beyond_range:
            in_core = self._blueprint.core.conditioning
            remedy = "raise core.strain_scale" if in_core else "check its units"
            yield "range", f"{tally.beyond_range} of them overload the input: {remedy}"
        if tally.gated:
            text = (
                f"the gate turned {tally.gated / whitener.sample_rate:.2f} s into zeros, where the "
                f"whitened strain reached {whitener.gate.level:.3g} standard deviations. If that "
                "was no glitch, retune to this noise, or set core.gate = false"
            )
            yield "gate", text
        if tally.dropped:
            yield "dropped", f"{tally.dropped} triggers found the queue full, and are lost"
        if ended and self.taken <= whitener.settle:
            yield "short", f"{name} ends before the whitener has settled, which takes {settle}"
        if tally.saturated:
            yield "saturated", "the core or its input saturated, so the SNR is wrong in places"
        if mismatch := self._meter.warning(name, ended=ended):
            yield "noise", mismatch
