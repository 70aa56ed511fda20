"""Keeps finished work in the build folder, so that an interrupted build need not repeat it."""

import contextlib
import dataclasses
import hashlib
import io
import shlex
import shutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, get_type_hints

import h5py
import numpy as np
from pydantic import BaseModel

from chirpforge.design_record import Design
from chirpforge.errors import ChirpforgeError
from chirpforge.io.atomic import replacing
from chirpforge.io.hdf5 import DAMAGE
from chirpforge.parallel import Job, Result, Workers, code_version
from chirpforge.progress import log
from chirpforge.store.build_folder import CHECKPOINT_FOLDER, DESIGN_FILE
from chirpforge.store.design_file import design_bytes
from chirpforge.store.records import read_record, write_record

# A build that stops with an error keeps its finished jobs only if there are at least this many.
_MIN_JOBS_KEPT = 5


@contextlib.contextmanager
def resumable(workers: Workers, build_folder: Path) -> Iterator[Workers]:
    """Wrap the workers so that each job's result is saved, and reused if the job comes again.

    A job's function must be annotated as returning a dataclass that `store.records` can write. The
    saved results are removed when the build succeeds.
    """
    checkpoints = build_folder / CHECKPOINT_FOLDER
    new_folders = [path for path in (build_folder, *build_folder.parents) if not path.exists()]

    def run(function: Callable[..., Result], jobs: Sequence[Job]) -> Iterator[tuple[int, Result]]:
        kind = get_type_hints(function)["return"]
        paths = [checkpoints / f"{_key(function, job)}.h5" for job in jobs]
        finished = {n: kept for n, path in enumerate(paths) if (kept := _load(path, kind))}
        if finished:
            log.info("resuming: %d of %d chains are already finished", len(finished), len(jobs))
        yield from finished.items()
        remaining = [number for number in range(len(jobs)) if number not in finished]
        for position, result in workers(function, [jobs[number] for number in remaining]):
            checkpoints.mkdir(parents=True, exist_ok=True)
            buffer = io.BytesIO()  # HDF5's own writes would give an obscure error on a full disk.
            with h5py.File(buffer, "w") as file:
                write_record(file, result)
            with replacing(paths[remaining[position]]) as partial:
                partial.write_bytes(buffer.getvalue())
            yield remaining[position], result

    try:
        yield run
    except ChirpforgeError:
        few = len(list(checkpoints.glob("*.h5"))) < _MIN_JOBS_KEPT
        if few and not (checkpoints / DESIGN_FILE).exists():
            shutil.rmtree(checkpoints, ignore_errors=True)
            for path in new_folders:
                with contextlib.suppress(OSError):
                    path.rmdir()
        raise
    shutil.rmtree(checkpoints, ignore_errors=True)


@contextlib.contextmanager
def keeping(design: Design, build_folder: Path) -> Iterator[None]:
    """Save a finished design while its files are generated. If that fails, say how to go on."""
    path = build_folder / CHECKPOINT_FOLDER / DESIGN_FILE
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as partial:
        partial.write_bytes(design_bytes(design))
    try:
        yield
    except BaseException:
        command = shlex.join(["chirpforge", "build", str(path), "-o", str(build_folder)])
        log.warning("the finished design is kept. This generates its files: %s", command)
        raise


def drop_if_kept(source: Path, build_folder: Path) -> None:
    """Remove the saved work, if `source` is where `keeping` left a design in this folder."""
    if source.resolve() == (checkpoints := build_folder.resolve() / CHECKPOINT_FOLDER):
        shutil.rmtree(checkpoints, ignore_errors=True)


def _load(path: Path, kind: type[Result]) -> Result | None:
    """Return a saved result, or None if it is missing or damaged, so that its job is redone."""
    with contextlib.suppress(*DAMAGE), h5py.File(path) as file:
        return read_record(file, kind)
    return None


def _key(function: Callable[..., Any], job: Job) -> str:
    """Return a digest of the code and the arguments that decide a job's result."""
    digest = hashlib.sha256(f"{code_version()} {function.__qualname__}".encode())
    for part in _contents(job):
        digest.update(len(part).to_bytes(8) + part)
    return digest.hexdigest()


def _contents(value: Any) -> Iterator[bytes]:
    """Yield the bytes that identify a value. An object may choose them with `fingerprint`."""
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
