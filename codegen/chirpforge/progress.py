"""Provides the log and the progress bars, which both go to standard error."""

import logging
import sys
from typing import NoReturn

from tqdm import tqdm

log = logging.getLogger("chirpforge")


def bar(what: str, total: float, unit: str) -> "tqdm[NoReturn]":
    """Return a progress bar. It appears after a short delay, and only if `log` shows INFO."""
    interactive = sys.stderr.isatty()
    return tqdm(
        desc=what,
        total=total,
        unit=unit,
        disable=not log.isEnabledFor(logging.INFO),
        delay=1 if interactive else 5,
        mininterval=0.2 if interactive else 5,
        miniters=0,
        leave=not interactive,
    )
