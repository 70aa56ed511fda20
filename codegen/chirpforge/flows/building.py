"""From a spec to a build folder."""

import builtins
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from chirpforge.blueprint import Blueprint
from chirpforge.design.cost import operations_per_second
from chirpforge.emit.hardware import Hardware, bits_per_filter, lay_out
from chirpforge.emit.project import project_files
from chirpforge.flows.designing import design
from chirpforge.flows.inputs import PathLike, SpecSource, load_spec, plain_errors
from chirpforge.io.design_file import FILE_NAME, design_bytes
from chirpforge.io.folder import check_writable, install, recover
from chirpforge.progress import log
from chirpforge.spec import DEVICE_MEMORY_BITS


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


@plain_errors()
def build(spec: SpecSource, output: PathLike) -> BuildResult:
    """Design, quantise and generate into the folder `output`.

    `spec` is a TOML file, or a mapping with the same keys whose paths are relative to the working
    folder. If anything fails, an earlier build in `output` stays whole.
    """
    checked, detector = load_spec(spec)
    folder = Path(output)
    recover(folder)
    check_writable(folder, [FILE_NAME])
    log.info("designing %s", checked.name)
    return write_build(design(checked, detector), folder, {})


def write_build(blueprint: Blueprint, folder: Path, extras: dict[str, bytes]) -> BuildResult:
    settings = blueprint.spec.core
    hardware = lay_out(blueprint.core, settings.clock_mhz)
    needed, available = hardware.design.memory_bits, DEVICE_MEMORY_BITS[settings.device]
    if needed > available:
        log.warning(
            "the core needs %.2f Mbit of memory, and the %s has %.2f Mbit",
            *(needed / 1e6, settings.device, available / 1e6),
        )
    log.info("generating %s", folder)
    files = project_files(blueprint, hardware) | {FILE_NAME: design_bytes(blueprint)}
    install(folder, files | extras)
    return _summary(blueprint, hardware)


def _coverage(blueprint: Blueprint) -> BankCoverage | None:
    if not blueprint.coverage:
        return None
    match = blueprint.coverage.match
    return BankCoverage(
        injections=len(match),
        within_min_match=float(np.mean(match >= blueprint.spec.bank.min_match)),
        worst_match=float(match.min()),
    )


def _summary(blueprint: Blueprint, hardware: Hardware) -> BuildResult:
    figures, core = blueprint.figures, blueprint.core
    operations = operations_per_second(blueprint.bank)
    return BuildResult(
        name=blueprint.spec.name,
        cores=1,
        templates=core.templates,
        chains=len(blueprint.bank.chains),
        filters=core.filters,
        match=Match(float=float(figures.match_float.min()), fixed=float(figures.match_fixed.min())),
        latency_share=float(figures.latency_share.min()),
        fixed_point_loss=float(np.max(figures.match_float - figures.match_fixed, initial=0)),
        output_rate_loss=float(figures.output_rate_loss.max()),
        latency_ms=1000 * blueprint.latency_seconds,
        coverage=_coverage(blueprint),
        mflops=operations.total / 1e6,
        mflops_by_part={part: count / 1e6 for part, count in asdict(operations).items()},
        memory_bits=hardware.design.memory_bits,
        memory_by_part=hardware.design.memory_by_part,
        bits_per_filter=bits_per_filter(core, hardware.design),
        input_bits=core.widths.input_bits,
        coefficient_bits=core.widths.coefficient_bits,
        state_bits=max(core.widths.state_bits),
        lanes=hardware.design.lanes,
        min_clock_mhz=hardware.min_clock_mhz,
    )
