"""From a spec to a build folder."""

import builtins
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from chirpforge.api.arguments import public
from chirpforge.compiler.build_files import bank_tables, project_files
from chirpforge.compiler.checkpoint import resumable
from chirpforge.compiler.designer import compile_design
from chirpforge.compiler.inputs import SpecSource, load_spec
from chirpforge.compiler.partition import part, shares
from chirpforge.design.cost import operations_per_second
from chirpforge.design_record import Design
from chirpforge.emit.c.footprint import footprint
from chirpforge.hardware.layout import Hardware, bits_per_filter, lay_out
from chirpforge.hardware.resources import excess, resources
from chirpforge.parallel import workers_at
from chirpforge.paths import PathLike
from chirpforge.progress import log
from chirpforge.report import page
from chirpforge.report.slots import design_key
from chirpforge.store.build_folder import (
    DESIGN_FILE,
    REPORT_FILE,
    check_destination,
    core_folder_name,
    install_build,
)
from chirpforge.store.design_file import design_bytes


@dataclass(frozen=True, kw_only=True)
class Match:
    """The worst template's match, through the float chains and through the fixed-point core."""

    float: builtins.float
    fixed: builtins.float


@dataclass(frozen=True, kw_only=True)
class BankCoverage:
    """How near random signals from the mass range lie to a template's waveform."""

    injections: int
    within_min_match: float  # the share of them
    worst_match: float


@dataclass(frozen=True, kw_only=True)
class BuildResult:
    """The figures of a build. docs/commands.md defines each."""

    name: str
    cores: int
    templates: int
    chains: int
    filters: int
    match: Match
    latency_share: float
    fixed_point_loss: float
    output_rate_loss: float
    latency_ms: float
    coverage: BankCoverage | None
    mflops: float
    mflops_by_part: dict[str, float]
    memory_bits: int
    memory_by_part: dict[str, int]
    bits_per_filter: float
    input_bits: int
    coefficient_bits: int
    state_bits: int
    lanes: int
    min_clock_mhz: float
    estimated_bram: int
    estimated_dsp: int
    fits: bool
    flash_bytes: int
    ram_bytes: int
    strain_scale: float | None


@public
def build(spec: SpecSource, output: PathLike, *, scheduler: str | None = None) -> BuildResult:
    """Design, quantise and generate into the folder `output`.

    `spec` is a TOML file, or a mapping with the same keys whose paths are relative to the working
    folder. `scheduler` is the address of a Dask cluster to design on. If anything fails, an earlier
    build in `output` stays whole, and the next build goes on from the chains that were finished.
    """
    checked, detector, listed = load_spec(spec)
    folder = Path(output)
    check_destination(folder)
    with workers_at(scheduler) as workers, resumable(workers, folder) as chain_workers:
        log.info("designing %s", checked.name)
        return write_build(
            compile_design(checked, detector, listed, workers, chain_workers), folder, {}
        )


def write_build(design: Design, folder: Path, extras: dict[str, bytes]) -> BuildResult:
    settings = design.spec.core
    split = shares(design) if settings.split else []
    cores, files = {"": design}, {}
    if len(split) > 1:
        cores = {
            f"{core_folder_name(n)}/": part(design, templates) for n, templates in enumerate(split)
        }
        files = bank_tables(design, split)
    built, uses = [], []
    for prefix, own in cores.items():
        hardware = lay_out(own.core, settings.clock_mhz)
        if cause := excess(hardware.config, settings.device):
            log.warning("the core %s. With core.split = true it becomes several", cause)
        log.info("generating %s", folder / prefix)
        contents = project_files(own, hardware) | {DESIGN_FILE: design_bytes(own)}
        uses.append(page.core_use(own, hardware, prefix[:-1], design_key(contents[DESIGN_FILE])))
        contents[REPORT_FILE] = page.page(own, uses[-1:])
        files |= {prefix + name: data for name, data in contents.items()}
        built.append((own, hardware))
    if len(cores) > 1:
        files[REPORT_FILE] = page.page(design, uses)
    install_build(folder, files | extras)
    log.info("the report is %s", folder / REPORT_FILE)
    return _summary(design, built)


def _coverage(design: Design) -> BankCoverage | None:
    if not design.coverage:
        return None
    match = design.coverage.match
    return BankCoverage(
        injections=len(match),
        within_min_match=float(np.mean(match >= design.spec.bank.min_match)),
        worst_match=float(match.min()),
    )


def _summary(design: Design, cores: list[tuple[Design, Hardware]]) -> BuildResult:
    metrics, widths = design.metrics, design.core.widths
    mflops = _totals([asdict(operations_per_second(own.bank)) for own, _ in cores])
    memory = _totals([hardware.config.memory_by_part for _, hardware in cores])
    filters = [own.core.filters for own, _ in cores]
    bits = [bits_per_filter(own.core, hardware.config) for own, hardware in cores]
    needs = [resources(hardware.config) for _, hardware in cores]
    sizes = [footprint(own.core) for own, _ in cores]
    device, conditioning = design.spec.core.device, design.core.conditioning
    return BuildResult(
        name=design.spec.name,
        cores=len(cores),
        templates=design.core.templates,
        chains=sum(own.core.chains for own, _ in cores),
        filters=sum(filters),
        match=Match(float=float(metrics.match_float.min()), fixed=float(metrics.match_fixed.min())),
        latency_share=float(metrics.latency_share.min()),
        fixed_point_loss=float(np.max(metrics.match_float - metrics.match_fixed, initial=0)),
        output_rate_loss=float(metrics.output_rate_loss.max()),
        latency_ms=1000 * design.latency_seconds,
        coverage=_coverage(design),
        mflops=sum(mflops.values()) / 1e6,
        mflops_by_part={name: count / 1e6 for name, count in mflops.items()},
        memory_bits=sum(memory.values()),
        memory_by_part=memory,
        bits_per_filter=float(np.average(bits, weights=filters)),
        input_bits=widths.input_bits,
        coefficient_bits=widths.coefficient_bits,
        state_bits=max(widths.state_bits),
        lanes=max(hardware.config.lanes for _, hardware in cores),
        min_clock_mhz=max(hardware.min_clock_mhz for _, hardware in cores),
        estimated_bram=max(own.block_rams for own in needs),
        estimated_dsp=max(own.multipliers for own in needs),
        fits=not any(excess(hardware.config, device) for _, hardware in cores),
        flash_bytes=max(own.flash_bytes for own in sizes),
        ram_bytes=max(own.ram_bytes for own in sizes),
        strain_scale=conditioning.strain_scale if conditioning else None,
    )


def _totals(parts: list[dict[str, Any]]) -> dict[str, Any]:
    return {name: sum(own[name] for own in parts) for name in parts[0]}
