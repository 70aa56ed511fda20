"""Independent jobs on all cores."""

import signal
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import joblib
from threadpoolctl import threadpool_limits

_Result = TypeVar("_Result")
_LEAST_JOBS = 5  # starting the workers takes as long as a few short jobs


def run_all(function: Callable[..., _Result], jobs: Sequence[tuple[Any, ...]]) -> Iterator[_Result]:
    """The result for each tuple of arguments, in order. It does not depend on the core count."""
    workers = min(joblib.cpu_count(), len(jobs)) if len(jobs) >= _LEAST_JOBS else 1
    pool = joblib.Parallel(
        workers, return_as="generator", batch_size=1, max_nbytes=None, initializer=_defer_interrupts
    )
    yield from pool(joblib.delayed(_on_one_thread)(function, *job) for job in jobs)


def _on_one_thread(function: Callable[..., _Result], *arguments: Any) -> _Result:
    with threadpool_limits(1):
        return function(*arguments)


def _defer_interrupts() -> None:
    """Ctrl-C reaches the workers too. The parent ends them, with one message and no traceback."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
