"""Reading text files, however they were saved."""

import codecs
import unicodedata
from pathlib import Path

from chirpforge.errors import InputError

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def read_text(path: Path, errors: str = "strict") -> str:
    """UTF-8, or whatever a byte-order mark says, with every kind of line end made a newline."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    try:
        text = data.decode(encoding, errors)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: this is not UTF-8 text; save it as UTF-8") from None
    if "\0" in text:
        raise InputError(f"{path} is not a text file, or is UTF-16 without a byte-order mark")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def plain_number_text(text: str) -> str:
    """With the digits, spaces and minus signs of word processors made plain."""
    return unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-")
