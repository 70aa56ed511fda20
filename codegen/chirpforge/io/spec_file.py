"""Reads a spec's TOML file, and suggests the likely cause of a syntax error."""

import re
import tomllib
from pathlib import Path
from typing import Any

from chirpforge.errors import InputError
from chirpforge.io.kinds import FileKind, kind_of
from chirpforge.io.text import read_text

_HINTS = {
    r"[\u2018\u2019\u201c\u201d]": "Use straight quotes",
    r"[\u00a0\u2212\u200b]": "It has a word processor's space or minus sign: type it again",
    r'"[^"]*\\': "Write paths with / instead of \\",
    r"=\s*-?\d+,\d": "Write numbers with a decimal point, and no commas",
    r"=\s*(True|False|TRUE|FALSE)\b": "Write true and false in lower case",
    r"=\s*(?!true|false)[A-Za-z]": "Put text in quotes",
}


def read_spec_table(path: Path) -> dict[str, Any]:
    if path.is_file() and (kind := kind_of(path)) is not FileKind.TEXT:
        raise InputError(f"{path} is {kind.value}, and a spec should be TOML")
    text = read_text(path).rstrip("\x1a")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path} is nested too deeply to be a spec") from None
    except ValueError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1 if place else -1].strip()[:200]
        hints = [hint for pattern, hint in _HINTS.items() if re.search(pattern, line.split("#")[0])]
        lines = [f"{path} is not valid TOML: {error}", *filter(None, [line]), *hints[:1]]
        raise InputError("\n  ".join(lines)) from None
