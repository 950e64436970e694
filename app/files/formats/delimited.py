"""CSV, TSV and whitespace-separated text."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice, pairwise

from app.files.cells.vocabulary import recognised
from app.files.errors import FileError
from app.files.formats.header import SAMPLE_ROWS, SEARCHED_ROWS, find_header
from app.files.sheet import Row, filled, take
from app.schemas.read_options import DELIMITERS, ReadOptions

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
    lines = _first_lines(head, options)
    # On a tie the earlier wins: commas and spaces also occur inside cells, tabs hardly ever.
    return max(DELIMITERS.values(), key=lambda mark: _fitness(lines, mark, options))


def _first_lines(head: str, options: ReadOptions) -> list[str]:
    return list(islice(io.StringIO(head, newline=""), SEARCHED_ROWS + (options.header_row or 0)))


def _misquoted_title(lines: list[str], delimiter: str, options: ReadOptions) -> int:
    """The number of lines above the header, if their quotation marks are not those of CSV."""
    if delimiter == " " or not any('"' in line for line in lines):
        return 0
    try:
        rows = take(_split(_unquoted(lines, len(lines)), delimiter, strict=False), 200_000)
        header = find_header(rows, options)
    except (csv.Error, FileError):
        return 0
    if not header.row or not (options.header_row or recognised(header.names, options) > 1):
        return 0
    try:
        list(_split(lines[: header.row - 1], delimiter, strict=True))
    except csv.Error:
        return header.row - 1
    return 0


def _unquoted(lines: Iterable[str], count: int) -> Iterator[str]:
    """The lines, with no quotation marks in the first `count`."""
    rest = iter(lines)
    return chain((line.replace('"', "") for line in islice(rest, count)), rest)


def _fitness(lines: list[str], delimiter: str, options: ReadOptions) -> tuple[bool, ...]:
    if delimiter != " " and not any(delimiter in line for line in lines):
        return ()
    try:
        mended = _unquoted(lines, _misquoted_title(lines, delimiter, options))
        rows = take(_split(mended, delimiter, strict=False), 200_000)
        header = find_header(rows, options)
    except (csv.Error, FileError):
        return ()
    body = [row for row in rows[header.first_row - 1 :][:SAMPLE_ROWS] if filled(row)]
    if delimiter in "\t " and body and all(map(_is_padding, body[:10])):
        return ()
    width, roles = len(header.names), recognised(header.names, options) if header.row else 0
    split = sum(len(row) > 1 for row in body) >= len(body) / 2 and width > 1
    named = [column for column, name in enumerate(header.names) if name]
    gaps = set(range(named[0], named[-1])).difference(named) if named and header.row else set()

    def fits(row: Row) -> bool:
        """A delimited row may end early. Cells under a gap in the header show tabs that align."""
        if delimiter == " ":
            return len(row) == width
        return not any(cell.strip() for c, cell in enumerate(row) if c >= width or c in gaps)

    even = sum(map(fits, body)) >= (1 if gaps else 0.75) * len(body)
    return split, roles > 0, even, roles > 1


def _is_padding(row: Row) -> bool:
    """Whether the white space that a row was split at only stands beside its real delimiters."""
    cells = [cell.strip() for cell in row if cell.strip()]
    marked = [left[-1] in ",;|" or right[0] in ",;|" for left, right in pairwise(cells)]
    return bool(marked) and all(marked)


def delimited_rows(
    lines: Iterable[str], delimiter: str, head: str, options: ReadOptions, warnings: list[str]
) -> Iterator[Row]:
    lines = _unquoted(lines, _misquoted_title(_first_lines(head, options), delimiter, options))
    if delimiter != " ":
        # Strict parsing refuses padding after a quoted cell, and misses the quotes after a tab.
        pad, mark = " " if delimiter == "\t" else r"[ \t]", re.escape(delimiter)
        before = "" if delimiter == "\t" else rf"(?:(?<![^{mark}\n]) *+\t{pad}*+)?"
        padded = re.compile(rf'{before}("(?:[^"\n]|"")*+")(?:{pad}+(?={mark}|\r?$))?', re.M)
        if '"' in head and padded.sub(r"\1", head) != head:
            lines = (padded.sub(r"\1", line) for line in lines)
    if _SEP_LINE.match(head):
        lines = chain(["\n"], islice(lines, 1, None))
    rows, number, extra_lines, swallowed = _split(lines, delimiter, strict=True), 0, 0, False
    try:
        for row in rows:
            number += 1
            if not swallowed and getattr(rows, "line_num", number) > number + extra_lines:
                extra_lines = getattr(rows, "line_num", number) - number
                swallowed = any(cell.partition("\n")[2].count(delimiter) > 1 for cell in row)
                if swallowed:
                    warnings.append(
                        f"A quoted cell in row {number} runs over several lines. If those are "
                        "rows of their own, remove its quotation marks."
                    )
            yield row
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
    """A quoted text is one cell, as is a date with its time, and a name with its (component)."""
    if '"' in line or ":" in line or "(" in line or "[" in line:
        return [quoted or bare for quoted, bare in _TOKEN.findall(line)]
    return line.split()
