"""An HDF5 file as nested dictionaries, which is the form that migrations work on.

A dictionary is a group, an array or a `Text` is a dataset, and any other value is an attribute.
Reading a tree runs no code from the file.
"""

from dataclasses import dataclass
from typing import Any

import h5py
import numpy as np

Tree = dict[str, Any]


@dataclass(frozen=True)
class Text:
    """One string or a list of them, stored as a dataset since an attribute holds only 64 kB."""

    value: str | list[str]


def read_tree(group: h5py.Group) -> Tree:
    tree = {name: _attribute(value) for name, value in group.attrs.items()}
    for name in group:
        item = group[name]
        if isinstance(item, h5py.Group):
            tree[name] = read_tree(item)
        elif h5py.check_string_dtype(item.dtype):
            tree[name] = Text(np.asarray(item.asstr()[()]).tolist())
        else:
            tree[name] = item[()]
    return tree


def write_tree(group: h5py.Group, tree: Tree) -> None:
    for name, value in tree.items():
        if isinstance(value, dict):
            write_tree(group.create_group(name), value)
        elif isinstance(value, Text):
            group[name] = value.value
        elif isinstance(value, np.ndarray):
            group.create_dataset(name, data=value, fletcher32=value.size > 0)
        else:
            group.attrs[name] = h5py.Empty("i1") if value is None else value


def _attribute(value: Any) -> Any:
    if isinstance(value, h5py.Empty):
        return None
    return tuple(value.tolist()) if isinstance(value, np.ndarray) else value
