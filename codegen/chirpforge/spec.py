"""The spec: what the user asks for, checked in full before any work starts."""

import difflib
import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    PlainValidator,
    SerializerFunctionWrapHandler,
    ValidationError,
    field_serializer,
    model_serializer,
)
from pydantic_core import ErrorDetails, PydanticCustomError

from chirpforge.errors import InputError
from chirpforge.physics.banks.region import mass_region
from chirpforge.physics.custom import CUSTOM, CustomWaveform
from chirpforge.physics.noise import curve_names, find_curve_name
from chirpforge.physics.waveform import (
    NEWTONIAN,
    Template,
    Waveform,
    find_waveform_name,
    waveform_names,
)

INPUT_BITS = range(4, 25)
COEFFICIENT_BITS = range(6, 29)
STATE_BITS = range(8, 31)
MAX_LISTED_TEMPLATES = 2_000_000
_SAMPLE_RATES = [2**n for n in range(6, 15)]
_OUTPUT_RATES = [2**n for n in range(4, 15)]
_LONGEST_SECONDS = 100_000
_MIN_HERTZ = 1.0  # a few bins of the coarsest grid that a design uses
_SOURCE_KEYS = ("templates", "mass_range", "file")
_RINGDOWN_END = 0.3  # a frequency times the total mass, above which no approximant has signal
_RANGE_KEYS = ("mass_range", "chirp_mass_range")
_PLACEMENT_KEYS = (*_RANGE_KEYS, "min_match")

_Mass = Annotated[float, Field(ge=0.01, le=1e4)]


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


def _file_or_files(strain: Any) -> Any:
    files = strain if isinstance(strain, list) else [strain]
    if strain is None or (files and all(isinstance(file, str) for file in files)):
        return strain
    raise PydanticCustomError("strain", "should be a file, or a list of files")


class DetectorSection(_Section):
    psd: str | None = None
    asd: str | None = None
    strain: Annotated[Any, PlainValidator(_file_or_files)] = None
    strain_sample_rate: Annotated[int, Field(ge=1)] | None = None
    sample_rate: int = 4096
    f_low: Annotated[float, Field(ge=1)] = 30.0
    f_high: Annotated[float, Field(gt=1)] | None = None
    channel: str | None = None
    column: Annotated[int, Field(ge=2)] | None = None

    @property
    def band(self) -> tuple[float, float]:
        return self.f_low, self.f_high or min(2000.0, 0.4 * self.sample_rate)


class TemplateEntry(_Section):
    mass1: _Mass
    mass2: _Mass
    spin1z: Annotated[float, Field(ge=-1, le=1)] = 0.0
    spin2z: Annotated[float, Field(ge=-1, le=1)] = 0.0
    f_lower: Annotated[float, Field(ge=0)] = 0.0


def _name_or_function(waveform: Any) -> Any:
    if isinstance(waveform, str) or callable(waveform):
        return waveform
    raise PydanticCustomError("waveform", "should be a name, or in Python a function")


class BankSection(_Section):
    waveform: Annotated[Any, PlainValidator(_name_or_function)] = "TaylorF2"
    file: str | None = None
    templates: Annotated[list[TemplateEntry], Field(min_length=1)] = []
    mass_range: list[_Mass] | None = None
    chirp_mass_range: list[Annotated[float, Field(gt=0)]] | None = None
    min_match: Annotated[float, Field(gt=0, lt=1)] = 0.97

    @model_serializer(mode="wrap")
    def _keys_in_use(self, serialise: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """A bank is of one kind, and the other kinds' keys would not be read back."""
        unused = () if self.mass_range else _PLACEMENT_KEYS
        return {k: value for k, value in serialise(self).items() if k not in unused and value != []}

    @field_serializer("waveform")
    def _waveform_name(self, waveform: Any) -> str:
        return CUSTOM if callable(waveform) else str(waveform)

    @property
    def source(self) -> Waveform:
        """The user's function, or the waveform's name in its own letter case."""
        if callable(self.waveform):
            return CustomWaveform(self.waveform)
        return find_waveform_name(self.waveform) or str(self.waveform)

    def template(self, entry: TemplateEntry, waveform: str | None = None) -> Template:
        return Template(waveform or self.source, **dict(entry))


class FiltersSection(_Section):
    match: Annotated[float, Field(gt=0, le=1)] = 0.99
    method: Literal["fit", "paper"] = "fit"
    interpolate: bool = False
    latency_ms: Annotated[float, Field(ge=-1e8, le=1e4)] = 20.0
    output_rate: int | None = None


class FixedSection(_Section):
    max_loss: Annotated[float, Field(gt=0, lt=1)] = 1e-4
    coefficient_bits: (
        Annotated[int, Field(ge=COEFFICIENT_BITS[0], le=COEFFICIENT_BITS[-1])] | None
    ) = None
    state_bits: Annotated[int, Field(ge=STATE_BITS[0], le=STATE_BITS[-1])] | None = None
    input_bits: Annotated[int, Field(ge=INPUT_BITS[0], le=INPUT_BITS[-1])] | None = None


class CoreSection(_Section):
    input: Literal["whitened", "strain"] = "whitened"
    strain_scale: Annotated[float, Field(gt=1e-60, lt=1e60)] | None = None
    gate: bool = True
    device: Literal["ecp5-85"] = "ecp5-85"
    clock_mhz: Annotated[float, Field(gt=0, le=2000)] = 50.0
    split: bool = False


class TriggersSection(_Section):
    threshold: Annotated[float, Field(gt=0)] = 5.5
    window_ms: Annotated[float, Field(gt=0, le=1e4)] = 25.0


def _identifier(name: str) -> str:
    """Checked for a stored spec too, since the name goes into code that is compiled and run."""
    if re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,31}", name):
        return name
    raise PydanticCustomError(
        "name", "should be a letter, then up to 31 letters, digits or underscores"
    )


