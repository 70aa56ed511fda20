"""New tables for a core whose logic stays as it is."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from chirpforge.api.arguments import public
from chirpforge.arrays import Integers
from chirpforge.compiler.build_files import write_build
from chirpforge.compiler.build_result import Match
from chirpforge.compiler.designer import bank_coverage
from chirpforge.compiler.inputs import load_detector
from chirpforge.compiler.triggers import consistency_rows
from chirpforge.design.bank import Chain, FilterBank, Recombination, Terms
from chirpforge.design.context import DesignContext, TemplateResult
from chirpforge.design.fitting.refit import refit_chain, refit_terms
from chirpforge.design.interpolation.recombine import GroupedChain
from chirpforge.design.response.network import Network
from chirpforge.design.response.track import peak_amplitude
from chirpforge.design.whitening.whitener import design_whitener
from chirpforge.design_record import Design, metrics_of
from chirpforge.emit.control import RELOAD_FILE
from chirpforge.errors import CheckError, InputError
from chirpforge.fixed.conditioning import retuned_conditioning
from chirpforge.fixed.core import Core
from chirpforge.fixed.matches import fixed_matches
from chirpforge.fixed.requantise import loudest_snr, requantised, term_limit, weight_limits
from chirpforge.fixed.scales import LOUDEST_SNR
from chirpforge.hardware.layout import lay_out
from chirpforge.parallel import on_all_cores
from chirpforge.paths import PathLike, as_paths
from chirpforge.physics.custom import CUSTOM
from chirpforge.progress import bar, log
from chirpforge.report import page
from chirpforge.spec import with_noise
from chirpforge.store.build_folder import load_build
from chirpforge.store.design_file import FILE_NAME
from chirpforge.store.manifest import check_writable


@dataclass(frozen=True, kw_only=True)
class RetuneResult:
    match: Match
    match_before: float  # the worst template's in the new noise, with the old tables
    latency_share: float
    snr_limit: float  # the loudest signal that the filters' states are sure to hold
    reload: Path  # the writes that load the new tables


@dataclass(frozen=True)
class _Family:
    """One chain's new weights, and its templates'."""

    chain: Chain
    terms: tuple[Terms, ...]
    outcomes: list[TemplateResult]


@public
def retune(
    folder: PathLike,
    *,
    psd: PathLike | None = None,
    asd: PathLike | None = None,
    strain: PathLike | Sequence[PathLike] | None = None,
    column: int | None = None,
    channel: str | None = None,
    sample_rate: float | None = None,
    output: PathLike | None = None,
) -> RetuneResult:
    """Refit the build in `folder` to other noise, given as in a spec's [detector].

    `sample_rate` is that of strain which does not state its own.
    The result replaces that build, unless there is an `output` folder. Its Verilog is the same.
    """
    old, destination = load_build(folder), Path(folder if output is None else output)
    given = {"psd": psd, "asd": asd}
    sources = {key: None if path is None else os.fspath(path) for key, path in given.items()}
    files = list(map(str, as_paths([] if strain is None else strain))) or None
    choices = {"column": column, "channel": channel, "strain_sample_rate": sample_rate}
    spec = with_noise(old.spec, {**sources, "strain": files, **choices})
    if any(str(template.waveform) == CUSTOM for template in old.templates):
        raise InputError(f"{folder} does not hold its waveform function: build again")
    if output is not None:
        _check_same_logic(old, destination)
    check_writable(destination, [FILE_NAME, "templates.csv", page.FILE_NAME])
    detector, latency = load_detector(spec.detector, Path()), old.bank.latency
    templates = dict(enumerate(old.templates))
    stale = DesignContext(spec, detector, old.whitener, old.core.rate_plan, latency, templates)
    with threadpool_limits(1):
        new = _retuned(old, stale)
        before = fixed_matches(stale, old.bank, old.core, new.metrics.latency_share, on_all_cores)
    built, loudest = write_build(new, destination), loudest_snr(new.core)
    if built.match.fixed < stale.least_match:
        log.warning("the match is below filters.match, which only a new build would restore")
    if loudest < LOUDEST_SNR:
        log.warning("with these weights, a signal above an SNR of %.0f may saturate", loudest // 1)
    return RetuneResult(
        match=built.match,
        match_before=float(before.min()),
        latency_share=built.latency_share,
        snr_limit=loudest,
        reload=destination / "control" / RELOAD_FILE,
    )


def _check_same_logic(old: Design, destination: Path) -> None:
    """A folder that holds another design may be the only copy of what a bitstream was made from."""
    if any((destination / own / FILE_NAME).exists() for own in (".", "core0")):
        both = old, load_build(destination)
        if len({lay_out(own.core, own.spec.core.clock_mhz).config.identity for own in both}) > 1:
            raise InputError(f"{destination} holds another design: choose another output folder")


def _retuned(old: Design, stale: DesignContext) -> Design:
    core, detector = old.core, stale.detector
    if core.conditioning:
        try:
            conditioning = retuned_conditioning(core.conditioning, detector)
        except CheckError as error:
            raise CheckError(f"{error}: build again") from None
        core = replace(core, conditioning=conditioning)
        whitener = conditioning.whitener(detector.sample_rate)
    else:
        whitener = replace(design_whitener(detector), gate=old.whitener.gate)
    context, families = replace(stale, whitener=whitener), old.bank.families()
    jobs = [(context.subset(family), core.subset(family)) for family in families]
    done: dict[int, _Family] = {}
    with bar("refitting", core.templates, "template") as progress:
        for number, family in on_all_cores(_refit_family, jobs):
            done[number] = family
            progress.update(len(family.outcomes))
    made, places = [done[n] for n in range(len(jobs))], np.argsort(np.concatenate(families))
    bank = _joined(old.bank, made, places)
    outcomes = [outcome for family in made for outcome in family.outcomes]
    outcomes = [outcomes[place] for place in places]
    core = requantised(core, bank)
    shares = np.array([outcome.score.latency_share for outcome in outcomes])
    metrics = metrics_of(outcomes, fixed_matches(context, bank, core, shares, on_all_cores))
    coverage = old.coverage and bank_coverage(context)
    new = Design(context.spec, detector, whitener, old.templates, bank, core, metrics, coverage)
    triggering = replace(core.triggering, rows=consistency_rows(new, context, on_all_cores))
    return replace(new, core=replace(core, triggering=triggering))


def _joined(old: FilterBank, made: list[_Family], places: Integers) -> FilterBank:
    """`places` is where each template is, among the families' templates in a row."""
    bank = replace(old, chains=tuple(family.chain for family in made))
    if not old.recombination:
        return bank
    terms = (
        Terms(own.shift, np.concatenate([family.terms[k].weight for family in made])[places])
        for k, own in enumerate(old.recombination.terms)
    )
    return replace(bank, recombination=Recombination(old.recombination.chain, tuple(terms)))


