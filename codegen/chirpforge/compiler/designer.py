"""From a checked spec to a design that meets it."""

import math
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from chirpforge.arrays import Reals
from chirpforge.compiler.triggers import armed
from chirpforge.compiler.warnings import (
    warn_of_idle_tables,
    warn_of_latency,
    warn_of_missing_merger,
    warn_of_timing,
)
from chirpforge.design.bank import FilterBank
from chirpforge.design.context import DesignContext, OwnChain, TemplateResult, own_chain
from chirpforge.design.interpolation.interpolate import interpolated_bank
from chirpforge.design.rates import rate_plan_for
from chirpforge.design.whitening.whitener import design_whitener
from chirpforge.design_record import Design, metrics_of
from chirpforge.errors import CheckError
from chirpforge.fixed.conditioning import Conditioning, design_conditioning
from chirpforge.fixed.core import Core, Widths
from chirpforge.fixed.matches import fixed_matches
from chirpforge.fixed.quantise import quantise
from chirpforge.fixed.width_choice import choose_widths
from chirpforge.hardware.layout import fewest_lanes
from chirpforge.parallel import Workers, on_all_cores
from chirpforge.physics.banks.coverage import Coverage, measure_coverage
from chirpforge.physics.banks.placement import place
from chirpforge.physics.noise import Detector
from chirpforge.physics.waveform import Template
from chirpforge.progress import bar, log
from chirpforge.resource_limits import check_bank
from chirpforge.spec import Spec

_ATTEMPTS = 4
_WIDTH_ATTEMPTS = 10
_ANY_WIDTHS = Widths.uniform(16, 16, 18, 18, 12)  # the lanes do not depend on word lengths
# In an interpolated bank each level costs every template an interpolator, so the slowest must hold
# frequencies up to at least this many times f_low.
_MIN_SLOW_BAND = 1.25


def compile_design(
    spec: Spec,
    detector: Detector,
    listed: tuple[Template, ...],
    workers: Workers = on_all_cores,
    chain_workers: Workers | None = None,
) -> Design:
    """Unless templates are `listed`, they are placed. Any `chain_workers` design the chains."""
    # One thread is faster on matrices this small, and gives the same result on any core count.
    with threadpool_limits(1):
        bank = spec.bank
        if bank.mass_range:
            ranges = bank.mass_range, bank.chirp_mass_range
            listed = place(bank.source, *ranges, bank.min_match, detector)
        check_bank(len(listed))
        lowest = detector.f_low * (_MIN_SLOW_BAND if spec.filters.interpolate else 1)
        conditioning = design_conditioning(detector, spec) if spec.core.input == "strain" else None
        rate = detector.sample_rate
        context = DesignContext(
            spec,
            detector,
            conditioning.whitener(rate) if conditioning else design_whitener(detector),
            rate_plan_for(detector.sample_rate, spec.output_rate, lowest),
            math.floor(spec.filters.latency_ms * detector.sample_rate / 1000 + 1e-9),
            dict(enumerate(listed)),
        )
        return _Designer(context, conditioning, workers, chain_workers or workers).design()


