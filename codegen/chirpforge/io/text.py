"""Reads text files in any common encoding, with any line endings, gzipped or not."""

import codecs
import io
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path

from chirpforge.errors import InputError
from chirpforge.io.kinds import unpacked

# Each pattern matches the first bytes of a file in that encoding.
_ENCODINGS = [
    (re.escape(codecs.BOM_UTF32_LE), "utf-32"),
    (re.escape(codecs.BOM_UTF32_BE), "utf-32"),
    (re.escape(codecs.BOM_UTF16_LE), "utf-16"),
    (re.escape(codecs.BOM_UTF16_BE), "utf-16"),
    (rb"([\t-~]\0){4}", "utf-16-le"),
    (rb"(\0[\t-~]){4}", "utf-16-be"),
]
# A spreadsheet's error, such as #N/A, is a bad cell. Read as a comment, it would hide its row.
SPREADSHEET_ERROR = r"#(?:N/A|NV\b|[A-Z/0]+[!?](?=[\s,;|\"]|$)|#+[,;|\t])"
COMMENT_MARK = rf"(?!{SPREADSHEET_ERROR})(?<!#)#"
_PIECE_CHARACTERS = 2**18
_MAX_LINE_CHARACTERS = 2**24
_MAX_FILE_CHARACTERS = 2**29  # for a file that is read whole


def text_pieces(path: Path) -> Iterator[str]:
    """Yield the text in pieces of many whole lines, with each line ending turned into a newline.

    The text is UTF-8 unless its first bytes say otherwise. Undecodable bytes are replaced, so
    titles may be in any code page, while a damaged number still fails to parse.
    """
    with unpacked(path) as file:
        head = file.read(8)
        file.seek(0)
        encoding = next((name for mark, name in _ENCODINGS if re.match(mark, head)), "utf-8-sig")
        with io.TextIOWrapper(file, encoding, "replace") as text:
            while piece := text.read(_PIECE_CHARACTERS):
                piece += text.readline(_MAX_LINE_CHARACTERS)
                if "\0" in piece:
                    raise InputError(
                        f"{path} is not a text file or of any other known form, or is damaged"
                    )
                if len(piece) >= _PIECE_CHARACTERS + _MAX_LINE_CHARACTERS:
                    raise InputError(
                        f"{path} has a line of over {_MAX_LINE_CHARACTERS:,} characters"
                    )
                yield piece


def read_text(path: Path, *, strict: bool = True) -> str:
    """Return a file's whole text. If `strict`, bytes that cannot be decoded are an error."""
    pieces, length = [], 0
    for piece in text_pieces(path):
        pieces.append(piece)
        if (length := length + len(piece)) > _MAX_FILE_CHARACTERS:
            raise InputError(f"{path} is over the limit of {_MAX_FILE_CHARACTERS:,} characters")
    text = "".join(pieces)
    if strict and (place := text.find("\N{REPLACEMENT CHARACTER}")) >= 0:
        line = text.count("\n", 0, place) + 1
        raise InputError(f"{path}, line {line}: this is not UTF-8 text; save it as UTF-8")
    return text


def plain_number_text(text: str) -> str:
    """Replace a word processor's digits, spaces and minus signs with their ASCII forms."""
    return unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-")
