"""Defines the forms in which callers may give paths."""

import os
from collections.abc import Sequence
from pathlib import Path

PathLike = str | os.PathLike[str]


def as_paths(given: PathLike | Sequence[PathLike]) -> list[Path]:
    """Return one path, or a sequence of paths, as a list."""
    return [Path(given)] if isinstance(given, str | os.PathLike) else list(map(Path, given))