class Spec(_Section):
    name: Annotated[str, AfterValidator(_identifier)] = "chirp"
    detector: DetectorSection
    bank: BankSection
    filters: FiltersSection = FiltersSection()
    fixed: FixedSection = FixedSection()
    core: CoreSection = CoreSection()
    triggers: TriggersSection = TriggersSection()

    @property
    def output_rate(self) -> int:
        return self.filters.output_rate or min(2048, self.detector.sample_rate)


_Key = tuple[str | int, ...]
_Problem = tuple[_Key, str]


def parse_spec(table: Mapping[str, Any], folder: Path, source: str) -> Spec:
    """Check a spec whose paths are relative to `folder`. One error lists all its problems."""
    problems: list[_Problem] = []
    table = _tidied(Spec, table)
    try:
        spec = Spec.model_validate(table)
    except ValidationError as error:
        problems += [(detail["loc"], _describe(detail)) for detail in error.errors()]
    failed = {key for key, _ in problems}
    problems += _conflicts(_salvage(Spec, table, (), failed), failed, folder)
    _refuse(problems, source)
    return spec


def with_noise(spec: Spec, keys: Mapping[str, Any]) -> Spec:
    """With these keys of [detector] replaced. Paths are relative to the working folder."""
    try:
        detector = DetectorSection.model_validate(
            dict(spec.detector) | _tidied(DetectorSection, keys)
        )
        problems = list(_noise_conflicts(detector, set(), Path()))
    except ValidationError as error:
        problems = [(("detector", *d["loc"]), _describe(d)) for d in error.errors()]
    _refuse(problems, "the new noise")
    return spec.model_copy(update={"detector": detector})


def _tidied(model: type[_Section], table: Any) -> Any:
    """Keys and choices in any letter case, paths, and whole numbers such as 4096.0, made plain."""
    if not isinstance(table, Mapping):
        return table
    tidy: dict[Any, Any] = {}
    for given, value in table.items():
        name = str(given).lower()
        if name not in model.model_fields or (name != given and (name in table or name in tidy)):
            tidy[given] = value
            continue
        annotation = model.model_fields[name].annotation
        if inner := _section_type(model, name):
            many = isinstance(value, list)
            if many and len(value) > MAX_LISTED_TEMPLATES:
                raise InputError(f"the spec is over the limit of {MAX_LISTED_TEMPLATES:,} {name}")
            value = [_tidied(inner, entry) for entry in value] if many else _tidied(inner, value)
        elif isinstance(value, str) and value.lower() in get_args(annotation):
            value = value.lower()
        elif isinstance(value, float) and value.is_integer() and _is_whole(annotation):
            value = int(value)
        elif isinstance(value, os.PathLike):
            value = os.fspath(value)
        elif isinstance(value, list):
            value = [os.fspath(own) if isinstance(own, os.PathLike) else own for own in value]
        tidy[name] = value
    return tidy


def _is_whole(annotation: Any) -> bool:
    return annotation is int or any(map(_is_whole, get_args(annotation)))


def _refuse(problems: list[_Problem], source: str) -> None:
    if problems:
        lines = [f"  {_dotted(key)}: {text}" for key, text in problems]
        count = "a problem" if len(lines) == 1 else f"{len(lines)} problems"
        raise InputError("\n".join([f"{source} has {count}:", *lines]))


