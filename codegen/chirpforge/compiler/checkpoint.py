"""Finished jobs are kept in the build folder, so that an interrupted build goes on from them."""

import contextlib
import dataclasses
import hashlib
import shutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, get_type_hints

import h5py
import numpy as np
from pydantic import BaseModel

from chirpforge.errors import ChirpforgeError
from chirpforge.io.atomic import replacing
from chirpforge.io.hdf5 import DAMAGE
from chirpforge.parallel import Job, Result, Workers, code_version
from chirpforge.progress import log
from chirpforge.store.build_folder import CHECKPOINT_FOLDER
from chirpforge.store.records import read_record, write_record

_WORTH_KEEPING = 5  # finished jobs, when a build stops with an error


@contextlib.contextmanager
def resumable(workers: Workers, build_folder: Path) -> Iterator[Workers]:
    """For functions that return a record, and whose first argument has a `fingerprint`."""
    store = build_folder / CHECKPOINT_FOLDER
    made = [path for path in (build_folder, *build_folder.parents) if not path.exists()]

    def run(function: Callable[..., Result], jobs: Sequence[Job]) -> Iterator[tuple[int, Result]]:
        kind = get_type_hints(function)["return"]
        paths = [store / f"{_key(function, job)}.h5" for job in jobs]
        finished = {n: kept for n, path in enumerate(paths) if (kept := _load(path, kind))}
        if finished:
            log.info("resuming: %d of %d chains are already finished", len(finished), len(jobs))
        yield from finished.items()
        left = [number for number in range(len(jobs)) if number not in finished]
        for place, result in workers(function, [jobs[number] for number in left]):
            store.mkdir(parents=True, exist_ok=True)
            with replacing(paths[left[place]]) as partial, h5py.File(partial, "w") as file:
                write_record(file, result)
            yield left[place], result

    try:
        yield run
    except ChirpforgeError:
        if len(list(store.glob("*.h5"))) < _WORTH_KEEPING:
            shutil.rmtree(store, ignore_errors=True)
            for path in made:
                with contextlib.suppress(OSError):
                    path.rmdir()
        raise
    shutil.rmtree(store, ignore_errors=True)


def _load(path: Path, kind: type[Result]) -> Result | None:
    """A file that is missing or damaged only means that its job is done again."""
    with contextlib.suppress(*DAMAGE), h5py.File(path) as file:
        return read_record(file, kind)
    return None


def _key(function: Callable[..., Any], job: Job) -> str:
    digest = hashlib.sha256(f"{code_version()} {function.__qualname__}".encode())
    for part in _contents(job):
        digest.update(len(part).to_bytes(8) + part)
    return digest.hexdigest()


def _contents(value: Any) -> Iterator[bytes]:
    if hasattr(value, "fingerprint"):
        yield from _contents(value.fingerprint())
    elif isinstance(value, np.ndarray):
        yield value.tobytes()
    elif isinstance(value, BaseModel):
        yield value.model_dump_json().encode()
    elif dataclasses.is_dataclass(value):
        yield from _contents([getattr(value, field.name) for field in dataclasses.fields(value)])
    elif isinstance(value, Mapping):
        yield from _contents(list(value.items()))
    elif isinstance(value, tuple | list):
        for item in value:
            yield from _contents(item)
    else:
        yield repr(value).encode()
