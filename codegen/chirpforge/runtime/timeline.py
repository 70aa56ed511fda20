"""The one conversion from sample numbers to GPS times."""

from dataclasses import dataclass
from fractions import Fraction

from chirpforge.arrays import Reals
from chirpforge.design_record import Design


@dataclass(frozen=True, kw_only=True, eq=False)
class Timeline:
    start: Fraction  # The GPS time of the first input sample.
    sample_rate: int  # Of the input, in Hz.
    decimation: int  # The input samples for each SNR sample.
    latency: int  # The input samples from a coalescence to its peak. Early warning is negative.
    time_offset: Reals  # The seconds to add to each template's times.

    @classmethod
    def of(cls, design: Design, start: Fraction) -> "Timeline":
        rates = design.core.rate_plan
        return cls(
            start=start,
            sample_rate=rates.sample_rate,
            decimation=1 << rates.output_level,
            latency=design.bank.latency,
            time_offset=design.metrics.time_offset,
        )

    def output_samples(self, input_samples: int) -> int:
        """Return how many SNR samples this much input gives. The first input sample gives one."""
        return -(-input_samples // self.decimation)

    def input_time(self, sample: int) -> Fraction:
        return self.start + Fraction(sample, self.sample_rate)

    def coalescence_time(self, sample: int, template: int) -> Fraction:
        """Return when a binary coalesces if this template's SNR peaks at this input sample."""
        return self.input_time(sample - self.latency) + Fraction(self.time_offset[template])

    def searched_times(self, stretch: range) -> tuple[Fraction, Fraction]:
        """Return the span of coalescence times for which every template peaks in `stretch`."""
        start = self.coalescence_time(stretch.start, int(self.time_offset.argmax()))
        end = self.coalescence_time(stretch.stop, int(self.time_offset.argmin()))
        return start, max(start, end)

    @property
    def exact_t0(self) -> Fraction:
        """Return the time of coalescence that the first SNR sample stands for, before offsets."""
        return self.input_time(-self.latency)

    @property
    def t0(self) -> float:
        return float(self.exact_t0)

    @property
    def dt(self) -> float:
        """Return the seconds between SNR samples."""
        return self.decimation / self.sample_rate
