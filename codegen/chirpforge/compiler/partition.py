"""Sharing out a bank that is too large for its device among several cores."""

from bisect import bisect_left
from dataclasses import replace

import numpy as np

from chirpforge.arrays import Integers
from chirpforge.design_record import Design, TemplateMetrics
from chirpforge.errors import CheckError
from chirpforge.hardware.layout import fewest_lanes
from chirpforge.hardware.resources import excess


def shares(design: Design) -> list[Integers]:
    """Each core's templates: runs of whole chains where possible, as few and as even as fit."""
    count = len(design.templates)
    order = np.argsort([design.bank.chain_number(t) for t in range(count)], kind="stable")

    def runs(longest: int) -> list[Integers]:
        found, left = [], order
        while len(left):
            sizes = range(1, min(longest, len(left)) + 1)
            size = bisect_left(sizes, True, key=lambda n: bool(_misfit(design, left[:n])))
            if size == 0:
                cause = _misfit(design, left[:1])
                raise CheckError(f"core.split cannot help: alone, template {left[0]} {cause}")
            found.append(np.sort(left[:size]))
            left = left[size:]
        return found

    if not _misfit(design, order):
        return [np.arange(count)]
    fullest = runs(count)
    evenest = runs(-(-count // len(fullest)))
    return evenest if len(evenest) <= len(fullest) else fullest


def part(design: Design, templates: Integers) -> Design:
    """With the very same words, so each template's SNR and figures stay as they were."""
    return replace(
        design,
        templates=tuple(design.templates[index] for index in templates),
        bank=design.bank.subset(templates),
        core=design.core.subset(templates),
        metrics=TemplateMetrics(*(column[templates] for column in vars(design.metrics).values())),
        coverage=None,
    )


def _misfit(design: Design, templates: Integers) -> str | None:
    settings = design.spec.core
    try:
        config = fewest_lanes(design.core.subset(np.sort(templates)), settings.clock_mhz)
    except CheckError as error:
        return f"is too slow: {error}"
    return excess(config, settings.device)
