"""design.h5: a blueprint as plain HDF5 groups, arrays and attributes.

The layout follows the blueprint's dataclasses, field for field, with the templates stored as
columns. Changing one of those classes changes the format: raise FORMAT_VERSION, and migrate the
older versions in `read_design`.
"""

import io
from pathlib import Path

import h5py

from chirpforge.blueprint import Blueprint
from chirpforge.errors import InputError
from chirpforge.io.records import DAMAGE, read_record, write_record

FILE_NAME = "design.h5"
FORMAT_VERSION = 1


def design_bytes(blueprint: Blueprint) -> bytes:
    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as file:
        file.attrs.update(format="chirpforge design", format_version=FORMAT_VERSION)
        write_record(file, blueprint)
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
            blueprint = read_record(file, Blueprint)
    except DAMAGE as error:
        raise InputError(f"{path} is damaged, or is not a Chirpforge design: {error}") from None
    return blueprint
