"""Adding later results to a build's report. A job never fails for the report's sake."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from chirpforge.design_record import Design
from chirpforge.errors import InputError
from chirpforge.progress import log
from chirpforge.report.slots import chains_key, design_key, filled, result_parts
from chirpforge.store.build_folder import DESIGN_FILE, REPORT_FILE, RTL_FOLDER, split_parent
from chirpforge.store.manifest import amend, edited_within


@dataclass(frozen=True)
class Subject:
    """A build as a job found it. By the job's end, another may have taken its place."""

    folder: Path
    key: str
    edited: list[str]  # files in rtl/

    @classmethod
    def of(cls, folder: Path) -> "Subject":
        try:
            edited = edited_within(folder / RTL_FOLDER)
        except (OSError, InputError):  # the same fault will keep the results off the page
            edited = []
        return cls(folder, design_key((folder / DESIGN_FILE).read_bytes()), edited)

    def report(self, job: str, **values: object) -> None:
        parts = result_parts(job, edited=self.edited, **values)
        _join(self.folder / REPORT_FILE, self.key, parts)
        if parent := split_parent(self.folder):
            key = f"{self.folder.resolve().name}/{self.key}"
            _join(parent / REPORT_FILE, key, parts, expected=False)


def report_sweep(folder: Path, design: Design, rows: Sequence[Mapping[str, float]]) -> None:
    parts = result_parts("sweep", points=rows, max_loss=design.spec.fixed.max_loss)
    _join(folder / REPORT_FILE, chains_key(design), parts)


def _join(path: Path, key: str, parts: Mapping[str, str], *, expected: bool = True) -> None:
    def change(page: bytes) -> bytes | None:
        text = filled(page.decode(errors="replace"), key, parts)
        return None if text is None else text.encode(errors="replace")

    try:
        # A first look takes no lock and writes nothing, since the file may be anyone's.
        if not path.is_file():
            return
        if change(path.read_bytes()) is not None and amend(path, change):
            log.info("the results are in %s", path)
        elif expected:
            log.warning("the results are not added to %s: it is of another design", path)
    except (OSError, InputError) as error:
        cause = getattr(error, "strerror", None) or error
        log.warning("the results are not added to %s: %s", path, cause)
