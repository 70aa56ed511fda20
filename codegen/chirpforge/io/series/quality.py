"""Reads the meaning of GWOSC's masks, which give a word of flags for each second of strain.

The quality mask says which checks each second passes. The injection mask says whether a hardware
injection, a test signal made by pushing the detector's mirrors, was under way.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from chirpforge.arrays import Flags, Integers, true_runs
from chirpforge.io.channels import detector_of
from chirpforge.io.series.base import Span

QUALITY_MASK, INJECTION_MASK = "DQMASK", "INJMASK"  # The masks' names end with these.
# These are the first bits of each mask, for files that do not name the bits.
_QUALITY_BITS = "DATA", "CBC_CAT1"
_INJECTION_BITS = "NO_CBC_HW_INJ", "NO_BURST_HW_INJ", "NO_DETCHAR_HW_INJ"
_REQUIRED = re.compile(r"DATA|CBC\w*_CAT1")
# Continuous and stochastic injections run for months and make no triggers, so they are left out.
_TRANSIENT = re.compile(r"CBC|BURST|DETCHAR|RING")
_MAX_BITS = 63


@dataclass(frozen=True)
class Mask:
    words: Integers
    start: Fraction  # GPS seconds
    spacing: Fraction  # seconds
    bit_names: Sequence[str] = ()  # from the least significant bit

    def spans(self, flags: Flags) -> tuple[Span, ...]:
        """Return the times of the flagged words."""
        return tuple(
            Span(self.start + first * self.spacing, self.start + stop * self.spacing)
            for first, stop in true_runs(flags).tolist()
        )


def find_mask(kind: str, names: Sequence[str], strain_name: str) -> str | None:
    """Return the name of the mask of this kind that belongs to the strain's detector, if any."""
    detector = detector_of(strain_name)
    masks = (name for name in names if name.upper().endswith(kind))
    return next((m for m in masks if not detector or detector_of(m) in (detector, None)), None)


def bad_spans(mask: Mask | None) -> tuple[Span, ...]:
    """Return the times that fail DATA, or CBC_CAT1, which rules out a search for binaries."""
    if mask is None:
        return ()
    required = _bits(mask.bit_names or _QUALITY_BITS, _REQUIRED.fullmatch)
    return mask.spans(mask.words & required != required)


def injection_spans(mask: Mask | None) -> tuple[Span, ...]:
    """Return the times of transient hardware injections."""
    if mask is None:
        return ()
    names = mask.bit_names or _INJECTION_BITS
    inverted = _bits(names, lambda name: name.startswith("NO_"))
    return mask.spans(np.not_equal((mask.words ^ inverted) & _bits(names, _TRANSIENT.search), 0))


def _bits(names: Sequence[str], is_wanted: Callable[[str], object]) -> int:
    return sum(1 << bit for bit, name in enumerate(names[:_MAX_BITS]) if is_wanted(name.upper()))
