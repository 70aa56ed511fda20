"""Whole designs that no fit would produce, by seed."""

from dataclasses import replace

import numpy as np

from chirpforge.design.bank import FilterBank
from chirpforge.design.chain import Chain
from chirpforge.design.rates import RatePlan
from chirpforge.design.whitening.gate import Gate
from chirpforge.fixed.conditioning import design_conditioning
from chirpforge.fixed.quantise import quantise
from chirpforge.fixed.triggering import Triggering
from chirpforge.fixed.widths import Widths
from chirpforge.hardware.layout import lay_out
from random_banks import recombined

# Each corner has levels, output level, templates, filters in each, and input, coefficient and state
# bits.
CORNERS = {0: (1, 0, 1, 1, 4, 6, 8), 1: (4, 3, 4, 9, 24, 28, 30), 2: (2, 0, 2, 2, 24, 6, 8)}
# Seeds from here on give recombined banks.
RECOMBINED = 100
# Each has levels, output level, chains, templates, groups by level, longest shift, and lanes.
RECOMBINED_CORNERS = {
    100: (1, 0, 1, 1, [1], 0, 1),
    101: (4, 1, 3, 5, [0, 2, 0, 3], 9, 3),
    102: (3, 0, 2, 3, [10, 2, 0], 3, 2),
    103: (3, 2, 1, 150, [1, 0, 1], 40, 1),  # Sending takes longer than filtering.
    104: (4, 1, 2, 4, [1, 1, 2, 3], 0, 1),
    105: (3, 1, 2, 3, [1, 2, 2], 5, 1),
}
CLIPPED_SUMS = 105  # With this seed, noise saturates the stored sums and nothing else.
LOUD = 98  # This seed's SNR words are so long that chi-squared must clip its residuals.


def random_bank(random, levels, output_level, chains, filters, used_levels):
    def chain():
        level = random.choice(used_levels, filters)
        radius = 1 - 10 ** random.uniform(-2.5, -0.3, filters)
        angle, phase = np.exp(2j * np.pi * random.random((2, filters)))
        weight = phase * np.sqrt((1 - radius**2) * 2.0**level * 2 / filters)
        delay = random.integers(0, random.choice([1, 2, 17, 64]), filters)
        return Chain.ungrouped(level, delay, radius * angle, weight)

    return FilterBank(
        RatePlan(1024, output_level, levels), 20, tuple(chain() for _ in range(chains))
    )


def uneven(widths, levels, random):
    """Shorten each level's words by up to two bits."""

    def shortened(bits, least):
        return tuple(np.maximum(least, bits[0] - random.integers(0, 3, levels)).tolist())

    return replace(
        widths,
        pole_bits=shortened(widths.pole_bits, 6),
        weight_bits=shortened(widths.weight_bits, 6),
        state_bits=shortened(widths.state_bits, 8),
    )


def plain_design(seed):
    random = np.random.default_rng(seed)
    levels = int(random.integers(1, 5))
    drawn = random.integers([0, 1, 1, 4, 6, 8], [levels, 5, 12, 25, 29, 31]).tolist()
    levels, output_level, templates, filters, *bits = CORNERS.get(seed, (levels, *drawn))
    bank = random_bank(random, levels, output_level, templates, filters, levels)
    peak, widths = random.choice([0.02, 1]), Widths.uniform(*bits)
    if seed == LOUD:
        return bank, quantise(bank, Widths.uniform(22, 16, 24), peak, max_snr=3000), 1
    return (
        bank,
        quantise(bank, uneven(widths, levels, random) if seed % 2 else widths, peak),
        1 + seed % 3,
    )


def recombined_design(seed):
    random = np.random.default_rng(seed)
    levels = int(random.integers(1, 5))
    groups = random.integers(0, 4, levels)
    groups[random.integers(levels)] += 1
    drawn = levels, *random.integers([0, 1, 1], [levels, 4, 9]).tolist(), groups
    drawn += random.choice([0, 1, 5, 40]), 1 + seed % 3
    *shape, templates, groups, longest_shift, lanes = RECOMBINED_CORNERS.get(seed, drawn)
    filters = int(random.integers(1, 12)) * lanes
    chains = random_bank(random, *shape, filters, np.flatnonzero(groups))
    bank = recombined(chains, random, templates, groups, longest_shift)
    widths = Widths.uniform(*random.integers([8, 8, 12, 12, 4], [21, 23, 27, 23, 17]).tolist())
    if seed != CLIPPED_SUMS:
        return bank, quantise(bank, uneven(widths, shape[0], random), 1), lanes
    core = quantise(bank, Widths.uniform(16, 16, 18, 16, 6), 1)
    fraction = core.widths.snr_bits - 1  # These words hold an SNR of only 1.
    return bank, replace(core, mapping=replace(core.mapping, group_frac_bits=fraction)), lanes


def searching(core, random, largest=12):
    """Give the core random projections, and so short a window that its queue overflows."""
    projections = random.integers(-largest, largest, core.triggering.projections.shape)
    threshold = int(random.integers(0, 3 << max(0, core.snr_frac_bits)))
    return replace(core, triggering=Triggering(threshold, int(random.integers(1, 4)), projections))


def with_conditioner(design, core, random):
    """Give the core a real conditioner, with waits so short that the bench sees them all."""
    scale = float(random.choice([1e-24, 3e-28]))
    settings = design.spec.core.model_copy(update={"strain_scale": scale})
    words = design_conditioning(design.detector, design.spec.model_copy(update={"core": settings}))
    gate = Gate(4.0, *random.integers(1, 9, 2).tolist())
    taps = words.taps[: random.choice([2, 33, 128])]
    # Two taps leave the noise so loud that low levels would keep the gate shut all the time.
    alert_level, quiet_level = (3.75, 3.5) if len(taps) == 2 else (2.0, 1.25)
    gate = replace(gate, alert=5 * gate.predicted, alert_level=alert_level, quiet_level=quiet_level)
    return replace(core, conditioning=replace(words, taps=taps, gate=gate, settle=9))


def random_design(design, seed):
    bank, core, lanes = recombined_design(seed) if seed >= RECOMBINED else plain_design(seed)
    random = np.random.default_rng(seed)
    core = searching(core, random, 200 if seed == LOUD else 12)
    if seed % 5 == 2:
        core = with_conditioner(design, core, random)
    clock = lay_out(core, 50).min_clock_mhz
    for _ in range(lanes - 1):
        clock = min(clock, lay_out(core, clock * 0.9999).min_clock_mhz)
    settings = design.spec.core.model_copy(update={"clock_mhz": clock})
    templates = core.templates
    metrics = {name: np.resize(value, templates) for name, value in vars(design.metrics).items()}
    return replace(
        design,
        spec=design.spec.model_copy(update={"core": settings}),
        templates=design.templates[:1] * templates,
        bank=bank,
        core=core,
        metrics=replace(design.metrics, **metrics),
    )
