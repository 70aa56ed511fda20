"""Generates a stored design's files afresh, without designing again."""

from collections.abc import Mapping
from pathlib import Path

from chirpforge.compiler.build_files import shares_of, write_cores, write_shares
from chirpforge.compiler.build_result import BuildResult
from chirpforge.compiler.checkpoint import drop_if_kept
from chirpforge.compiler.inputs import SpecSource
from chirpforge.errors import CheckError
from chirpforge.io.kinds import FileKind, kind_of
from chirpforge.progress import log
from chirpforge.store import manifest
from chirpforge.store.build_folder import DESIGN_FILE, check_destination, is_split, load_build
from chirpforge.store.design_file import read_design
from chirpforge.store.split_build import load_split


def stored_source(source: SpecSource) -> Path | None:
    """Return the design file or the build folder that `source` names, or None for a spec."""
    if isinstance(source, Mapping):
        return None
    path = Path(source)
    if path.name == DESIGN_FILE:  # A split build has no such file, but is meant by that name.
        return path.parent if path.parent.is_dir() else None
    is_stored = path.is_dir() or (path.is_file() and kind_of(path) is FileKind.HDF5)
    return path if is_stored else None


def regenerate(source: Path, folder: Path) -> BuildResult:
    """Write the build of a design file or a build folder. A split build keeps its cores."""
    manifest.recover(source)
    if is_split(source):
        whole, cores, templates_by_core = load_split(source)
        check_destination(folder, whole.spec)
        return write_cores(whole, cores, templates_by_core, folder)
    design = load_build(source) if source.is_dir() else read_design(source)
    check_destination(folder, design.spec, design.core_number)
    try:
        shares = shares_of(design)
    except CheckError as error:  # The design was kept by a build that this error stopped.
        log.warning("%s", error)
        shares = []
    result = write_shares(design, shares, folder)
    drop_if_kept(source, folder)
    return result
