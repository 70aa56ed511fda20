"""A cache of compiled programs, keyed by a digest of everything that went into them."""

import contextlib
import hashlib
import os
import shutil
import uuid
from collections.abc import Callable, Iterable
from pathlib import Path

from chirpforge.progress import log

_MAX_KEPT = 64


def cached(inputs: Iterable[bytes], make: Callable[[], Path]) -> Path:
    """Return the program for these inputs. `make` compiles it if the cache does not have it."""
    digest = hashlib.sha256()
    for data in inputs:
        digest.update(hashlib.sha256(data).digest())
    kept = _folder() / f"{digest.hexdigest()[:32]}.compiled"
    with contextlib.suppress(OSError):
        kept.chmod(0o700)  # This also marks it as recently used.
        return kept
    made, partial = make(), kept.with_suffix(f".{uuid.uuid4().hex}.compiled")
    try:
        kept.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
        shutil.copy(made, partial)
        partial.replace(kept)
    except OSError as error:
        log.warning("%s cannot be written, so every run compiles: %s", kept.parent, error.strerror)
        return made
    with contextlib.suppress(FileNotFoundError):  # Another run may be tidying too.
        files = sorted(kept.parent.glob("*.compiled"), key=lambda path: path.stat().st_ctime_ns)
        for path in files[:-_MAX_KEPT]:
            path.unlink()
    return kept


def _folder() -> Path:
    if chosen := os.environ.get("CHIRPFORGE_CACHE"):
        return Path(chosen).absolute()
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "chirpforge").absolute()