def template_problem(template: Template, spec: Spec) -> str | None:
    """Why no chain can be designed for it, if that is plain from its parameters."""
    f_low, f_high = spec.detector.band
    start, seconds = template.start(f_low), template.duration_bound(f_low)
    begins = f"{'f_low' if start == f_low else 'its f_lower'} ({start:g} Hz)"
    end = min(template.cutoff_frequency, _RINGDOWN_END / template.total_seconds)
    if template.waveform == NEWTONIAN and (template.spin1z or template.spin2z):
        return "has spins, which the Newtonian waveform cannot hold"
    if template.f_lower >= f_high:
        return f"starts at {begins}, above f_high ({f_high:g} Hz)"
    if end <= start and template.waveform != NEWTONIAN:
        return f"ends at {end:.3g} Hz, below {begins}"
    if f_low < f_high and (top := min(f_high, template.cutoff_frequency)) < start + _MIN_HERTZ:
        return f"has only {top - start:.2g} Hz of signal above {begins}"
    if seconds > _LONGEST_SECONDS:
        return f"lasts {seconds:.3g} s from {begins}, and the limit is {_LONGEST_SECONDS} s"
    if seconds < -spec.filters.latency_ms / 1000:
        return f"lasts only {seconds:.3g} s from {begins}, less than filters.latency_ms warns by"
    return None


def unknown_waveform(name: str) -> str:
    if name == CUSTOM:
        return f"{name!r} stands for a function, which only Python can pass as bank.waveform"
    return f"{name!r} is no LALSimulation approximant{suggestion(name, waveform_names())}"


def suggestion(word: str, choices: list[str] | tuple[str, ...]) -> str:
    by_lower_case = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(word.lower(), by_lower_case, 1)
    return f"; did you mean {by_lower_case[nearest[0]]}?" if nearest else ""


def _dotted(key: _Key) -> str:
    return "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in key)[1:]


def _section_type(model: type[_Section], name: str) -> type[_Section] | None:
    """The table, or the list's kind of table, that a key holds."""
    annotation = model.model_fields[name].annotation
    for candidate in (annotation, *get_args(annotation)):
        if isinstance(candidate, type) and issubclass(candidate, _Section):
            return candidate
    return None


def _describe(detail: ErrorDetails) -> str:
    key, kind = detail["loc"], detail["type"]
    if kind == "missing":
        return "is required"
    if kind == "model_type":
        return f"should be a table, not {detail['input']!r}"
    if kind == "list_type" and key[-1] in _RANGE_KEYS:
        return f"should be [least, most], not {detail['input']!r}"
    if kind == "too_short":
        return "needs at least one entry"
    if kind != "extra_forbidden":
        return f"{detail['msg'].removeprefix('Input ')}, not {detail['input']!r}"
    model: type[_Section] = Spec
    for part in key[:-1]:
        model = (_section_type(model, part) if isinstance(part, str) else None) or model
    if str(key[-1]).lower() in model.model_fields:
        return "is given twice, in different letter case"
    for name in Spec.model_fields:
        home = _section_type(Spec, name)
        if home and key[-1] in home.model_fields:
            return f"unknown key here; it belongs in [{name}]"
    return "unknown key" + suggestion(str(key[-1]), list(model.model_fields))


def _has_failed(key: _Key, failed: set[_Key]) -> bool:
    """Whether a key, or anything in it, was refused."""
    return any(other[: len(key)] == key for other in failed)


def _salvage(model: type[_Section], table: object, key: _Key, failed: set[_Key]) -> Any:
    """A section made of whatever passed, so that it can be checked further."""
    given = table if isinstance(table, Mapping) else {}
    values: dict[str, Any] = {}
    for name in model.model_fields:
        inner, here = _section_type(model, name), (*key, name)
        if inner is TemplateEntry:
            entries = [] if here in failed else given.get(name, [])
            values[name] = [_salvage(inner, e, (*here, i), failed) for i, e in enumerate(entries)]
        elif inner:
            values[name] = _salvage(inner, given.get(name), here, failed)
        elif name in given and not _has_failed(here, failed):
            values[name] = given[name]
    return model.model_construct(**values)


def _conflicts(spec: Spec, failed: set[_Key], folder: Path) -> Iterator[_Problem]:
    """Problems beyond a single value's type and range."""
    detector, filters = spec.detector, spec.filters
    if ("detector",) not in failed:
        yield from _noise_conflicts(detector, failed, folder)
    rate, (f_low, f_high) = detector.sample_rate, detector.band
    if rate not in _SAMPLE_RATES:
        yield ("detector", "sample_rate"), f"should be a power of two from 64 to 16384, not {rate}"
    elif ("detector", "sample_rate") not in failed:
        if f_high >= rate / 2:
            yield ("detector", "f_high"), f"should be below half the sample rate ({rate // 2} Hz)"
        if f_low >= f_high and ("detector", "f_low") not in failed:
            yield ("detector", "f_low"), f"should be below f_high ({f_high:g} Hz)"
    if filters.output_rate not in [None, *(r for r in _OUTPUT_RATES if r <= max(rate, 64))]:
        yield ("filters", "output_rate"), "should be a power of two from 16 to the sample rate"
    if spec.core.strain_scale and spec.core.input != "strain" and ("core", "input") not in failed:
        yield ("core", "strain_scale"), 'applies only with core.input = "strain"'
    yield from _bank_conflicts(spec, failed, folder)


