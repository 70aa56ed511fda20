"""Sharing out a bank that is too large for its device among several cores."""

from bisect import bisect_left
from dataclasses import replace

import numpy as np

from chirpforge.arrays import Integers
from chirpforge.blueprint import Blueprint, Figures
from chirpforge.emit.fitting import excess
from chirpforge.emit.hardware import fewest_lanes
from chirpforge.errors import CheckError


def shares(blueprint: Blueprint) -> list[Integers]:
    """Each core's templates: runs of whole chains where possible, as few and as even as fit."""
    count = len(blueprint.templates)
    order = np.argsort([blueprint.bank.chain_number(t) for t in range(count)], kind="stable")

    def runs(longest: int) -> list[Integers]:
        found, left = [], order
        while len(left):
            sizes = range(1, min(longest, len(left)) + 1)
            size = bisect_left(sizes, True, key=lambda n: bool(_misfit(blueprint, left[:n])))
            if size == 0:
                cause = _misfit(blueprint, left[:1])
                raise CheckError(f"core.split cannot help: alone, template {left[0]} {cause}")
            found.append(np.sort(left[:size]))
            left = left[size:]
        return found

    if not _misfit(blueprint, order):
        return [np.arange(count)]
    fullest = runs(count)
    evenest = runs(-(-count // len(fullest)))
    return evenest if len(evenest) <= len(fullest) else fullest


def part(blueprint: Blueprint, templates: Integers) -> Blueprint:
    """With the very same words, so each template's SNR and figures stay as they were."""
    return replace(
        blueprint,
        templates=tuple(blueprint.templates[index] for index in templates),
        bank=blueprint.bank.only(templates),
        core=blueprint.core.only(templates),
        figures=Figures(*(column[templates] for column in vars(blueprint.figures).values())),
        coverage=None,
    )


def _misfit(blueprint: Blueprint, templates: Integers) -> str | None:
    settings = blueprint.spec.core
    try:
        design = fewest_lanes(blueprint.core.only(np.sort(templates)), settings.clock_mhz)
    except CheckError as error:
        return f"is too slow: {error}"
    return excess(design, settings.device)
