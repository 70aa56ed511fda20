"""The versions of design.h5, and the steps that bring an older one up to date.

A migration works on the stored tree alone, so it stays valid however the classes change. To add a
version, append the step from the last one, change `layout.py` to match, and add a fixture.
"""

from collections.abc import Callable

from chirpforge.store.tree import Tree

FIRST_VERSION = 1
# The first entry turns version 1 into version 2, and so on.
MIGRATIONS: tuple[Callable[[Tree], Tree], ...] = ()


def current_version() -> int:
    return FIRST_VERSION + len(MIGRATIONS)


def migrated(tree: Tree, version: int) -> Tree:
    """Return a tree of the given version in the current format."""
    if version < FIRST_VERSION:
        raise ValueError(f"there is no format version {version}")
    for step in MIGRATIONS[version - FIRST_VERSION :]:
        tree = step(tree)
    return tree
