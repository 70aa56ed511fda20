"""Reads the templates that a spec or its bank file lists, and checks them before any long work."""

from collections.abc import Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from chirpforge.errors import InputError
from chirpforge.io.banks import UNSUPPORTED, read_bank
from chirpforge.physics.banks.region import mass_region
from chirpforge.physics.custom import CUSTOM, CustomWaveform
from chirpforge.physics.waveform import Template, find_waveform_name, phasing
from chirpforge.physics.waveform.effects import check_effects, effects_set
from chirpforge.spec import Spec, TemplateEntry, template_problem, unknown_waveform

_MAX_PROBLEMS_SHOWN = 20
_PYCBC_NAMES = {"spatmplt": "TaylorF2"}  # SPAtmplt is PyCBC's fast version of TaylorF2.
_OVERRIDE_HINT = "To use bank.waveform for every row, set bank.override_approximant = true"


class _UnknownApproximantError(InputError):
    """A row of a bank file names a waveform that LALSimulation does not have."""


def listed_templates(spec: Spec, folder: Path) -> tuple[Template, ...]:
    """Return the listed templates, or none if the bank is to be placed over a mass range.

    A bank file's path is relative to `folder`.
    """
    bank = spec.bank
    if isinstance(waveform := spec.waveform, CustomWaveform):
        waveform.check_portable()
    if bank.mass_range:
        region = mass_region(bank.mass_range, bank.chirp_mass_range)
        corners = region.light_corner, region.heavy_corner
        _try_waveforms(spec, [("bank.mass_range", Template(waveform, *m)) for m in corners])
        if bank.spin_range:
            _try_spins(spec, corners, bank.spin_range)
        return ()
    if bank.file is None:
        named = [(f"bank.templates[{i}]", spec.template(e)) for i, e in enumerate(bank.templates)]
    else:
        named = _file_templates(spec, folder / bank.file)
    _try_waveforms(spec, named)
    return tuple(template for _, template in named)


def _try_spins(spec: Spec, corners: Sequence[tuple[float, float]], limits: list[float]) -> None:
    """Refuse a range of spins that the waveform cannot make, or ignores."""
    for spins in product(limits, repeat=2):
        extremes = [Template(spec.waveform, *masses, *spins) for masses in corners]
        try:
            _try_waveforms(spec, [("bank.spin_range", template) for template in extremes])
        except InputError as error:
            remedy = "Narrow bank.spin_range, leave it out, or choose another bank.waveform"
            raise InputError(f"{error}. {remedy}") from None


def _file_templates(spec: Spec, path: Path) -> list[tuple[str, Template]]:
    """Return each row's label and template. One error lists the rows that cannot be used."""
    named, problems, hints = [], [], []
    for row in read_bank(path):
        try:
            named.append((f"{path}, {row.place}", _template(spec, row.values)))
        except InputError as error:
            problems.append(f"  {row.place}: {error}")
            if isinstance(error, _UnknownApproximantError):
                hints = [_OVERRIDE_HINT]
    if problems:
        count = "a row" if len(problems) == 1 else f"{len(problems)} rows"
        more = [f"  and {len(problems) - _MAX_PROBLEMS_SHOWN} more"] * (
            len(problems) > _MAX_PROBLEMS_SHOWN
        )
        title = f"{path} has {count} that cannot be designed (the first row is row 0):"
        raise InputError("\n".join([title, *problems[:_MAX_PROBLEMS_SHOWN], *more, *hints]))
    return named


def _template(spec: Spec, values: dict[str, Any]) -> Template:
    """Make a template from one row of a bank file, which may name its own waveform."""
    for name, effect in UNSUPPORTED.items():
        if values.get(name):
            raise InputError(f"{name} is {values[name]}, and templates cannot have {effect}")
    try:
        entry = TemplateEntry(
            **{k: v for k, v in values.items() if k in TemplateEntry.model_fields}
        )
    except ValidationError as error:
        detail = error.errors()[0]
        wrong = f"{detail['msg'].removeprefix('Input ')}, not {detail['input']!r}"
        cause = "is missing" if detail["type"] == "missing" else wrong
        raise InputError(f"{detail['loc'][0]} {cause}") from None
    waveform = None
    given = None if spec.bank.override_approximant else values.get("approximant")
    approximant = str(given or "").strip()
    if approximant and not (approximant == CUSTOM and callable(spec.bank.waveform)):
        waveform = _PYCBC_NAMES.get(approximant.lower()) or find_waveform_name(approximant)
        if waveform is None:
            raise _UnknownApproximantError(unknown_waveform(approximant))
    template = spec.template(entry, waveform)
    if problem := template_problem(template, spec):
        raise InputError(f"{template} {problem}")
    return template


def _try_waveforms(spec: Spec, named: list[tuple[str, Template]]) -> None:
    """Generate a few waveforms now, so that a model that cannot make them fails early.

    A user's function is tried on every template. A built-in model is tried on its shortest template
    for each choice of the spins and tides that are set.
    """
    f_low, f_high = spec.detector.band
    shortest: dict[tuple[str, ...], tuple[str, Template]] = {}
    trials = []
    for name, template in sorted(named, key=lambda pair: -pair[1].duration_bound(f_low)):
        if isinstance(template.waveform, CustomWaveform):
            trials.append((name, template))
        else:
            shortest[template.waveform, *effects_set(template)] = name, template
    for name, template in [*trials, *shortest.values()]:
        start, end = template.start(f_low), min(f_high, template.f_final or f_high)
        try:
            if isinstance(template.waveform, CustomWaveform):
                seconds = template.duration_bound(f_low)
                template.waveform.check(template.parameters, (start, end), seconds)
            else:
                phasing(template, np.geomspace(start, end, 8), f_low)
                check_effects(template, f_low)
        except InputError as error:
            hint = "" if template.waveform == spec.waveform else f". {_OVERRIDE_HINT}"
            raise InputError(f"{name}: {error}{hint}") from None
