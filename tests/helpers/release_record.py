"""Observes what users may rely on: the public interface, and what a build folder computes.

Run as a script with the release installed, it writes the files in fixtures/release. The tests call
the same functions with today's code, so everything here must work with both versions.
"""

import csv
import dataclasses
import hashlib
import inspect
import json
import lzma
import re
import tarfile
import tempfile
import tomllib
from importlib import resources
from pathlib import Path
from typing import Literal, get_args, get_origin

import click
import numpy as np
from pydantic import BaseModel

import chirpforge
from chirpforge.cli import main
from chirpforge.spec import Spec
from support import design_psd, injections, noise, template_rows

FIXTURES = Path(__file__).parent.parent / "fixtures" / "release"
RATE, START = 512, 1_000_000_000
OTHER_NOISE = "aLIGOaLIGODesignSensitivityT1800044"
REQUIRED = " is required"

_DETECTOR = {"psd": "aLIGOZeroDetHighPower", "sample_rate": RATE, "f_low": 30.0, "f_high": 180.0}
_BINARIES = [{"mass1": 12.0, "mass2": 10.0}, {"mass1": 30.0, "mass2": 20.0}]
SPECS = {
    "separate": {
        "name": "old",
        "detector": _DETECTOR,
        "bank": {"waveform": "IMRPhenomD", "templates": _BINARIES},
        "filters": {"match": 0.97, "output_rate": 256},
    },
    "interpolated": {
        "name": "old",
        "detector": _DETECTOR,
        "bank": {"waveform": "TaylorF2", "mass_range": [5.85, 6.0]},
        "filters": {"match": 0.97, "output_rate": 256, "interpolate": True},
        "core": {"input": "strain"},
    },
}
# The first template's signal goes on for 91 ms after t = 0, and the second's ends before it.
LATE_SPEC = {
    "detector": {"psd": "aLIGOZeroDetHighPower", "sample_rate": 1024, "f_low": 50.0},
    "bank": {
        "waveform": "TaylorF2",
        "templates": [
            {"mass1": 10.0, "mass2": 1.4, "spin1z": -0.9},
            {"mass1": 6.0, "mass2": 5.0, "f_lower": 55.0},
        ],
    },
    "filters": {"match": 0.95},
}
SPLIT_SPEC = SPECS["interpolated"] | {
    "bank": {"waveform": "TaylorF2", "mass_range": [5.0, 6.0]},
    "core": {"split": True, "clock_mhz": 0.09},
}


def surface():
    """Return the public interface as a set of short statements."""
    presets = resources.files("chirpforge_templates") / "presets" / "presets.toml"
    facts = {f"preset {name}" for name in tomllib.loads(presets.read_text(encoding="utf-8"))}
    for name in chirpforge.__all__:
        facts.update(_python_facts(name, getattr(chirpforge, name)))
    # The group's Python name is private, and so may differ between the versions.
    [group] = (value for value in vars(main).values() if isinstance(value, click.Group))
    for name, command in {"": group, **group.commands}.items():
        facts.update(_command_facts(f"chirpforge {name}".strip(), command))
    return facts | set(_spec_facts("spec", Spec))


def _python_facts(name, value):
    yield name
    if inspect.isfunction(value):
        yield from _argument_facts(name, value)
    elif inspect.isclass(value) and issubclass(value, Exception):
        yield from (f"{name} is a {base.__name__}" for base in value.__mro__[1:-1])
    elif inspect.isclass(value):
        if dataclasses.is_dataclass(value):
            for field in dataclasses.fields(value):
                yield f"{name}.{field.name}"
                if field.default is field.default_factory is dataclasses.MISSING:
                    yield f"{name}: {field.name}{REQUIRED}"
        else:
            yield from _argument_facts(name, value)
        for member_name, member in inspect.getmembers(value):
            if not member_name.startswith("_"):
                yield from _python_facts(f"{name}.{member_name}", member)


def _argument_facts(name, function):
    arguments = inspect.signature(function).parameters.values()
    for position, argument in enumerate(each for each in arguments if each.name != "self"):
        label = f"{name}: {argument.name}"
        if argument.kind in (argument.POSITIONAL_ONLY, argument.POSITIONAL_OR_KEYWORD):
            yield f"{label} is at position {position}"
        if argument.kind in (argument.KEYWORD_ONLY, argument.POSITIONAL_OR_KEYWORD):
            yield f"{label} is a keyword"
        required = argument.default is argument.empty
        yield label + (REQUIRED if required else f" defaults to {argument.default!r}")


def _command_facts(name, command):
    yield name
    arguments = [each for each in command.params if isinstance(each, click.Argument)]
    for position, argument in enumerate(arguments):
        label = f"{name}: argument {position}"
        yield f"{label} takes {'many values' if argument.nargs < 0 else 'one value'}"
        yield label + (REQUIRED if argument.required else " is optional")
    for option in (each for each in command.params if isinstance(each, click.Option)):
        label = f"{name}: {max(option.opts, key=len)}"
        yield from (f"{label} is written {flag}" for flag in option.opts + option.secondary_opts)
        yield f"{label} takes {'no value' if option.is_flag else 'a value'}"
        yield label + (REQUIRED if option.required else " is optional")
        yield from (f"{label} may be {choice}" for choice in getattr(option.type, "choices", ()))
        if option.multiple:
            yield f"{label} may be repeated"


