"""Fills the slots in a finished page with the results of later commands.

Each slot is marked with a digest of its design, so another design's results cannot fill it. Slots
are HTML comments, which escaped text cannot forge.
"""

import hashlib
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from chirpforge.design_record import Design
from chirpforge.emit.render import render

_SLOT = re.compile(r"(<!--slot ([a-z-]+) ([\w/]+)-->).*?(<!--end-->)", re.DOTALL)


def design_key(design_file: bytes) -> str:
    """Return the key of the slots for simulation and synthesis, given the bytes of design.h5."""
    return hashlib.sha256(design_file).hexdigest()[:16]


def chains_key(design: Design) -> str:
    """Return the key of the sweep's slots, which ignores the word lengths that a sweep varies."""
    spec, bank = design.spec, design.bank
    fixed = spec.fixed.model_copy(update={"coefficient_bits": None, "state_bits": None})
    digest = hashlib.sha256(spec.model_copy(update={"fixed": fixed}).model_dump_json().encode())
    arrays: list[NDArray[Any]] = [design.detector.noise.psd, design.metrics.match_float]
    arrays += [column for chain in bank.chains for column in vars(chain).values()]
    for terms in bank.mapping.terms:
        arrays += [terms.shift, terms.weight]
    for array in arrays:
        digest.update(np.ascontiguousarray(array).tobytes())
    return digest.hexdigest()[:16]


def result_parts(job: str, **values: object) -> dict[str, str]:
    """Render a job's one-line summary and its full section. Return them by slot name."""
    template = f"report/{'sim' if job == 'netlist' else job}.html"
    parts = {f"{job}-brief": True, job: False}
    return {slot: render(template, job=job, brief=brief, **values) for slot, brief in parts.items()}


def filled(page: str, key: str, parts: Mapping[str, str]) -> str | None:
    """Return the page with `parts` in its slots for `key`, or None if it has no such slot."""
    found = False

    def fill(slot: re.Match[str]) -> str:
        nonlocal found
        start, name, slot_key, end = slot.groups()
        if slot_key != key or name not in parts:
            return slot[0]
        found = True
        return f"{start}{parts[name]}{end}"

    page = _SLOT.sub(fill, page)
    return page if found else None
