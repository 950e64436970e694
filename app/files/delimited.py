"""CSV, TSV and whitespace-separated text."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from itertools import islice

from app.files.errors import FileError
from app.files.header import SEARCHED_ROWS, find_header
from app.files.sheet import Row, filled, take
from app.files.vocabulary import recognised
from app.schemas.tables import DELIMITERS, ReadOptions

_SEP_LINE = re.compile(r'"?sep=([^\w"\r\n])"?[,;]*[\r\n]', re.IGNORECASE)
_TOKEN = re.compile(
    r'"([^"]*)"'
    r"|(\d{1,4}[-/.]\w{1,3}[-/.]\d{1,4} \d\d?:\d\d\S*(?: (?:[AP]M|UTC|[+-]\d\d:\d\d)(?!\S))*"
    r"|\S+(?: [(\[][^\s)\]]{1,20}[)\]])?)"
)


def find_delimiter(head: str, options: ReadOptions) -> str:
    """The delimiter that gives the best header, and rows as wide as it."""
    if options.delimiter:
        return options.delimiter
    if declared := _SEP_LINE.match(head):
        return declared[1]
    lines = list(islice(io.StringIO(head, newline=""), SEARCHED_ROWS + (options.header_row or 0)))
    # On a tie the earlier wins: commas and spaces also occur inside cells, tabs hardly ever.
    return max(DELIMITERS.values(), key=lambda mark: _fitness(lines, mark, options))


def _fitness(lines: list[str], delimiter: str, options: ReadOptions) -> tuple[bool, int, bool]:
    if delimiter != " " and not any(delimiter in line for line in lines):
        return False, -1, False
    try:
        rows = take(_split(lines, delimiter, strict=False), 200_000)
        header = find_header(rows, options)
    except (csv.Error, FileError):
        return False, -1, False
    body = [row for row in rows[header.first_row - 1 :] if filled(row)]
    width = len(header.names)
    split = sum(len(row) > 1 for row in body) >= len(body) / 2 and width > 1
    even = sum(len(row) == width for row in body) >= 0.75 * len(body)
    return split, min(recognised(header.names, options), 2) if header.row else 0, even


def delimited_rows(lines: Iterable[str], delimiter: str, head: str) -> Iterator[Row]:
    if delimiter != " ":
        padded_quote = re.compile(rf'(?<=") +(?={re.escape(delimiter)}|[\r\n]|$)')
        if padded_quote.search(head):
            lines = (padded_quote.sub("", line) for line in lines)
    number = 0
    try:
        for number, row in enumerate(_split(lines, delimiter, strict=True), 1):
            yield [] if number == 1 and _SEP_LINE.match(head) else row
    except csv.Error as error:
        if "field limit" in str(error):
            cause = "A cell is too long, perhaps because a quotation mark is never closed."
        else:
            cause = "A cell opens with a quotation mark but does not end with one."
        mend = " Close it, and double each quotation mark inside a quoted cell."
        raise FileError(cause + mend, row=number + 1) from None


def _split(lines: Iterable[str], delimiter: str, strict: bool) -> Iterator[Row]:
    if delimiter == " ":
        return map(_words, lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _words(line: str) -> Row:
    """A quoted text is one cell, as is a date with its time, and a name with its (unit)."""
    if '"' in line or ":" in line or "(" in line or "[" in line:
        return [quoted or bare for quoted, bare in _TOKEN.findall(line)]
    return line.split()
