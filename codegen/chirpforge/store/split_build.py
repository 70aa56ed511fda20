"""Opens a split build, and puts the whole bank's design together from those of its cores."""

import csv
from dataclasses import replace
from pathlib import Path

import numpy as np

from chirpforge.arrays import Integers, Reals
from chirpforge.design.mapping import Recombination, TemplateMapping, Terms
from chirpforge.design_record import Design, TemplateMetrics
from chirpforge.errors import InputError
from chirpforge.fixed.level import Level
from chirpforge.physics.banks.coverage import Coverage, SpinCoverage
from chirpforge.store.build_folder import (
    COVERAGE_FILE,
    TEMPLATES_FILE,
    core_folder_name,
    load_build,
)

_PLACES = "template", "chain", "core", "template_in_core"


def load_split(folder: Path) -> tuple[Design, list[Design], list[Integers]]:
    """Return the whole bank's design, each core's design, and each core's templates.

    The whole design is only for the bank's tables and report. Cores may have been retuned one by
    one, so it has the noise curve of the core with the worst match, which the report shows.
    """
    table = folder / TEMPLATES_FILE
    numbers, chains, core_of, places = np.array(_columns(table, _PLACES), np.int64)
    cores = [load_build(folder / core_folder_name(n)) for n in range(core_of.max() + 1)]
    order = np.lexsort((places, core_of))
    sizes = [len(core.templates) for core in cores]
    expected = [(n, place) for n, size in enumerate(sizes) for place in range(size)]
    if (
        list(zip(core_of[order], places[order], strict=True)) != expected
        or sorted(numbers) != list(range(len(numbers)))
        or set(chains) != set(range(chains.max() + 1))
        or any(core.core_number not in (None, n) for n, core in enumerate(cores))
        or len({(core.core.widths, core.core.rate_plan) for core in cores}) > 1
    ):
        raise _mismatch(table, "it does not describe the cores beside it")
    cores = [replace(core, core_number=number) for number, core in enumerate(cores)]
    whole = _joined(cores, np.argsort(numbers[order]), chains[order])
    if whole.spec.bank.mass_range:
        coverage = _coverage(folder / COVERAGE_FILE, bool(whole.spec.bank.spin_range))
        whole = replace(whole, coverage=coverage)
    return whole, cores, np.split(numbers[order], np.cumsum(sizes)[:-1])


def _coverage(path: Path, has_spins: bool) -> Coverage:
    columns = _columns(path, ("mass1", "mass2", "match"))
    if not has_spins:
        return Coverage(*columns)
    return SpinCoverage(*columns, *_columns(path, ("spin1z", "spin2z"), least=-1))


def _columns(path: Path, names: tuple[str, ...], least: float = 0) -> list[Reals]:
    try:
        with path.open(newline="", encoding="utf-8-sig") as file:
            rows = [[float(row[name]) for name in names] for row in csv.DictReader(file)]
    except FileNotFoundError:
        raise _mismatch(path, "it is missing") from None
    except KeyError as error:
        raise _mismatch(path, f"it has no column {error}") from None
    except (ValueError, TypeError, csv.Error):
        rows = []
    if not rows or not np.isfinite(rows).all() or np.min(rows) < least:
        raise _mismatch(path, "it is damaged")
    return list(np.array(rows).T)


def _mismatch(path: Path, cause: str) -> InputError:
    example = path.parent / core_folder_name(0)
    return InputError(
        f"the whole split build needs {path}, and {cause}: give one core, such as {example}"
    )


def _joined(cores: list[Design], order: Integers, chains: Integers) -> Design:
    """Join the cores' designs. With their templates end to end, `order` gives the bank's order.

    `chains` gives each of those templates' chain in the bank. Two cores may both hold a chain.
    """
    worst = min(cores, key=lambda core: core.metrics.match_fixed.min())
    owners = [(core, chain) for core in cores for chain in core.bank.template_chains.tolist()]
    pairs = sorted(zip(chains.tolist(), owners, strict=True), key=lambda pair: pair[1][0] is worst)
    held = [owner for _, owner in sorted(dict(pairs).items())]  # The last owner of a chain wins.

    def joined_mapping(mappings: list[TemplateMapping]) -> TemplateMapping:
        if not mappings[0].shares_chains:
            return mappings[0]
        terms = tuple(
            Terms(
                np.vstack([t.shift for t in level])[order],
                np.vstack([t.weight for t in level])[order],
            )
            for level in zip(*(mapping.terms for mapping in mappings), strict=True)
        )
        return Recombination(chains[order], terms)

    def joined_rate(level: int) -> Level:
        groups = worst.core.groups(level)
        parts = [core.core.rates[level].subset(np.array([chain]), groups) for core, chain in held]
        return replace(
            worst.core.rates[level],
            group=np.concatenate([part.group + n * groups for n, part in enumerate(parts)]),
            delay=np.concatenate([part.delay for part in parts]),
            pole=np.concatenate([part.pole for part in parts]),
            weight=np.concatenate([part.weight for part in parts]),
        )

    templates = [template for core in cores for template in core.templates]
    columns = zip(*(vars(core.metrics).values() for core in cores), strict=True)
    projections = np.array([core.core.triggering.projections[chain] for core, chain in held])
    rounded = joined_mapping([core.core.mapping.rounded for core in cores])
    return replace(
        worst,
        templates=tuple(templates[index] for index in order),
        bank=replace(
            worst.bank,
            chains=tuple(core.bank.chains[chain] for core, chain in held),
            mapping=joined_mapping([core.bank.mapping for core in cores]),
        ),
        core=replace(
            worst.core,
            chains=len(held),
            rates=tuple(map(joined_rate, range(worst.core.rate_plan.levels))),
            mapping=worst.core.mapping.in_same_formats(rounded),
            triggering=replace(worst.core.triggering, projections=projections),
        ),
        metrics=TemplateMetrics(*(np.concatenate(column)[order] for column in columns)),
        core_number=None,
    )