def _spec_facts(name, model):
    yield name
    for key, field in model.model_fields.items():
        label, kinds = f"{name}: {key}", (field.annotation, *get_args(field.annotation))
        tables = [kind for kind in kinds if inspect.isclass(kind) and issubclass(kind, BaseModel)]
        yield f"{label} is a key"
        if field.is_required():
            yield label + REQUIRED
        else:
            yield label + (" is optional" if tables else f" defaults to {field.default!r}")
        if get_origin(field.annotation) is Literal:
            yield from (f"{label} may be {choice}" for choice in get_args(field.annotation))
        for table in tables:
            yield from _spec_facts(f"{name}.{key}", table)


def unpack(kind, destination):
    """Unpack one of the release's builds as `destination`/build, beside its strain.npy."""
    with tarfile.open(FIXTURES / f"{kind}.tar.xz") as archive:
        archive.extractall(destination, filter="data")


def unpack_design(path, folder):
    """Make a build folder that holds only this compressed design.h5, and return the folder."""
    folder.mkdir()
    (folder / "design.h5").write_bytes(lzma.decompress(path.read_bytes()))
    return folder


def identity(folder):
    """Return the value of the IDENTITY register, as the build's C header states it."""
    header = (folder / "control" / "old_registers.h").read_text()
    return int(re.search(r"OLD_IDENTITY\s+(0x[0-9a-fA-F]+)", header)[1], 16)


def digest(snr):
    """Return a digest of the SNR. Its values are integer words times a power of two, so exact."""
    words = np.asarray(snr, "<c16") + 0  # Adding zero turns -0.0 into 0.0.
    return hashlib.sha256(words.tobytes()).hexdigest()


def ran(folder, strain_file, engine, scratch):
    """Return the words and the rows of the trigger file that `run` gives."""
    listing = scratch / f"triggers-{engine}.csv"
    timing = {"sample_rate": RATE, "start": START}
    result = chirpforge.run(
        folder, strain_file, engine=engine, keep_snr=True, triggers=listing, **timing
    )
    triggers = list(csv.DictReader(listing.read_text().splitlines()))
    return {"words": digest(result.snr), "t0": result.t0, "triggers": triggers}


def streamed(folder, strain_file, engine):
    """Return the words, triggers and attributes of a `Stream` that is fed uneven blocks."""
    stream = chirpforge.Stream(folder, engine=engine, templates=None, start=START)
    results = [stream.push(block) for block in np.split(np.load(strain_file), [1, 700, 4001])]
    return {
        "words": digest(np.concatenate([result.snr for result in results], axis=1)),
        "triggers": [dataclasses.asdict(each) for result in results for each in result.triggers],
        "attributes": {
            name: value
            for name, value in inspect.getmembers(stream)
            if not name.startswith("_") and not callable(value)
        },
    }


def retuned(folder, strain_file, output):
    """Retune the build into `output`, and return what the new build computes."""
    result = chirpforge.retune(folder, psd=OTHER_NOISE, output=output)
    return {
        "identity": identity(output),
        "reload": hashlib.sha256(result.reload.read_bytes()).hexdigest(),
        "words": ran(output, strain_file, "fixed", output.parent)["words"],
    }


def _strain(folder):
    """Return noise with two signals of the build's first template, and one glitch."""
    row, seconds = template_rows(folder)[0], 20
    masses = {key: float(row[key]) for key in ("mass1", "mass2")}
    events = [(20, 11.0, 1.0), (12, 15.3, -2.0)]
    strain = injections(row["waveform"], masses, design_psd, (30, 180), RATE, seconds, events)
    strain += noise(design_psd, RATE, seconds)
    strain[17 * RATE] += 1e-19
    return strain.astype(np.float32)


def _anonymous(entry):
    return entry.replace(uid=0, gid=0, uname="", gname="", mtime=0, deep=False)


def _record_build(kind, scratch):
    folder, strain_file = scratch / "build", scratch / "strain.npy"
    chirpforge.build(SPECS[kind], folder)
    np.save(strain_file, _strain(folder))
    with tarfile.open(FIXTURES / f"{kind}.tar.xz", "w:xz") as archive:
        for path in (folder, strain_file):
            archive.add(path, path.name, filter=_anonymous)
    expected = {
        "identity": identity(folder),
        "run": ran(folder, strain_file, "fixed", scratch),
        "stream": streamed(folder, strain_file, "fixed"),
        "retune": retuned(folder, strain_file, scratch / "retuned"),
    }
    (FIXTURES / f"{kind}.json").write_text(json.dumps(expected, indent=1) + "\n")


def _record_split(scratch):
    """Keep a split build's designs and words. Its manifest still names every file."""

    def needed(entry):
        kept = ".h5", ".hex", ".csv", ".bin", "registers.h", "manifest.json"
        return _anonymous(entry) if entry.isdir() or entry.name.endswith(kept) else None

    chirpforge.build(SPLIT_SPEC, scratch)
    with tarfile.open(FIXTURES / "split.tar.xz", "w:xz") as archive:
        archive.add(scratch, "build", filter=needed)


if __name__ == "__main__":
    (FIXTURES / "surface.txt").write_text("".join(f"{fact}\n" for fact in sorted(surface())))
    for name in SPECS:
        with tempfile.TemporaryDirectory() as temporary:
            _record_build(name, Path(temporary))
    with tempfile.TemporaryDirectory() as temporary:
        _record_split(Path(temporary))
    with tempfile.TemporaryDirectory() as temporary:
        chirpforge.build(LATE_SPEC, temporary)
        stored = (Path(temporary) / "design.h5").read_bytes()
        (FIXTURES / "late.h5.xz").write_bytes(lzma.compress(stored))
