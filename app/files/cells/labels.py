"""Columns of names: components, states, assets and the like."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count

import numpy as np

from app.core.support.arrays import Ints
from app.core.support.words import quoted
from app.files.errors import FileError
from app.files.export import unescaped

_LONGEST = 200  # as app.schemas.base.Name
_LONGEST_NOTE = 1000  # as app.schemas.events.Note
_INVISIBLE = re.compile(r"[\x00\u200b\ufeff\u200e\u200f]")
_ODD_SPACE = re.compile(r"[\t\r\n\xa0\u202f]+")
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f\ud800-\udfff]")
WHOLE_WITH_POINT = re.compile(r"[0-9]+\.0")
_KEPT_ZEROS = re.compile(r'="(\d+)"')


def tidied(cell: str) -> str:
    text = unescaped(_INVISIBLE.sub("", cell).strip()[: 5 * _LONGEST])
    if formula := _KEPT_ZEROS.fullmatch(cell.strip()):  # how some exports protect 007
        text = formula[1]
    text = unicodedata.normalize("NFC", _ODD_SPACE.sub(" ", text)).strip()
    return text.encode(errors="replace").decode()


def is_name(text: str) -> bool:
    return len(text) <= _LONGEST and not _UNPRINTABLE.search(text)


@dataclass(frozen=True)
class Labels:
    names: list[str]
    index: Ints
    """For each row, its place in `names`, or -1 where the cell is empty."""


class LabelColumn:
    """Takes a column batch by batch, and keeps each distinct text once."""

    def __init__(self, name: str) -> None:
        self.name = name
        self._codes: defaultdict[str, int] = defaultdict(count().__next__)
        self._batches: list[Ints] = []

    def add(self, cells: Sequence[str], rows: Ints) -> None:
        if max(map(len, cells)) > _LONGEST:
            for cell, row in zip(cells, rows, strict=True):
                if len(tidied(cell)) > _LONGEST:
                    message = f"{quoted(cell)} is too long. Keep it to {_LONGEST} characters."
                    raise FileError(message, row, self.name)
        self._batches.append(np.fromiter(map(self._codes.__getitem__, cells), np.int64, len(cells)))

    def finish(self, rows: Ints, empty: frozenset[str], any_case: bool) -> Labels:
        """With `any_case`, spellings that differ in letter case become the commonest of them."""
        codes = np.concatenate(self._batches)
        self._batches.clear()
        groups: dict[str, dict[str, int]] = {}
        keys = []
        for code, (cell, uses) in enumerate(zip(self._codes, np.bincount(codes), strict=True)):
            text = tidied(cell)
            if _UNPRINTABLE.search(text):
                message = f"{quoted(text)} holds a control character. Remove it."
                raise FileError(message, rows[np.argmax(codes == code)], self.name)
            key = folded(text) if any_case else text
            keys.append(key)
            if text.casefold() not in empty:
                spellings = groups.setdefault(key, {})
                spellings[text] = spellings.get(text, 0) + int(uses)
        ordered = sorted(groups, key=natural_order)
        places = {key: place for place, key in enumerate(ordered)}
        names = [_commonest(groups[key]) for key in ordered]
        return Labels(names, np.array([places.get(key, -1) for key in keys])[codes])


class NoteColumn:
    """Free text, kept as it was written, for the few rows that have any."""

    def __init__(self) -> None:
        self.by_row: dict[int, str] = {}

    def add(self, cells: Sequence[str], rows: Ints) -> None:
        self.by_row |= {row: cell for row, cell in zip(rows.tolist(), cells, strict=True) if cell}

    def text(self, row: int) -> str | None:
        text = unescaped(self.by_row.get(row, "")).replace("\0", "")[:_LONGEST_NOTE]
        return text.encode(errors="replace").decode() if text.strip() else None


def folded(keyword: str) -> str:
    """What the spellings of one keyword have in common."""
    text = unicodedata.normalize("NFKC", keyword).casefold().removesuffix(".")
    return text.removesuffix(".0") if WHOLE_WITH_POINT.fullmatch(text) else text


def match_name(name: str, names: Sequence[str]) -> int | None:
    """The place of `name` in `names`: as it is spelled, or else in any letter case."""
    if name in names:
        return names.index(name)
    places = [place for place, other in enumerate(names) if folded(other) == folded(name)]
    return places[0] if len(places) == 1 else None


def _commonest(spellings: dict[str, int]) -> str:
    return max(spellings, key=lambda text: (spellings[text], text.isascii(), -len(text), text))


def natural_order(name: str) -> tuple[str, str]:
    """A sort key that puts component 2 before component 10."""
    return re.sub(r"[0-9]+", lambda digits: digits[0].zfill(20), name), name
