"""Refitting a design's tables to other noise, in memory. The core's logic does not change."""

from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from chirpforge.arrays import Reals
from chirpforge.compiler.gate_and_triggers import with_projections
from chirpforge.design.context import DesignContext
from chirpforge.design.whitening.whitener import Whitener, design_whitener
from chirpforge.design_record import Design, metrics_of
from chirpforge.errors import CheckError
from chirpforge.fixed.conditioning import retuned_conditioning
from chirpforge.fixed.core import Core
from chirpforge.fixed.matches import fixed_matches, fixed_scores
from chirpforge.fixed.refit import refit_bank
from chirpforge.fixed.requantise import loudest_snr, requantised
from chirpforge.parallel import Workers, on_all_cores
from chirpforge.physics.noise import Detector
from chirpforge.spec import Spec


@dataclass(frozen=True)
class Retuned:
    """A retuned design, and what was measured of the change."""

    design: Design
    matches_before: Reals  # These are the probes' matches in the new noise, with the old tables.
    snr_scales_before: Reals  # The old tables multiply their SNRs by these factors in that noise.
    snr_limit: float  # A signal this loud fits the words and passes the gate, up to max_snr.
    below_goal: bool  # This is true if a template no longer reaches filters.match.


def retune_design(
    old: Design, detector: Detector, spec: Spec | None = None, workers: Workers = on_all_cores
) -> Retuned:
    """Refit the whitener, the weights and the chi-squared test to the noise of `detector`.

    The new design records `spec`, which should say where that noise came from. By default it
    keeps the old spec. No file is read or written.
    """
    spec, templates = spec or old.spec, dict(enumerate(old.templates))
    stale = DesignContext(
        spec, detector, old.whitener, old.core.rate_plan, old.bank.latency, templates
    )
    with threadpool_limits(1):
        whitener, core = _retuned_whitener(old.whitener, old.core, detector)
        context = replace(stale, whitener=whitener)
        bank, floats = refit_bank(context, old.bank, core, workers)
        core = requantised(core, bank)
        metrics = metrics_of(floats, fixed_matches(context, bank, core, floats, workers))
        coverage = old.coverage and context.coverage()
        core = with_projections(core, context, metrics.match_float, workers)
        before = fixed_scores(stale, old.bank, old.core, floats, workers)
    max_snr = spec.core.max_snr
    if not core.conditioning:  # The host's gate can follow the signals. A core's level is built in.
        gate = whitener.gate.passing(max_snr * float(metrics.peak_amplitude.max()))
        whitener = replace(whitener, gate=gate)
    design = Design(spec, detector, whitener, old.templates, bank, core, metrics, coverage)
    return Retuned(
        design=replace(design, core_number=old.core_number),
        matches_before=before.match,
        snr_scales_before=np.sqrt(before.noise / 2),
        snr_limit=min(max_snr, loudest_snr(core), design.loudest_ungated_snr),
        below_goal=bool(metrics.match_fixed.min() < context.least_match),
    )


def _retuned_whitener(old: Whitener, core: Core, detector: Detector) -> tuple[Whitener, Core]:
    """Return the new whitener, and the core with that whitener's words if it takes strain."""
    if not core.conditioning:
        return replace(design_whitener(detector), gate=old.gate), core
    try:
        conditioning = retuned_conditioning(core.conditioning, detector)
    except CheckError as error:
        raise CheckError(f"{error}: build again") from None
    return conditioning.whitener(detector.sample_rate), replace(core, conditioning=conditioning)
