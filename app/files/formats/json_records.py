"""JSON Lines, or one JSON array of objects, as rows."""

import json
import re
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from typing import Any, TextIO

from app.files.errors import FileError
from app.files.formats.source import BLOCK, check_cells, check_rows
from app.files.sheet import MOST_COLUMNS, Row, Stored

_START = re.compile(r"""(?:\s|(?://|#|```)[^\r\n]*+)*+(?:\[\s*)?\{\s*["'}]""")
_SETTINGS = re.compile(r"\{[^\r\n]*\}\s*[\r\n]\w[^\r\n{}]*[\r\n]+\w")
_BETWEEN = re.compile(r"(?:[\s,\[\]\ufeff]++|(?://|#|```)[^\r\n]*+)*+")
_NESTED = "values"
_BULK = 2**16


def is_json(head: str) -> bool:
    """One object above lines that begin with a word is a logger's settings, above a table."""
    return bool(_START.match(head)) and not _SETTINGS.match(head)


def json_keys(open_text: Callable[[], AbstractContextManager[TextIO]]) -> tuple[Row, Row]:
    """The keys of all the records, and those inside their `values`. Any record may add one."""
    outer: dict[str, object] = {}
    inner: dict[str, object] = {}
    with open_text() as text:
        for count, (line, record) in enumerate(_records(text, json.JSONDecoder()), 1):
            if isinstance(record.get(_NESTED), dict):
                inner.update(record.pop(_NESTED))
            outer.update(record)
            if len(outer) + len(inner) > MOST_COLUMNS:
                raise FileError(f"The records have over {MOST_COLUMNS:,} different keys.", row=line)
            if not count % 4096:
                check_rows(count)
                check_cells(count * (len(outer) + len(inner)))
    return [key for key in outer if key != _NESTED or not inner], list(inner)


def json_rows(text: TextIO, outer: Row, inner: Row) -> Iterator[Row]:
    """A record's row is its line, or its place where an array is written on one line."""
    # Numbers keep their text: a component's long serial number would not survive as a float.
    decoder = json.JSONDecoder(parse_float=Stored, parse_int=str, parse_constant=str)
    number = 0
    for line, record in _records(text, decoder):
        number += 1
        while number < line:
            number += 1
            yield []
        cells = [*map(record.get, outer)]
        if inner:
            nested = record.get(_NESTED) or {}
            if not isinstance(nested, dict):
                raise FileError("Give an object of names and numbers.", number, _NESTED)
            cells += map(nested.get, inner)
        yield [cell if isinstance(cell, str) else _text(cell) for cell in cells]


def _text(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return "" if value is None else "{...}" if isinstance(value, dict) else "[...]"


def _records(text: TextIO, decoder: json.JSONDecoder) -> Iterator[tuple[int, dict[str, Any]]]:
    """Each object with its first line. At least a block of text lies ahead of each."""
    buffer, place, counted, line, more = "", 0, 0, 1, True
    one_by_one = 0  # characters of text to go before lines are tried in bulk again
    while True:
        between = _BETWEEN.match(buffer, place)
        place = between.end() if between else place
        line += buffer.count("\n", counted, place)
        counted = place
        if more and len(buffer) - place < BLOCK:
            block = text.read(BLOCK)
            buffer, place, counted, more = buffer[place:] + block, 0, 0, bool(block)
            continue
        if place == len(buffer):
            return
        if one_by_one <= 0:
            lines = buffer[place : max(place, buffer.rfind("\n", place, place + _BULK))]
            if records := _in_bulk(lines, decoder):
                yield from enumerate(records, line)
                place += len(lines)
                continue
            one_by_one = _BULK
        try:
            record, place = decoder.raw_decode(buffer, place)
        except (ValueError, RecursionError) as error:
            cause = error.msg if isinstance(error, json.JSONDecodeError) else "too long or deep"
            raise FileError(
                f"This record is not valid JSON ({cause}). Write one object on each line, of at "
                "most a megabyte.",
                row=line,
            ) from None
        if not isinstance(record, dict):
            raise FileError("This is not a JSON object. Write one object on each line.", row=line)
        one_by_one -= place - counted
        yield line, record


def _in_bulk(lines: str, decoder: json.JSONDecoder) -> list[dict[str, Any]]:
    """The objects, if each line holds just one. One call for many lines is faster."""
    try:
        records: list[dict[str, Any]] = decoder.decode("[" + lines.replace("\n", ",\n") + "]")
    except (ValueError, RecursionError):
        return []
    sound = len(records) == lines.count("\n") + 1 and set(map(type, records)) == {dict}
    return records if sound else []