class _Designer:
    def __init__(
        self,
        context: DesignContext,
        conditioning: Conditioning | None,
        workers: Workers,
        chain_workers: Workers,
    ) -> None:
        self._problem, self._spec, self._conditioning = context, context.spec, conditioning
        self._workers, self._chain_workers = workers, chain_workers
        self._templates = tuple(context.templates.values())
        self._own_chains: dict[int, OwnChain] = {}

    def design(self) -> Design:
        context, spec = self._problem, self._spec
        warn_of_missing_merger(self._templates)
        margins = np.full(len(context.templates), min(spec.fixed.max_loss, self._spare_match()))
        for _ in range(_ATTEMPTS):
            bank, outcomes = self._float_bank(margins)
            core, fixed = self._quantise(bank, outcomes)
            floats = np.array([outcome.score.match() for outcome in outcomes])
            loss = floats - fixed
            # A chain by the paper's recipe takes no target, but what is made from it does.
            bound = spec.filters.method == "fit" or spec.filters.interpolate
            short = bound & (fixed < spec.filters.match) & (floats >= spec.filters.match)
            if not short.any():
                for warn in (warn_of_latency, warn_of_timing):
                    warn(context, [outcome.score for outcome in outcomes])
                warn_of_idle_tables(bank)
                if loss.max() > spec.fixed.max_loss:
                    log.warning("the given word lengths lose %.2g, over fixed.max_loss", loss.max())
                return self._assemble(bank, core, outcomes, fixed)
            if spec.filters.match + loss[short].max() >= 1:
                break
            # Rounding took more than was set aside for it, so ask more of those templates.
            margins[short] = np.maximum(1.2 * loss, 2 * margins)[short]
            self._own_chains = {i: own for i, own in self._own_chains.items() if not short[i]}
        worst = int(np.argmin(fixed))
        raise CheckError(
            f"{context.out_of_reach(worst, fixed[worst])} The word lengths limit it: with "
            f"{core.widths}, rounding loses {loss[worst]:.2g}. Lengthen the words in [fixed], or "
            "leave them out to have them chosen."
        )

    def _float_bank(self, margins: Reals) -> tuple[FilterBank, list[TemplateResult]]:
        """`margins` is the match that each template sets aside for rounding."""
        context, goals = self._problem, np.minimum(1, self._spec.filters.match + margins)
        if self._spec.filters.interpolate:
            bank, outcomes = interpolated_bank(context, float(goals.max()), self._chain_workers)
            return bank.without_idle_levels(), outcomes
        left = [index for index in context.templates if index not in self._own_chains]
        jobs = [(context.subset([index]), float(goals[index])) for index in left]
        with bar("designing chains", len(jobs), "chain") as progress:
            for number, own in self._chain_workers(own_chain, jobs):
                self._own_chains[left[number]] = own
                progress.update()
        made = [self._own_chains[index] for index in context.templates]
        bank = FilterBank(context.rate_plan, context.latency, tuple(own.chain for own in made))
        return bank.without_idle_levels(), [own.outcome for own in made]

    def _quantise(self, bank: FilterBank, outcomes: list[TemplateResult]) -> tuple[Core, Reals]:
        """The core, and each template's match through it."""
        wanted = self._spec.fixed
        peak = max(outcome.peak_amplitude for outcome in outcomes)
        floats = np.array([outcome.score.match() for outcome in outcomes])
        shares = np.array([outcome.score.latency_share for outcome in outcomes])
        allowed = min(wanted.max_loss, self._spare_match())
        clock_mhz = math.inf if self._spec.core.split else self._spec.core.clock_mhz
        slots = fewest_lanes(quantise(bank, _ANY_WIDTHS, peak), clock_mhz).slots
        tried: dict[Widths, tuple[float, Core, Reals]] = {}
        aim = snr_aim = allowed
        for _ in range(_WIDTH_ATTEMPTS):
            widths = choose_widths(bank, wanted, peak, aim, snr_aim, slots)
            if widths not in tried:
                core = replace(quantise(bank, widths, peak), conditioning=self._conditioning)
                fixed = fixed_matches(self._problem, bank, core, shares, self._workers)
                # Rounding can also gain a little match by luck. Words that short are no better.
                tried[widths] = float(np.max(np.abs(floats - fixed))), core, fixed
            change, core, fixed = tried[widths]
            log.debug("%r change the match by %.2g", widths, change)
            if change <= allowed:
                return core, fixed
            # A miss is mostly the coefficients' luck, and SNR words cost far more, so they lag.
            snr_aim, aim = aim, aim * max(0.25, 0.75 * (allowed / change) ** 2)
        # Something else sets the loss, so take the shortest words that do nearly as well as any.
        least = min(change for change, _, _ in tried.values())
        _, core, fixed = next(entry for entry in tried.values() if entry[0] <= 1.5 * least)
        given = wanted.coefficient_bits or wanted.state_bits or wanted.input_bits
        if not given and np.max(floats - fixed) > wanted.max_loss:
            raise CheckError(
                f"fixed.max_loss = {wanted.max_loss:g} is out of reach: the best found loses "
                f"{np.max(floats - fixed):.2g}, with {core.widths}, and longer words do no better"
            )
        return core, fixed

    def _spare_match(self) -> float:
        """The most that rounding should take. Making up for more costs many filters."""
        filters = self._spec.filters
        if filters.method == "fit" or filters.interpolate:
            return max(1e-9, (1 - filters.match) / 4)
        return math.inf

    def _assemble(
        self, bank: FilterBank, core: Core, outcomes: list[TemplateResult], fixed: Reals
    ) -> Design:
        context = self._problem
        design = Design(
            *(self._spec, context.detector, context.whitener, self._templates),
            *(bank, core, metrics_of(outcomes, fixed), bank_coverage(context)),
        )
        return armed(design, context, self._workers)


def bank_coverage(context: DesignContext) -> Coverage | None:
    bank, templates = context.spec.bank, tuple(context.templates.values())
    if not bank.mass_range:
        return None
    ranges = bank.mass_range, bank.chirp_mass_range
    return measure_coverage(templates, *ranges, bank.min_match, context.detector)
