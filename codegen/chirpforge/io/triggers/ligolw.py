"""Triggers as LIGO_LW, the XML format that LALSuite and PyCBC read."""

import io
import math
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator, Sequence
from fractions import Fraction
from importlib import metadata
from typing import Any

import lal
from igwn_ligolw import ligolw, lsctables, types
from igwn_ligolw.utils import write_fileobj

from chirpforge.io.triggers.records import SearchedSegment, TriggerRecord, gps_time

PROGRAM = "chirpforge"


def ligolw_bytes(
    triggers: Sequence[TriggerRecord],
    segments: Sequence[SearchedSegment],
    detector: str | None,
    band: tuple[float, float],
) -> bytes:
    """Return the document for one detector's search. `band` is in Hz."""
    ifos = {"ifos": detector or ""}
    process = {"program": PROGRAM, "version": metadata.version(PROGRAM)} | ifos
    summaries = [summary | ifos for summary in _summaries(triggers, segments)]
    events = [_event(trigger, *band) | {"event_id": n} for n, trigger in enumerate(triggers)]
    document, buffer = ligolw.Document(), io.BytesIO()
    root = document.appendChild(ligolw.LIGO_LW())
    root.appendChild(_table(lsctables.ProcessTable, [process]))
    root.appendChild(_table(lsctables.SearchSummaryTable, summaries))
    root.appendChild(_table(lsctables.SnglInspiralTable, events))
    write_fileobj(document, buffer)
    return buffer.getvalue()


def _summaries(
    triggers: Sequence[TriggerRecord], segments: Sequence[SearchedSegment]
) -> Iterator[dict[str, int]]:
    """Yield a row for each segment, since other tools take these rows as the time searched."""
    later_starts = [segment.start for segment in segments[1:]]
    counts = Counter(bisect_right(later_starts, trigger.time) for trigger in triggers)
    for number, segment in enumerate(segments):
        yield {
            **_time_columns("in_start", segment.strain_start),
            **_time_columns("in_end", segment.strain_end),
            **_time_columns("out_start", segment.start),
            **_time_columns("out_end", segment.end),
            "nevents": counts[number],
            "nnodes": 1,
        }


def _event(trigger: TriggerRecord, f_low: float, f_high: float) -> dict[str, Any]:
    binary = trigger.binary
    total_mass = binary.mass1 + binary.mass2
    return {
        **binary.parameters,
        **_time_columns("end", trigger.time),
        "ifo": trigger.detector or "",
        "search": PROGRAM,
        "snr": trigger.snr,
        "coa_phase": trigger.phase,
        "chisq": trigger.chisq,
        # PyCBC stores the number of bins here, and n bins have 2n - 2 degrees of freedom.
        "chisq_dof": trigger.chisq_dof // 2 + 1,
        "sigmasq": trigger.sigmasq,
        "eff_distance": math.sqrt(trigger.sigmasq) / trigger.snr,
        "mtotal": total_mass,
        "eta": binary.mass1 * binary.mass2 / total_mass**2,
        "mchirp": binary.chirp_seconds / lal.MTSUN_SI,
        "f_final": min(f_high, binary.cutoff_frequency),
        "alpha6": binary.start(f_low),
        "Gamma0": trigger.template,
    }


def _time_columns(name: str, seconds: Fraction) -> dict[str, int]:
    time = gps_time(seconds)
    return {f"{name}_time": time.gpsSeconds, f"{name}_time_ns": time.gpsNanoSeconds}


def _table(table_class: Any, rows: list[dict[str, Any]]) -> Any:
    """Return a table with every standard column, since LALSuite's readers need them all."""
    table = table_class.new()
    columns = zip(table.columnnames, table.columntypes, strict=True)
    blanks = {name: "" if kind in types.StringTypes else 0 for name, kind in columns}
    table.extend(table.RowType(**(blanks | row)) for row in rows)
    return table