def _noise_conflicts(
    detector: DetectorSection, failed: set[_Key], folder: Path
) -> Iterator[_Problem]:
    sources = {"psd": detector.psd, "asd": detector.asd, "strain": detector.strain}
    given = [
        key for key, text in sources.items() if text is not None or ("detector", key) in failed
    ]
    if len(given) != 1:
        found = " and ".join(given) or "none"
        yield ("detector",), f"needs exactly one of psd, asd and strain, and has {found}"
    strains = detector.strain if isinstance(detector.strain, list) else [detector.strain]
    files = [("psd", detector.psd), ("asd", detector.asd), *(("strain", s) for s in strains)]
    for key, text in files:
        if text is None or (key == "psd" and find_curve_name(text)):
            continue
        if key != "psd" and find_curve_name(text):
            yield ("detector", key), f"{text!r} is a built-in curve, which goes in detector.psd"
        elif not (folder / text).is_file():
            hint = " or built-in curve" + suggestion(text, curve_names()) if key == "psd" else ""
            yield ("detector", key), f"{text!r} names no file{hint}"
    in_text_file = detector.asd is not None or not find_curve_name(detector.psd or "aligo")
    if detector.column is not None and not in_text_file:
        yield ("detector", "column"), "applies only to a curve in a text file"
    if detector.channel is not None and find_curve_name(detector.psd or ""):
        yield ("detector", "channel"), "applies only to a file, and not to a built-in curve"
    if detector.strain_sample_rate is not None and "strain" not in given:
        yield ("detector", "strain_sample_rate"), "applies only to detector.strain"


def _bank_conflicts(spec: Spec, failed: set[_Key], folder: Path) -> Iterator[_Problem]:
    bank = spec.bank
    if isinstance(bank.waveform, str) and not find_waveform_name(bank.waveform):
        yield ("bank", "waveform"), unknown_waveform(bank.waveform)
    given = [
        key
        for key in _SOURCE_KEYS
        if getattr(bank, key) != BankSection.model_fields[key].default
        or _has_failed(("bank", key), failed)
    ]
    if len(given) != 1 and ("bank",) not in failed:
        found = " and ".join(given) or "none"
        yield ("bank",), f"needs exactly one of templates, mass_range and file, and has {found}"
    if bank.file is not None and not (folder / bank.file).is_file():
        yield ("bank", "file"), f"{bank.file!r} names no file"
    if "mass_range" in given:
        yield from _range_conflicts(spec, failed)
    else:
        for name in _PLACEMENT_KEYS:
            if name in bank.model_fields_set and getattr(bank, name) is not None:
                hint = "; a template's own match is filters.match" if name == "min_match" else ""
                yield ("bank", name), f"applies only with bank.mass_range{hint}"
    for index, entry in enumerate(bank.templates):
        key = ("bank", "templates", index)
        if not {"mass1", "mass2"} <= entry.model_fields_set or ("detector", "f_low") in failed:
            continue
        if problem := template_problem(bank.template(entry), spec):
            yield key, problem


def _range_conflicts(spec: Spec, failed: set[_Key]) -> Iterator[_Problem]:
    bank = spec.bank
    usable = not any(_has_failed(("bank", name), failed) for name in _RANGE_KEYS)
    for name in _RANGE_KEYS:
        limits = getattr(bank, name)
        if limits is not None and (problem := _limits_problem(limits)):
            usable = False
            yield ("bank", name), problem
    if bank.mass_range is None or not usable:
        return
    try:
        region = mass_region(bank.mass_range, bank.chirp_mass_range)
    except InputError as error:
        yield ("bank", "chirp_mass_range"), str(error)
        return
    if ("detector", "f_low") in failed:
        return
    for which, masses in [("lightest", region.light_corner), ("heaviest", region.heavy_corner)]:
        if problem := template_problem(Template(bank.source, *masses), spec):
            binary = f"{masses[0]:.4g} + {masses[1]:.4g}"
            yield ("bank", "mass_range"), f"its {which} binary, {binary}, {problem}"


def _limits_problem(limits: list[float]) -> str | None:
    if len(limits) != 2:
        return f"should be [least, most], not {limits}"
    if limits[0] > limits[1]:
        return f"is reversed; did you mean {limits[::-1]}?"
    if limits[0] == limits[1]:
        return "is empty: widen it, or list the binary in bank.templates"
    return None
