"""Storing dataclasses in HDF5 under their Python names, for checkpoints. Reading runs no code."""

from dataclasses import fields, is_dataclass
from types import UnionType
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

import h5py
import numpy as np

from chirpforge.physics.waveform import Template
from chirpforge.spec import Spec

_Record = TypeVar("_Record")


def write_record(group: h5py.Group, record: Any) -> None:
    for field in fields(record):
        name, value = field.name, getattr(record, field.name)
        if value is None:
            group.attrs[name] = h5py.Empty("i1")
        elif isinstance(value, Spec):
            group[name] = value.model_dump_json()
        elif isinstance(value, np.ndarray):
            group.create_dataset(name, data=value, fletcher32=value.size > 0)
        elif is_dataclass(value):
            write_record(group.create_group(name), value)
        elif isinstance(value, tuple) and isinstance(value[0], Template):
            group[f"{name}/waveform"] = [str(template.waveform) for template in value]
            for column in fields(Template)[1:]:
                group[f"{name}/{column.name}"] = [
                    getattr(template, column.name) for template in value
                ]
        elif isinstance(value, tuple) and is_dataclass(value[0]):
            for index, item in enumerate(value):
                write_record(group.create_group(f"{name}/{index}"), item)
        else:
            group.attrs[name] = value


def read_record(group: h5py.Group, kind: type[_Record]) -> _Record:
    return kind(**{name: _read(group, name, hint) for name, hint in get_type_hints(kind).items()})


def _read(group: h5py.Group, name: str, kind: Any) -> Any:
    if get_origin(kind) is UnionType:
        absent = isinstance(group.attrs.get(name), h5py.Empty)
        return None if absent else _read(group, name, get_args(kind)[0])
    if kind is Spec:
        return Spec.model_validate_json(group[name][()])
    if kind in (int, float, complex, bool, str):
        return kind(group.attrs[name])
    if is_dataclass(kind):
        return read_record(group[name], kind)  # type: ignore[arg-type]
    if get_origin(kind) is not tuple:
        return group[name][()]
    item = get_args(kind)[0]
    if item is Template:
        waveforms, *numbers = (group[f"{name}/{column.name}"] for column in fields(Template))
        return tuple(map(Template, waveforms.asstr()[()], *(n[()].tolist() for n in numbers)))
    if is_dataclass(item):
        return tuple(_read(group[name], str(i), item) for i in range(len(group[name])))
    return tuple(item(value) for value in group.attrs[name])
