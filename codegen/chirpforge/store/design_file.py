"""Reads and writes design.h5. Files of every released format version can be read."""

import io
import operator
from pathlib import Path

import h5py

from chirpforge.design_record import Design
from chirpforge.errors import InputError
from chirpforge.io.hdf5 import DAMAGE
from chirpforge.store.displaced_peaks import with_corrected_offsets
from chirpforge.store.layout import DESIGN
from chirpforge.store.migrations import FIRST_VERSION, current_version, migrated
from chirpforge.store.tree import read_tree, write_tree


def design_bytes(design: Design) -> bytes:
    """Return the contents of design.h5, in the current format."""
    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as file:
        file.attrs.update(format="chirpforge design", format_version=current_version())
        write_tree(file, DESIGN.write(design))
    return buffer.getvalue()


def read_design(path: Path) -> Design:
    """Read a design, migrating an older format in memory. Refuse a newer or damaged file."""
    try:
        with h5py.File(path) as file:
            version = operator.index(file.attrs["format_version"])
            if version > current_version():
                raise InputError(
                    f"{path} has format version {version}, and this Chirpforge reads up to "
                    f"{current_version()}: upgrade Chirpforge"
                )
            design: Design = DESIGN.read(migrated(read_tree(file), version))
    except KeyError as error:
        raise InputError(
            f"{path} is damaged, or is not a Chirpforge design: it lacks {error}"
        ) from None
    except DAMAGE as error:
        raise InputError(f"{path} is damaged, or is not a Chirpforge design: {error}") from None
    return with_corrected_offsets(design) if version == FIRST_VERSION else design
