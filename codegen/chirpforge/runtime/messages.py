"""The wording of what the monitor reports."""

from collections.abc import Iterator
from dataclasses import dataclass

from chirpforge.design.whitening.whitener import Whitener
from chirpforge.engines.base import StreamCounters

_ABSURD_POWER_RATIO = 1e6  # Noise this far from the design's is probably in the wrong units.


@dataclass(frozen=True)
class Messages:
    strain_name: str
    whitener: Whitener
    core_takes_strain: bool  # Otherwise the host whitens the strain for the core.

    def warnings(
        self, counters: StreamCounters, samples: int, noise_power: float | None
    ) -> Iterator[tuple[str, str]]:
        """Yield the kind and the text of each warning that is due after this many samples."""
        if counters.invalid:
            effect = f"They count as zeros, as do the {self._settling_time} after each gap"
            text = f"{counters.invalid} samples of {self.strain_name} are invalid. {effect}"
            yield "invalid", text
        if counters.beyond_range:
            yield "range", self._overload(f"{counters.beyond_range} of them")
        if counters.gated:
            yield "gate", self._gating(counters.gated, samples)
        if counters.dropped:
            yield "dropped", f"{counters.dropped} triggers found the queue full, and are lost"
        if counters.saturated:
            yield "saturated", "the core or its input saturated, so the SNR is wrong in places"
        if noise_power is not None:
            yield "noise", self._noise(noise_power)

    def nothing_searched(self, counters: StreamCounters) -> str:
        text = (
            f"none of {self.strain_name} reached the filters, since the whitener first needs "
            f"{self._settling_time} of valid strain to settle"
        )
        if counters.beyond_range:
            text += ". " + self._overload(f"{counters.beyond_range} samples")
        return text

    @property
    def _settling_time(self) -> str:
        return f"{self.whitener.settle / self.whitener.sample_rate:.2f} s"

    def _overload(self, subject: str) -> str:
        remedy = "check its units" + ", or raise core.strain_scale" * self.core_takes_strain
        return f"{subject} overload the input: {remedy}"

    def _gating(self, gated: int, samples: int) -> str:
        text = (
            f"the gate turned {gated / self.whitener.sample_rate:.2f} s into zeros, where the "
            f"whitened strain reached {self.whitener.gate.level:.3g} standard deviations. If "
            "that was no glitch, retune to this noise, or set core.gate = false"
        )
        if 2 * gated > samples:
            text = f"little of {self.strain_name} was searched, since {text}"
        return text

    def _noise(self, power: float) -> str:
        remedy = "To suit the core to this noise, use `chirpforge retune DIR --strain FILE`"
        if not 1 / _ABSURD_POWER_RATIO < power < _ABSURD_POWER_RATIO:
            remedy = f"Check the samples' units, and the --raw-type of raw ones. {remedy}"
        effect = "high, unless the gate takes them" if power > 1 else "low"
        return (
            f"the noise in {self.strain_name} is {power**0.5:.3g} times the design's curve in "
            f"amplitude, so the mean |SNR|^2 is about {2 * power:.3g} and should be 2, and SNRs "
            f"are too {effect}. {remedy}. A wrong --sample-rate also has this effect"
        )
