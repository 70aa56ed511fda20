"""Opening a build folder."""

from pathlib import Path

from chirpforge.design_record import Design
from chirpforge.errors import InputError
from chirpforge.paths import PathLike
from chirpforge.store.design_file import FILE_NAME, read_design
from chirpforge.store.manifest import recover


def load_build(folder: PathLike) -> Design:
    recover(Path(folder))
    if not (Path(folder) / FILE_NAME).exists() and (Path(folder) / "core0" / FILE_NAME).exists():
        raise InputError(f"{folder} is split into cores: give one, such as {Path(folder, 'core0')}")
    return read_design(Path(folder) / FILE_NAME)
