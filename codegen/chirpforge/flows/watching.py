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
                for kind, text in self._warnings(ended=False).items():
                    if text and kind not in self._said:
                        self._said.add(kind)
                        log.warning("so far, %s", text)

    def finish(self) -> None:
        for text in filter(None, self._warnings(ended=True).values()):
            log.warning("%s", text)

    def _warnings(self, *, ended: bool) -> dict[str, object]:
        """Of each kind: its text, or something false."""
        tally, whitener, name = self._engine.tally, self._blueprint.whitener, self._source.name
        settle = whitener.settle / whitener.sample_rate
        remedy = (
            "raise core.strain_scale" if self._blueprint.core.conditioning else "check its units"
        )
        return {
            "invalid": tally.invalid
            and f"{tally.invalid} samples of {name} are invalid. They count as zeros, as do the "
            f"{settle:.2f} s after each gap",
            "range": tally.beyond_range
            and f"{tally.beyond_range} of them overload the input: {remedy}",
            "gate": tally.gated
            and f"the gate turned {tally.gated / whitener.sample_rate:.2f} s into zeros, where the "
            f"whitened strain reached {whitener.gate.level:.3g} standard deviations. If that was "
            "no glitch, retune to this noise, or set core.gate = false",
            "dropped": tally.dropped
            and f"{tally.dropped} triggers found the queue full, and are lost",
            "short": ended
            and self.taken <= whitener.settle
            and f"{name} ends before the whitener has settled, which takes {settle:.2f} s",
            "saturated": tally.saturated
            and "the core or its input saturated, so the SNR is wrong in places",
            "noise": self._meter.warning(name, ended=ended),
        }
