"""Copies one of Chirpforge's Python packages into a build."""

from importlib import resources


def package_copy(package: str, folder: str) -> dict[str, str]:
    """Return the package's source files, keyed by their paths under `folder`.

    With its own copy, a build's MyHDL and test bench work whichever Chirpforge is installed.
    """
    files = {}
    for source in resources.files(package).iterdir():
        if source.name.endswith(".py"):
            files[f"{folder}/{source.name}"] = source.read_text(encoding="utf-8")
        elif source.joinpath("__init__.py").is_file():
            files |= package_copy(f"{package}.{source.name}", f"{folder}/{source.name}")
    return files
