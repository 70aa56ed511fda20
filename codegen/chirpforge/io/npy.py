"""Opens numpy's .npy files without running any code that they hold."""

import tokenize
from pathlib import Path
from typing import Any

import numpy as np

from chirpforge.errors import InputError


def mapped_array(path: Path) -> Any:
    """Return the file's array, which is read from the disk only as it is used."""
    try:
        return np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, EOFError, SyntaxError, TypeError, tokenize.TokenError) as error:
        raise InputError(f"{path} is damaged, cut short, or not plain numbers: {error}") from None
