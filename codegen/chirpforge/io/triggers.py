"""Triggers as CSV, and as a LIGO_LW `sngl_inspiral` table."""

import cmath
import contextlib
import gzip
import io
import math
import sys
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator, Sequence
from fractions import Fraction
from importlib import metadata
from pathlib import Path
from typing import Any, TextIO

import lal
from igwn_ligolw import ligolw, lsctables, types
from igwn_ligolw import utils as ligolw_utils

from chirpforge.design_record import Design
from chirpforge.errors import InputError
from chirpforge.io.atomic import check_file, replacing
from chirpforge.io.channels import detector_of
from chirpforge.io.strain import Strain
from chirpforge.model.clustering import Candidate
from chirpforge.model.live_time import LiveTime
from chirpforge.progress import log

_ENDINGS = (".csv", ".xml", ".xml.gz")
_COLUMNS = (
    *("time", "template", "snr", "phase", "chisq", "chisq_dof"),
    *("mass1", "mass2", "spin1z", "spin2z", "sigmasq", "sample"),
)
_PROGRAM = "chirpforge"
_HEAD_BYTES = 8192
STANDARD_OUTPUT = "-"


class TriggerFile:
    """For the triggers that this design finds in this strain.

    CSV is written as they come. LIGO_LW waits for the end, since its summary comes first.
    """

    def __init__(self, path: Path, design: Design, source: Strain) -> None:
        """Only an earlier trigger file, or an empty one, may be replaced."""
        self.path, self.design, self.source = path, design, source
        self.count = 0
        self._held: list[Candidate] = []
        self._csv: TextIO | None = None
        self._freedom = design.core.triggering.degrees_of_freedom
        if str(path) == STANDARD_OUTPUT:
            return
        if not path.name.lower().endswith(_ENDINGS):
            raise InputError(f"the trigger file {path} should end in one of {', '.join(_ENDINGS)}")
        check_file(path)
        if path.exists() and path.stat().st_size and not _holds_triggers(path):
            raise InputError(f"{path} exists and holds no triggers of Chirpforge's: choose another")

    @contextlib.contextmanager
    def writing(self, analysed: LiveTime) -> Iterator[None]:
        """`analysed` is read at the end. A live stream's CSV is written in place."""
        live, name = not self.source.length, self.path.name.lower()
        with contextlib.ExitStack() as stack:
            if str(self.path) == STANDARD_OUTPUT:
                self._csv = sys.stdout
            elif name.endswith(".csv"):
                place = self.path if live else stack.enter_context(replacing(self.path))
                self._csv = stack.enter_context(place.open("w", encoding="utf-8"))
            if self._csv:
                print(*_COLUMNS, sep=",", file=self._csv, flush=True)
            yield
            if not self._csv:
                self._write_ligolw(analysed)

    def add(self, triggers: Sequence[Candidate]) -> None:
        self.count += len(triggers)
        if not self._csv:
            self._held += triggers
            return
        for row in map(self._row, triggers):
            print(*(row[column] for column in _COLUMNS), sep=",", file=self._csv, flush=True)

    def _write_ligolw(self, analysed: LiveTime) -> None:
        data = self._ligolw_bytes(list(map(self._row, self._held)), analysed)
        zipped = self.path.suffix.lower() == ".gz"
        with replacing(self.path) as temporary:
            temporary.write_bytes(gzip.compress(data, mtime=0) if zipped else data)

    def _time(self, sample: int) -> Any:
        """Of the coalescence that a packet stands for, in whole nanoseconds."""
        return self._input_time(sample - self.design.bank.latency)

    def _input_time(self, sample: int) -> Any:
        seconds = self.source.start + Fraction(sample, self.source.sample_rate)
        return lal.LIGOTimeGPS(*divmod(round(seconds * 10**9), 10**9))

    def _row(self, trigger: Candidate) -> dict[str, Any]:
        design, index = self.design, trigger.template
        return {
            "time": self._time(trigger.sample),
            "template": index,
            "snr": abs(trigger.snr),
            "phase": cmath.phase(trigger.snr),
            "chisq": trigger.chisq,
            "chisq_dof": int(self._freedom[design.core.chain_number(index)]),
            **design.templates[index].parameters,
            "sigmasq": float(design.metrics.sigmasq[index]),
            "sample": trigger.sample,
        }

    def _ligolw_bytes(self, rows: list[dict[str, Any]], analysed: LiveTime) -> bytes:
        ifo = self.source.detector or detector_of(self.design.spec.detector.channel) or ""
        if not ifo:
            log.warning("%s names no detector, so the triggers' ifo is empty", self.source.name)
        process = {"program": _PROGRAM, "version": metadata.version(_PROGRAM), "ifos": ifo}
        summaries = [own | {"ifos": ifo} for own in self._summaries(rows, analysed.stretches)]
        events = [self._event(row) | {"ifo": ifo, "event_id": n} for n, row in enumerate(rows)]
        document, buffer = ligolw.Document(), io.BytesIO()
        root = document.appendChild(ligolw.LIGO_LW())
        root.appendChild(_table(lsctables.ProcessTable, [process]))
        root.appendChild(_table(lsctables.SearchSummaryTable, summaries))
        root.appendChild(_table(lsctables.SnglInspiralTable, events))
        ligolw_utils.write_fileobj(document, buffer)
        return buffer.getvalue()

    def _summaries(
        self, rows: list[dict[str, Any]], stretches: list[range]
    ) -> Iterator[dict[str, int]]:
        """One for each stretch, since tools take these as the time that was searched."""
        later = [own.start for own in stretches[1:]]
        counts = Counter(bisect_right(later, row["sample"]) for row in rows)
        for number, own in enumerate(stretches):
            yield {
                **_gps("in_start", self._input_time(own.start - self.design.whitener.settle)),
                **_gps("in_end", self._input_time(own.stop)),
                **_gps("out_start", self._time(own.start)),
                **_gps("out_end", self._time(own.stop)),
                **{"nevents": counts[number], "nnodes": 1},
            }

    def _event(self, row: dict[str, Any]) -> dict[str, Any]:
        template, detector = self.design.templates[row["template"]], self.design.detector
        total = template.mass1 + template.mass2
        return {
            **{key: row[key] for key in ("snr", "chisq", "sigmasq", *template.parameters)},
            **_gps("end", row["time"]),
            "search": _PROGRAM,
            "coa_phase": row["phase"],
            "chisq_dof": row["chisq_dof"] // 2 + 1,  # PyCBC's convention: bins, for 2 bins - 2
            "eff_distance": math.sqrt(row["sigmasq"]) / row["snr"],
            "mtotal": total,
            "eta": template.mass1 * template.mass2 / total**2,
            "mchirp": template.chirp_seconds / lal.MTSUN_SI,
            "f_final": min(detector.f_high, template.cutoff_frequency),
            "alpha6": template.start(detector.f_low),
            "Gamma0": row["template"],
        }


def _gps(name: str, time: Any) -> dict[str, int]:
    return {f"{name}_time": time.gpsSeconds, f"{name}_time_ns": time.gpsNanoSeconds}


def _table(kind: Any, rows: list[dict[str, Any]]) -> Any:
    """With every standard column, since LALSuite's readers want them all."""
    table = kind.new()
    columns = zip(table.columnnames, table.columntypes, strict=True)
    blanks = {name: "" if own in types.StringTypes else 0 for name, own in columns}
    table.extend(table.RowType(**(blanks | row)) for row in rows)
    return table


def _holds_triggers(path: Path) -> bool:
    opener = gzip.open if path.suffix.lower() == ".gz" else open
    with contextlib.suppress(gzip.BadGzipFile, EOFError), opener(path, "rb") as file:
        head = bytes(file.read(_HEAD_BYTES))
        is_own_table = b"<LIGO_LW" in head and f'"{_PROGRAM}"'.encode() in head
        return is_own_table or head.startswith(",".join(_COLUMNS).encode())
    return False
