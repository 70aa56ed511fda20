"""Reading text files, however they were saved."""

import codecs
import io
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path

from chirpforge.errors import InputError
from chirpforge.io.kinds import unpacked

_MARKS = [
    (re.escape(codecs.BOM_UTF32_LE), "utf-32"),
    (re.escape(codecs.BOM_UTF32_BE), "utf-32"),
    (re.escape(codecs.BOM_UTF16_LE), "utf-16"),
    (re.escape(codecs.BOM_UTF16_BE), "utf-16"),
    (rb"([\t-~]\0){4}", "utf-16-le"),
    (rb"(\0[\t-~]){4}", "utf-16-be"),
]
# A spreadsheet's error, such as #N/A, is a damaged cell. As a comment it would drop its row.
SPREADSHEET_ERROR = r"#(?:N/A|NV\b|[A-Z/0]+[!?](?=[\s,;|\"]|$)|#+[,;|\t])"
COMMENT_MARK = rf"(?!{SPREADSHEET_ERROR})(?<!#)#"
_PIECE = 2**18  # characters
_LONGEST_LINE = 2**24
_LONGEST_TEXT = 2**29  # of a file that is read whole


def text_pieces(path: Path) -> Iterator[str]:
    """Whole lines, many at a time, with every kind of line end made a newline.

    The file may be gzipped. It is UTF-8, unless its first bytes say otherwise. Other bytes are
    replaced, so titles may be in any code page, and a damaged number still fails as a number.
    """
    with unpacked(path) as file:
        head = file.read(8)
        file.seek(0)
        encoding = next((name for mark, name in _MARKS if re.match(mark, head)), "utf-8-sig")
        with io.TextIOWrapper(file, encoding, "replace") as text:
            while piece := text.read(_PIECE):
                piece += text.readline(_LONGEST_LINE)
                if "\0" in piece:
                    raise InputError(
                        f"{path} is not a text file or of any other known form, or is damaged"
                    )
                if len(piece) >= _PIECE + _LONGEST_LINE:
                    raise InputError(f"{path} has a line of over {_LONGEST_LINE:,} characters")
                yield piece


def read_text(path: Path, *, strict: bool = True) -> str:
    """If `strict`, no character may have been replaced."""
    pieces, length = [], 0
    for piece in text_pieces(path):
        pieces.append(piece)
        if (length := length + len(piece)) > _LONGEST_TEXT:
            raise InputError(f"{path} is over the limit of {_LONGEST_TEXT:,} characters")
    text = "".join(pieces)
    if strict and (place := text.find("\N{REPLACEMENT CHARACTER}")) >= 0:
        line = text.count("\n", 0, place) + 1
        raise InputError(f"{path}, line {line}: this is not UTF-8 text; save it as UTF-8")
    return text


def plain_number_text(text: str) -> str:
    """With the digits, spaces and minus signs of word processors made plain."""
    return unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-")