def _refit_family(context: DesignContext, core: Core) -> _Family:
    """Of a core with one chain, which is refitted to the template that it was made for."""
    bank, indices, limits = core.rounded, list(context.templates), weight_limits(core)
    (chain,) = bank.chains
    if not bank.recombination:
        target = context.target(indices[0])
        weight, score = refit_chain(chain, target, core.rate_plan, limits, shared=False)
        return _Family(
            replace(chain, weight=weight), (), [TemplateResult(score, peak_amplitude(target))]
        )

    old_terms = bank.recombination.terms
    columns = [(int(chain.level[m[0]]), int(chain.group[m[0]])) for m in chain.members()]
    shifts = np.array([old_terms[level].shift[:, group] for level, group in columns]).T
    weights = np.array([old_terms[level].weight[:, group] for level, group in columns]).T
    head = int(np.argmin(np.abs(weights - 1).sum(axis=1)))
    own = replace(bank.chain_for(head), weight=chain.weight)
    weight, _ = refit_chain(own, context.target(indices[head]), core.rate_plan, limits, shared=True)
    chain, targets = replace(chain, weight=weight), context.targets(indices)
    grouped = GroupedChain(chain, Network(targets.bands, core.rate_plan))
    heaviest = max(indices, key=lambda index: context.templates[index].chirp_seconds)
    peak, outcomes = peak_amplitude(context.target(heaviest)), []
    terms = tuple(Terms(t.shift, np.zeros_like(t.weight)) for t in old_terms)
    for row, index in enumerate(indices):
        target = context.target(index, targets)
        found, score = refit_terms(grouped, shifts[row], target, term_limit(core))
        for (level, group), value in zip(columns, found, strict=True):
            terms[level].weight[row, group] = value
        outcomes.append(TemplateResult(score, peak))
    return _Family(chain, terms, outcomes)
