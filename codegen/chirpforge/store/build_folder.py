"""The build folder: the names of its parts, how a split build is arranged, and how to open it.

An ordinary build holds one core, with every part named below. A split build holds each core as an
ordinary build in core0/, core1/ and so on. Its top folder has only the bank's tables, the report
and the manifest, and so is recognised by having no design file.
"""

import re
from pathlib import Path

from chirpforge.design_record import Design
from chirpforge.errors import InputError
from chirpforge.paths import PathLike
from chirpforge.store import manifest
from chirpforge.store.design_file import read_design

DESIGN_FILE = "design.h5"
REPORT_FILE = "report.html"
TEMPLATES_FILE = "templates.csv"
COVERAGE_FILE = "coverage.csv"
WHITENER_FILE = "whitener.json"
FUSESOC_FILE = "fusesoc.core"  # FuseSoC needs it above all the files that it names.

RTL_FOLDER = "rtl"
C_FOLDER = "c"
MYHDL_FOLDER = "myhdl"
SIM_FOLDER = "sim"
SYNTH_FOLDER = "synth"
CONTROL_FOLDER = "control"

VECTORS_FILE = f"{SIM_FOLDER}/vectors.npz"
RELOAD_FILE = f"{CONTROL_FOLDER}/reload.bin"
SYNTH_LOGS_FOLDER = f"{SYNTH_FOLDER}/logs"
CHECKPOINT_FOLDER = ".chirpforge-resume"

_CORE_PREFIX = "core"
_IN_EVERY_BUILD = DESIGN_FILE, TEMPLATES_FILE, REPORT_FILE
_TOP_FILES = (*_IN_EVERY_BUILD, COVERAGE_FILE, WHITENER_FILE, FUSESOC_FILE)


def core_folder_name(number: int) -> str:
    """Return the name of the folder that holds one core of a split build."""
    return f"{_CORE_PREFIX}{number}"


def is_split(folder: Path) -> bool:
    first_core = folder / core_folder_name(0)
    return not (folder / DESIGN_FILE).exists() and (first_core / DESIGN_FILE).exists()


def holds_build(folder: Path) -> bool:
    """Return whether the folder holds a build, either ordinary or split."""
    return (folder / DESIGN_FILE).exists() or is_split(folder)


def split_parent(folder: Path) -> Path | None:
    """Return the top folder of the split build that this core belongs to, if there is one."""
    core = folder.resolve()
    is_core = re.fullmatch(rf"{_CORE_PREFIX}\d+", core.name)
    return core.parent if is_core and not (core.parent / DESIGN_FILE).exists() else None


def load_build(folder: PathLike) -> Design:
    """Read the design of one core, after undoing any build that was killed half way."""
    folder = Path(folder)
    manifest.recover(folder)
    if is_split(folder):
        example = folder / core_folder_name(0)
        raise InputError(f"{folder} is split into cores: give one, such as {example}")
    if not (folder / DESIGN_FILE).is_file():
        raise InputError(f"{folder} is not a build folder: it has no {DESIGN_FILE}")
    return read_design(folder / DESIGN_FILE)


def check_destination(folder: Path) -> None:
    """Refuse, before any long work, a folder in which a build could not be installed."""
    manifest.recover(folder)
    manifest.check_writable(folder, _IN_EVERY_BUILD)


def install_build(folder: Path, files: dict[str, bytes]) -> None:
    """Replace the folder's build with these files, which are keyed by their paths within it."""
    manifest.install(folder, files, outdated=_TOP_FILES)
