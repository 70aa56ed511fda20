"""Replaces a build's files all together or not at all, and leaves the user's files alone.

A manifest lists the files that the last build wrote, with their digests. A new build first writes a
journal, and then moves the old files aside. If a journal is found later, that build did not finish,
and it is undone.
"""

import contextlib
import fcntl
import hashlib
import json
import os
import re
import shutil
from collections.abc import Callable, Iterable, Iterator
from itertools import count
from pathlib import Path, PurePosixPath

from chirpforge.errors import InputError
from chirpforge.io.atomic import replacing, writing
from chirpforge.progress import log

MANIFEST = ".chirpforge-manifest.json"
_WORK = ".chirpforge-work"
_JOURNAL = "journal.json"
_SHARING = re.compile(r"core\d+")


def check_writable(folder: Path, names: Iterable[str]) -> None:
    """Refuse if writing the named files would destroy anything that no build wrote."""
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not existing.is_dir() or not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(
            f"cannot build in {folder}: {existing} is not a folder that can be written"
        )
    generated = {MANIFEST, *generated_files(folder)}
    in_the_way = set()
    for name in names:
        path = folder / name
        if os.path.lexists(path) and (name not in generated or path.is_dir()):
            in_the_way.add(name)
        for parent in PurePosixPath(name).parents[:-1]:
            if os.path.lexists(folder / parent) and not (folder / parent).is_dir():
                in_the_way.add(str(parent))
    if in_the_way:
        listed = ", ".join(sorted(in_the_way)[:5]) + (" and more" if len(in_the_way) > 5 else "")
        raise InputError(
            f"{folder} holds {listed}, which no build wrote and this one would replace: "
            "move that away, or choose another folder"
        )


def generated_files(folder: Path) -> set[str]:
    """Return the paths within the folder of the files that the last build wrote."""
    root, prefix = _root(folder)
    return {name.removeprefix(prefix) for name in _digests(root) if name.startswith(prefix)}


def install(folder: Path, files: dict[str, bytes], outdated: Iterable[str] = ()) -> None:
    """Replace the last build's files with `files`, which are keyed by their paths in the folder.

    A generated file that the user has edited is kept, under a name that ends in .edited. An old
    file in the top folder stays unless it is replaced, or is named in `outdated`.
    """
    folder.mkdir(parents=True, exist_ok=True)
    root, prefix = _root(folder)
    with _locked(root):
        _undo(root)
        check_writable(folder, files)
        # Old files in the top folder, such as the demo's spec, may be this build's source.
        going = {name for name in generated_files(folder) if "/" in name} | {*files, *outdated}
        files = {prefix + name: data for name, data in files.items()}
        staying = _digests(root)
        before = {name: staying.pop(name) for name in {prefix + n for n in going} & staying.keys()}
        manifest = staying | {name: _digest(data) for name, data in files.items()}
        edited = _edited(root, before, manifest)
        backups = {_backup_name(root, name): data for name, data in sorted(edited.items())}
        try:
            text = json.dumps(manifest, indent=1, sort_keys=True) + "\n"
            _swap(root, files | backups | {MANIFEST: text.encode()}, before)
        finally:
            _undo(root)
    for name in backups:
        log.warning("a generated file had been edited, and is kept as %s", root / name)


def recover(folder: Path) -> None:
    """Bring back the earlier build, if a later one was killed while it was being put in place."""
    # The manifest itself may be out of place, so a core's folder cannot rely on `_root`.
    for root in (folder, folder.resolve().parent):
        if (root / _WORK / _JOURNAL).exists():
            with _locked(root):
                _undo(root)


def amend(path: Path, change: Callable[[bytes], bytes | None]) -> bool:
    """Rewrite a generated file and its digest, so that it does not count as edited.

    `change` takes the contents, and gives new ones or None. Return whether it gave new ones. A file
    that the user has edited is refused.
    """
    folder, name = _manifest_entry(path)
    with _locked(folder):
        _undo(folder)
        manifest, old = _read_manifest(folder), path.read_bytes()
        if (new := change(old)) is None:
            return False
        files = {name: new}
        if name in manifest:
            if manifest[name] != _digest(old):
                raise InputError("it has been edited")
            text = json.dumps(manifest | {name: _digest(new)}, indent=1) + "\n"
            files[MANIFEST] = text.encode()
        try:
            _swap(folder, files, [])
        finally:
            _undo(folder)
    return True


def edited_within(path: Path) -> list[str]:
    """Return the generated files in a build's subfolder that have been changed or removed."""
    folder, prefix = _manifest_entry(path)
    return [
        name.removeprefix(f"{prefix}/")
        for name, digest in _read_manifest(folder).items()
        if name.startswith(f"{prefix}/")
        and not ((folder / name).is_file() and _digest((folder / name).read_bytes()) == digest)
    ]


