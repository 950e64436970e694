"""What a model that a file makes calls its signal, so that its charts need no editing."""

import re

from app.families.shared.document import FamilyDocument
from app.files.cells.vocabulary import is_measure, key_of
from app.schemas.base import LONGEST_NAME
from app.schemas.file_reading import FileReading
from app.schemas.signal import SignalLabel

_WITH_UNIT = re.compile(r"(.*?) ?[(\[]([^()\[\]]+)[)\]]|(.+)_([^_]{2,})")
_SAYS_NOTHING = re.compile(r"value|reading|signal|y|column\d+|\d*")


def with_label(document: FamilyDocument, reading: FileReading) -> FamilyDocument:
    """From the header of the one column of values, such as `Leak (ml/h)` or `crack_mm`."""
    headers = [column.name for column in reading.columns if column.role == "value"]
    if reading.layout != "long" or len(headers) != 1 or not document.has_signal:
        return document
    header = " ".join(headers[0].split())
    if len(header) > LONGEST_NAME or not header.isprintable():
        return document
    name, unit = _split(header)
    label = SignalLabel(name=None if _SAYS_NOTHING.fullmatch(key_of(name)) else name, unit=unit)
    return document.model_copy(update={"label": label}) if label.name or unit else document


def _split(header: str) -> tuple[str, str | None]:
    """What is no known unit, as in `Wear (left)`, stays in the name."""
    found = _WITH_UNIT.fullmatch(header)
    if found and is_measure((unit := found[2] or found[4]).casefold()):
        return found[1] or found[3] or "", unit
    return header, None
