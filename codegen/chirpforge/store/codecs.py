"""The building blocks of a stored layout. Each converts one kind of value to and from a tree."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from chirpforge.store.tree import Tree


class Codec(NamedTuple):
    read: Callable[[Any], Any]
    write: Callable[[Any], Any]


def _array(stored: Any) -> Any:
    if not isinstance(stored, np.ndarray):
        raise TypeError(f"it has a {type(stored).__name__} in place of an array")
    return stored


def _in_fewest_bytes(values: Any) -> Any:
    return values.astype(np.min_scalar_type(-1 - int(np.abs(values).max(initial=0))))


INTEGER = Codec(int, int)
REAL = Codec(float, float)
FLAG = Codec(bool, bool)
INTEGERS = Codec(lambda stored: tuple(map(int, stored)), tuple)
ARRAY = Codec(_array, np.asarray)
SHORT_INTEGERS = Codec(lambda stored: _array(stored).astype(np.int64), _in_fewest_bytes)


def record(kind: Callable[..., Any], /, **fields: tuple[str, Codec]) -> Codec:
    """Store an object as a group. Each keyword maps a field to its stored name and its codec."""

    def read(tree: Tree) -> Any:
        return kind(**{field: codec.read(tree[name]) for field, (name, codec) in fields.items()})

    def write(value: Any) -> Tree:
        return {name: codec.write(getattr(value, field)) for field, (name, codec) in fields.items()}

    return Codec(read, write)


def numbered(item: Codec) -> Codec:
    """Store a tuple as the groups 0, 1, 2 and so on."""
    return Codec(
        lambda tree: tuple(item.read(tree[str(number)]) for number in range(len(tree))),
        lambda values: {str(number): item.write(value) for number, value in enumerate(values)},
    )


def optional(codec: Codec) -> Codec:
    """Store None as an empty attribute."""
    return Codec(
        lambda stored: None if stored is None else codec.read(stored),
        lambda value: None if value is None else codec.write(value),
    )
