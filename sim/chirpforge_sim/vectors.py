"""Stimuli with their expected results, and the .npz file that holds them."""

import json
from dataclasses import dataclass, fields, is_dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

Words = NDArray[np.int64]


@dataclass(frozen=True)
class Preload:
    """Words to put straight into the core, so that a short run can start in mid-stream."""

    paths: list[str]  # in the hierarchy
    words: Words  # for a RAM, from address 0; or a single value for a register


@dataclass(frozen=True)
class Stimulus:
    name: str
    words: Words
    expected: Words  # from the integer model: (samples, templates, real and imaginary)
    saturates: bool
    reference: NDArray[np.complex128]  # from the float model: (samples, templates)
    bounds: NDArray[np.float64]  # on each template's distance from it, unless the core saturates
    preloads: list[Preload]
    input_gaps: bool = False
    back_pressure: bool = False
    reset_first: bool = False  # interrupt other work with a reset, then run this


@dataclass(frozen=True)
class Rom:
    file: str
    path: str
    words: Words


@dataclass(frozen=True)
class Vectors:
    top: str
    snr_fraction: int
    reset_clocks: int
    worst_clocks: int
    roms: list[Rom]
    stimuli: list[Stimulus]


def save(vectors: Vectors, file: Path | IO[bytes]) -> None:
    """The structure is JSON, in which each array is replaced by its key in the archive."""
    arrays: dict[str, Any] = {}

    def encode(value: Any) -> Any:
        if is_dataclass(value):
            members = {field.name: getattr(value, field.name) for field in fields(value)}
            return {"type": type(value).__name__, **members}
        arrays[key := f"array{len(arrays)}"] = value
        return {"type": "array", "key": key}

    structure = json.dumps(vectors, default=encode)
    np.savez_compressed(file, structure=structure, **arrays)


def load(path: Path) -> Vectors:
    types = {kind.__name__: kind for kind in (Preload, Stimulus, Rom, Vectors)}
    with np.load(path) as archive:

        def decode(members: dict[str, Any]) -> Any:
            kind = members.pop("type")
            return archive[members["key"]] if kind == "array" else types[kind](**members)

        vectors: Vectors = json.loads(str(archive["structure"]), object_hook=decode)
    return vectors
