"""Sharing out a bank that is too large for its device among several cores."""

from bisect import bisect_left

import numpy as np

from chirpforge.arrays import Integers
from chirpforge.errors import CheckError
from chirpforge.fixed.core import Core
from chirpforge.hardware.layout import fewest_lanes
from chirpforge.hardware.resources import excess


def partition(core: Core, clock_mhz: float, device: str) -> list[Integers]:
    """Return each core's templates, for as few and as even cores as fit the device.

    The templates of one chain stay together where they can.
    """
    count, order = core.templates, np.argsort(core.template_chains, kind="stable")

    def misfit(templates: Integers) -> str | None:
        return _misfit(core.subset(np.sort(templates)), clock_mhz, device)

    def runs(longest: int) -> list[Integers]:
        found, left = [], order
        while len(left):
            sizes = range(1, min(longest, len(left)) + 1)
            size = bisect_left(sizes, True, key=lambda n: bool(misfit(left[:n])))
            if size == 0:
                cause = misfit(left[:1])
                raise CheckError(f"core.split cannot help: alone, template {left[0]} {cause}")
            found.append(np.sort(left[:size]))
            left = left[size:]
        return found

    if not misfit(order):
        return [np.arange(count)]
    fullest = runs(count)
    evenest = runs(-(-count // len(fullest)))
    return evenest if len(evenest) <= len(fullest) else fullest


def _misfit(core: Core, clock_mhz: float, device: str) -> str | None:
    """Return why the core does not fit the device or keep up with the input, if it does not."""
    try:
        config = fewest_lanes(core, clock_mhz)
    except CheckError as error:
        return f"is too slow: {error}"
    return excess(config, device)