def _manifest_entry(path: Path) -> tuple[Path, str]:
    """Return the folder whose manifest covers the path, and the path's name in that manifest."""
    root, prefix = _root(path.parent)
    return root, prefix + path.name


def _root(folder: Path) -> tuple[Path, str]:
    """Return the folder whose manifest covers this build, and how the build's names begin in it.

    The cores of a split build share the manifest of the folder above them.
    """
    inner = folder.resolve()
    if not (inner / MANIFEST).exists() and _SHARING.fullmatch(inner.name):
        prefix = f"{inner.name}/"
        if any(name.startswith(prefix) for name in _read_manifest(inner.parent)):
            return inner.parent, prefix
    return folder, ""


def shares_manifest(folder: Path) -> bool:
    """Return whether the folder was written as one core of a split build."""
    return bool(_root(folder)[1])


def _swap(folder: Path, files: dict[str, bytes], before: Iterable[str]) -> None:
    """Move the new files in and the old ones aside. Removing the journal commits the change."""
    work = folder / _WORK
    for name, data in files.items():
        (work / "new" / name).parent.mkdir(parents=True, exist_ok=True)
        with writing(folder / name, work / "new" / name):
            (work / "new" / name).write_bytes(data)
    with replacing(work / _JOURNAL) as journal:
        journal.write_text(json.dumps([name for name in files if not (folder / name).exists()]))
    for name in sorted({*before, *files}):
        if (folder / name).is_file():
            _move(folder / name, work / "old" / name)
        if name in files:
            _move(work / "new" / name, folder / name)
    (work / _JOURNAL).unlink()
    _remove_emptied(folder, before)


def _undo(folder: Path) -> None:
    """Reverse a swap that did not finish, if there is one, and remove the working folder."""
    work = folder / _WORK
    if (work / _JOURNAL).exists():
        added = _read_names(work / _JOURNAL)
        for name in added:
            (folder / name).unlink(missing_ok=True)
        for path in sorted((work / "old").rglob("*")):
            if not path.is_dir():
                _move(path, folder / path.relative_to(work / "old"))
        (work / _JOURNAL).unlink()
        _remove_emptied(folder, added)
    shutil.rmtree(work, ignore_errors=True)


def _move(source: Path, destination: Path) -> None:
    destination.parent.mkdir(parents=True, exist_ok=True)
    source.replace(destination)


def _remove_emptied(folder: Path, names: Iterable[str]) -> None:
    parents = {parent for name in names for parent in PurePosixPath(name).parents[:-1]}
    for parent in sorted(parents, reverse=True):
        with contextlib.suppress(OSError):
            (folder / parent).rmdir()


def _edited(folder: Path, before: dict[str, str], after: dict[str, str]) -> dict[str, bytes]:
    """Return the contents of the files that match neither their old digest nor their new one."""
    present = {name: (folder / name).read_bytes() for name in before if (folder / name).is_file()}
    return {
        name: data
        for name, data in present.items()
        if _digest(data) not in (before[name], after.get(name))
    }


def _backup_name(folder: Path, name: str) -> str:
    names = (f"{name}.edited{number or ''}" for number in count())
    return next(backup for backup in names if not os.path.lexists(folder / backup))


def _digests(root: Path) -> dict[str, str]:
    """Return the digest of every generated file, by its path.

    A core of a split build may have been replaced by a retuned copy, with a manifest of its own.
    """
    digests = _read_manifest(root)
    for core in filter(_SHARING.fullmatch, {name.partition("/")[0] for name in digests}):
        if (own := root / core / MANIFEST).exists():
            inner = _read_names(own) | {MANIFEST: _digest(own.read_bytes())}
            digests |= {f"{core}/{name}": digest for name, digest in inner.items()}
    return digests


def _read_manifest(folder: Path) -> dict[str, str]:
    return _read_names(folder / MANIFEST) if (folder / MANIFEST).exists() else {}


def _read_names(path: Path) -> dict[str, str]:
    """Read a manifest's names and digests, or a journal's names. None may leave the folder."""
    try:
        listed = json.loads(path.read_bytes())
        names = dict(listed) if isinstance(listed, dict) else dict.fromkeys(listed, "")
        if any(Path(name).is_absolute() or ".." in Path(name).parts for name in names):
            raise ValueError("it names a file outside the folder")
    except (ValueError, TypeError) as error:
        raise InputError(f"{path} is damaged ({error}): build into another folder") from None
    return names


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[None]:
    handle = os.open(folder, os.O_RDONLY)
    try:
        with contextlib.suppress(OSError):  # Some network file systems cannot lock a folder.
            fcntl.flock(handle, fcntl.LOCK_EX)
        yield
    finally:
        os.close(handle)
