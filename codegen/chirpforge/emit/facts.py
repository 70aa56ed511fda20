"""What the generated files tell their readers about a design. New tables change none of it."""

from dataclasses import dataclass

from chirpforge.blueprint import Blueprint
from chirpforge.fixed.triggering import chisq_fraction


@dataclass(frozen=True)
class Level:
    number: int
    rate: int
    filters: int
    depth: int
    sample_fraction: int
    state_fraction: int


@dataclass(frozen=True)
class Facts:
    name: str
    templates: int
    chains: int
    filters: int
    sample_rate: int
    output_rate: int
    decimation: int  # input samples to an output sample
    latency: int  # input samples
    latency_ms: float
    strain_scale: float | None  # None for a core that takes whitened samples
    threshold: float
    window_ms: float
    chisq_fraction: int
    input_bits: int
    input_fraction: int
    snr_bits: int
    snr_fraction: int
    levels: tuple[Level, ...]


def facts_of(blueprint: Blueprint) -> Facts:
    core, ladder = blueprint.core, blueprint.core.ladder
    return Facts(
        name=blueprint.spec.name,
        templates=core.templates,
        chains=core.chains,
        filters=core.filters,
        sample_rate=ladder.sample_rate,
        output_rate=ladder.output_rate,
        decimation=1 << ladder.output_level,
        latency=blueprint.bank.latency,
        latency_ms=1000 * blueprint.latency_seconds,
        strain_scale=core.conditioning.strain_scale if core.conditioning else None,
        threshold=core.triggering.threshold * 2.0**-core.snr_fraction,
        window_ms=1000 * core.triggering.window / ladder.output_rate,
        chisq_fraction=chisq_fraction(core.snr_fraction),
        input_bits=core.widths.input_bits,
        input_fraction=core.input_fraction,
        snr_bits=core.widths.snr_bits,
        snr_fraction=core.snr_fraction,
        levels=tuple(
            Level(k, ladder.rate(k), len(r), r.depth, r.sample_fraction, r.state_fraction)
            for k, r in enumerate(core.rates)
        ),
    )
