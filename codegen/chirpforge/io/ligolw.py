"""Loads LIGO_LW, the XML format of gravitational-wave pipelines, from a plain or gzipped file."""

import xml.sax
import zlib
from pathlib import Path
from typing import Any, ClassVar

from igwn_ligolw import ligolw
from igwn_ligolw import utils as ligolw_utils

from chirpforge.errors import InputError

# The library may raise any of these on a damaged file.
DAMAGE = (
    *(OSError, EOFError, ValueError, LookupError, AttributeError, TypeError, OverflowError),
    *(zlib.error, xml.sax.SAXException, ligolw.ElementError),
)


class _PlainTable(ligolw.Table):  # type: ignore[misc]
    TableByName: ClassVar[dict[str, Any]] = {}


class PlainHandler(ligolw.LIGOLWContentHandler):  # type: ignore[misc]
    """Parses tables without checking them against the library's schemas.

    Once `lsctables` is imported, the default handler refuses old files with `ilwd:char` ids.
    """

    def startTable(self, parent: Any, attrs: Any) -> Any:
        return _PlainTable(attrs)


def load_document(path: Path, handler: type[PlainHandler] = PlainHandler) -> Any:
    try:
        with path.open("rb") as file:
            return ligolw_utils.load_fileobj(file, contenthandler=handler)
    except DAMAGE as error:
        raise InputError(f"{path} is damaged, or is not LIGO_LW XML: {error}") from None
