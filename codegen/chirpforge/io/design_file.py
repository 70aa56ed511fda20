"""design.h5: a blueprint as plain HDF5 groups, arrays and attributes.

The layout follows the blueprint's dataclasses, field for field, with the templates stored as
columns. Changing one of those classes changes the format: raise FORMAT_VERSION, and migrate the
older versions in `read_design`.
"""

import io
from dataclasses import fields, is_dataclass
from pathlib import Path
from types import UnionType
from typing import Any, get_args, get_origin, get_type_hints

import h5py
import numpy as np

from chirpforge.blueprint import Blueprint
from chirpforge.errors import InputError
from chirpforge.physics.waveform import Template
from chirpforge.spec import Spec

FILE_NAME = "design.h5"
FORMAT_VERSION = 1


def design_bytes(blueprint: Blueprint) -> bytes:
    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as file:
        file.attrs.update(format="chirpforge design", format_version=FORMAT_VERSION)
        _write_fields(file, blueprint)
    return buffer.getvalue()


def read_design(path: Path) -> Blueprint:
    if not path.is_file():
        raise InputError(f"{path.parent} is not a build folder: it has no {path.name}")
    try:
        with h5py.File(path) as file:
            version = int(file.attrs["format_version"])
            if version > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format version {version}, and this Chirpforge reads up to "
                    f"{FORMAT_VERSION}: upgrade Chirpforge"
                )
            blueprint: Blueprint = _read_fields(file, Blueprint)
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"{path} is damaged, or is not a Chirpforge design: {error}") from None
    return blueprint


def _write_fields(group: h5py.Group, record: Any) -> None:
    for field in fields(record):
        name, value = field.name, getattr(record, field.name)
        if value is None:
            group.attrs[name] = h5py.Empty("i1")
        elif isinstance(value, Spec):
            group[name] = value.model_dump_json()
        elif isinstance(value, np.ndarray):
            group.create_dataset(name, data=value, fletcher32=value.size > 0)
        elif is_dataclass(value):
            _write_fields(group.create_group(name), value)
        elif isinstance(value, tuple) and isinstance(value[0], Template):
            for column in fields(Template):
                group[f"{name}/{column.name}"] = [getattr(row, column.name) for row in value]
        elif isinstance(value, tuple) and is_dataclass(value[0]):
            for index, item in enumerate(value):
                _write_fields(group.create_group(f"{name}/{index}"), item)
        else:
            group.attrs[name] = value


def _read_fields(group: h5py.Group, kind: Any) -> Any:
    return kind(**{name: _read(group, name, hint) for name, hint in get_type_hints(kind).items()})


def _read(group: h5py.Group, name: str, kind: Any) -> Any:
    if get_origin(kind) is UnionType:
        absent = isinstance(group.attrs.get(name), h5py.Empty)
        return None if absent else _read(group, name, get_args(kind)[0])
    if kind is Spec:
        return Spec.model_validate_json(group[name][()])
    if kind in (int, float, bool, str):
        return kind(group.attrs[name])
    if is_dataclass(kind):
        return _read_fields(group[name], kind)
    if get_origin(kind) is not tuple:
        return group[name][()]
    item = get_args(kind)[0]
    if item is Template:
        waveforms, *numbers = (group[f"{name}/{column.name}"] for column in fields(Template))
        return tuple(map(Template, waveforms.asstr()[()], *(n[()].tolist() for n in numbers)))
    if is_dataclass(item):
        return tuple(_read_fields(group[f"{name}/{i}"], item) for i in range(len(group[name])))
    return tuple(item(value) for value in group.attrs[name])
