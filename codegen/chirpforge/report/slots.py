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
from pydantic_core import to_json

from chirpforge.design_record import Design
from chirpforge.emit.render import render
from chirpforge.spec import Spec

_SLOT = re.compile(r"(<!--slot ([a-z-]+) ([\w/]+)-->).*?(<!--end-->)", re.DOTALL)
# These are the spec's keys in design format 1, by table. Pages of that time hold a digest of them.
_FIRST_KEYS = {
    "": "name detector bank filters fixed core triggers",
    "detector": "psd asd strain strain_sample_rate sample_rate f_low f_high channel column",
    "bank": "waveform file templates mass_range chirp_mass_range min_match",
    "templates": "mass1 mass2 spin1z spin2z f_lower",
    "filters": "match method interpolate latency_ms output_rate",
    "fixed": "max_loss coefficient_bits state_bits input_bits",
    "core": "input strain_scale gate device clock_mhz split",
    "triggers": "threshold window_ms",
}


def design_key(design_file: bytes) -> str:
    """Return the key of the slots for simulation and synthesis, given the bytes of design.h5."""
    return hashlib.sha256(design_file).hexdigest()[:16]


def chains_key(design: Design) -> str:
    """Return the key of the sweep's slots, which ignores the word lengths that a sweep varies."""
    spec, bank = design.spec, design.bank
    fixed = spec.fixed.model_copy(update={"coefficient_bits": None, "state_bits": None})
    digest = hashlib.sha256(_spec_bytes(spec.model_copy(update={"fixed": fixed})))
    arrays: list[NDArray[Any]] = [design.detector.noise.psd, design.metrics.match_float]
    arrays += [column for chain in bank.chains for column in vars(chain).values()]
    for terms in bank.mapping.terms:
        arrays += [terms.shift, terms.weight]
    for array in arrays:
        digest.update(np.ascontiguousarray(array).tobytes())
    return digest.hexdigest()[:16]


def _spec_bytes(spec: Spec) -> bytes:
    """Return the spec as JSON. A later key is left out while it has its default.

    A new key therefore does not change the digest of a design that was made before it.
    """

    def kept(table: str, whole: Any, changed: Any) -> Any:
        if table not in _FIRST_KEYS:
            return whole
        if isinstance(whole, list):
            return [kept(table, *pair) for pair in zip(whole, changed, strict=True)]
        keys = {*_FIRST_KEYS[table].split(), *changed}
        return {k: kept(k, value, changed.get(k, {})) for k, value in whole.items() if k in keys}

    whole, changed = (spec.model_dump(mode="json", exclude_defaults=flag) for flag in (False, True))
    return to_json(kept("", whole, changed))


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
