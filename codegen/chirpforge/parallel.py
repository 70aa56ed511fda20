"""Independent jobs on all cores, or on a Dask cluster. Results do not depend on the workers."""

import asyncio
import contextlib
import functools
import hashlib
import logging
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from importlib import metadata
from itertools import islice
from pathlib import Path
from typing import Any, Protocol, TypeVar

import joblib
from threadpoolctl import ThreadpoolController

from chirpforge.errors import CheckError, InputError
from chirpforge.progress import log

Result = TypeVar("Result")
Job = tuple[Any, ...]  # a function's arguments
_MIN_JOBS = 5  # starting the workers takes as long as a few short jobs
_CONNECT_SECONDS = 10
_MAX_SUBMITTED = 1000  # jobs that a scheduler holds at once
_ONE_AT_A_TIME = threading.Lock()  # thread limits and LAL's settings belong to the whole process


class Workers(Protocol):
    def __call__(
        self, function: Callable[..., Result], jobs: Sequence[Job]
    ) -> Iterator[tuple[int, Result]]:
        """Each job's number and result, as they are finished."""


def on_all_cores(
    function: Callable[..., Result], jobs: Sequence[Job]
) -> Iterator[tuple[int, Result]]:
    pool = joblib.Parallel(
        joblib.cpu_count() if len(jobs) >= _MIN_JOBS else 1,
        return_as="generator_unordered",
        batch_size=1,
        max_nbytes=None,
        initializer=_defer_interrupts,
    )
    yield from pool(joblib.delayed(_run)(function, n, job) for n, job in enumerate(jobs))


@contextlib.contextmanager
def workers_at(scheduler: str | None) -> Iterator[Workers]:
    """Those of a Dask scheduler, or without an address, this machine's cores."""
    if scheduler is None:
        yield on_all_cores
        return
    try:
        import distributed
    except ImportError:
        raise InputError("a scheduler needs Dask: pip install 'chirpforge[dask]'") from None
    try:
        with ThreadPoolExecutor(1) as pool:  # this thread may have an event loop of its own
            pool.submit(asyncio.run, _greet(scheduler)).result()
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        cause = str(error) or "there is no answer"
        raise InputError(f"cannot reach a Dask scheduler at {scheduler!r}: {cause}") from None
    chatter = logging.getLogger("distributed.client")
    level = chatter.level
    chatter.setLevel(logging.CRITICAL)  # it logs tracebacks for the faults that are reported here
    try:
        with client:
            if not client.nthreads():
                log.warning("%s has no workers yet, so the build waits for some", scheduler)
            yield functools.partial(_on_cluster, client)
    finally:
        chatter.setLevel(level)


@functools.cache
def code_version() -> str:
    """Of all the code that a job's result depends on."""
    digest = hashlib.sha256(metadata.version("lalsuite").encode())
    for source in sorted(Path(__file__).parent.rglob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()


async def _greet(scheduler: str) -> None:
    """A client alone would wait for ever on a port that is open, but is no scheduler's."""
    import distributed

    security = distributed.Security().get_connection_args("client")
    async with distributed.rpc(scheduler, connection_args=security) as remote:
        identity = await asyncio.wait_for(remote.identity(), _CONNECT_SECONDS)
    if identity.get("type") != "Scheduler":
        raise ValueError(f"it is a {identity.get('type')}")


def _on_cluster(
    client: Any, function: Callable[..., Result], jobs: Sequence[Job]
) -> Iterator[tuple[int, Result]]:
    import distributed

    futures = (
        client.submit(functools.partial(_run, function, n, job, code_version()), pure=False)
        for n, job in enumerate(jobs)
    )
    try:
        running = distributed.as_completed(list(islice(futures, _MAX_SUBMITTED)), loop=client.loop)
        for future in running:
            yield future.result()
            running.update(list(islice(futures, 1)))
    except ImportError as error:
        raise InputError(f"the scheduler and its workers need this Python setup: {error}") from None
    except distributed.KilledWorker:
        raise CheckError("one job has killed several Dask workers: give them more memory") from None
    except (CancelledError, OSError, distributed.client.ClosedClientError):
        raise CheckError("the Dask scheduler was lost. Build again to go on from here") from None


def _run(
    function: Callable[..., Result], number: int, job: Job, version: str | None = None
) -> tuple[int, Result]:
    if version and version != code_version():
        raise InputError("a Dask worker has another version of Chirpforge or LALSuite")
    with _ONE_AT_A_TIME, _thread_pools().limit(limits=1):
        return number, function(*job)


@functools.cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def _defer_interrupts() -> None:
    """Ctrl-C reaches the workers too. The parent ends them, with one message and no traceback."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
