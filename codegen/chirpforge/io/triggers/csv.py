"""Triggers as CSV."""

from collections.abc import Iterable
from typing import TextIO

from chirpforge.io.triggers.records import TriggerRecord, gps_time

_COLUMNS = (
    *("time", "template", "snr", "phase", "chisq", "chisq_dof"),
    *("mass1", "mass2", "spin1z", "spin2z", "sigmasq", "sample"),
)
HEADER = ",".join(_COLUMNS)


class CsvWriter:
    """Writes each row at once, so that another program can follow the file."""

    def __init__(self, file: TextIO) -> None:
        self._file = file
        print(HEADER, file=file, flush=True)

    def add(self, triggers: Iterable[TriggerRecord]) -> None:
        for trigger in triggers:
            derived = {"time": gps_time(trigger.time), **trigger.binary.parameters}
            row = (derived[key] if key in derived else getattr(trigger, key) for key in _COLUMNS)
            print(*row, sep=",", file=self._file, flush=True)
