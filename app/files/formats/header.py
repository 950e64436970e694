"""Finding where the table starts, under any titles."""

from collections import Counter
from dataclasses import dataclass

from app.files.cells.dates import is_date
from app.files.cells.labels import tidied
from app.files.cells.vocabulary import is_numeric, recognised, role_of
from app.files.errors import FileError
from app.files.formats.times_across import times_across
from app.files.sheet import MOST_COLUMNS, Row, filled
from app.schemas.read_options import ReadOptions

SEARCHED_ROWS = 1000
SAMPLE_ROWS = 200
"""The rows of data that show what each column holds."""
_TITLE_ROWS = 10
_SURE = 3
"""A row that names so many roles, such as unit, time and value, is the header."""


@dataclass(frozen=True)
class Header:
    names: Row
    """One for each column, empty where it has none."""
    row: int | None
    first_row: int
    """The number of the row at which the data start."""


def find_header(rows: list[Row], options: ReadOptions) -> Header:
    widths = Counter(count for row in rows[:SAMPLE_ROWS] if (count := filled(row)))
    widths = widths or Counter(filter(None, map(filled, rows)))
    if not widths:
        raise FileError("The file is empty. Export it again.")
    if max(map(len, rows)) > MOST_COLUMNS:
        raise FileError(f"The table has more than {MOST_COLUMNS:,} columns. Split it.")
    usual = max(widths, key=lambda width: (widths[width], width))
    number = options.header_row
    if number is None and not options.column_names:
        number = _likeliest_header(rows[:SAMPLE_ROWS], usual, options)
        number = _plainer_header(rows, number, options) or number
    if number:
        if number > len(rows) or not filled(rows[number - 1]):
            raise FileError(
                "This row is empty. Give the number of the header's row in `header_row`.",
                row=number,
                option="header_row",
            )
        names, first = [tidied(cell) for cell in rows[number - 1]], number + 1
        if names[0] == "#" and usual == len(names) - 1 == max(map(len, rows[number:]), default=0):
            del names[0]  # the header is a comment, as NumPy writes it
    else:
        numeric = (n for n, row in enumerate(rows, 1) if any(map(_is_datum, row)))
        first = next(numeric, 1)
        lengths = Counter(len(row) for row in rows[first - 1 :] if filled(row))
        names = [""] * lengths.most_common(1)[0][0]
    if options.column_names:
        given = [name.strip() for name in options.column_names.split(",")]
        names = given + [""] * (len(names) - len(given))
    return Header(names, number or None, first)


def _is_datum(cell: str) -> bool:
    return is_numeric(cell) or is_date(cell)


def _likeliest_header(rows: list[Row], usual: int, options: ReadOptions) -> int:
    """The row above the data that names the most roles, then the fullest. 0 if there is none."""
    best, best_score = 0, (False, 0, 0)
    for number, row in enumerate(rows, 1):
        count = filled(row)
        if not count:
            continue
        roles, numbers = recognised(row, options), sum(map(is_numeric, row))
        full = count >= usual
        # Under a header, a row with numbers is data even if a cell is a word like "hours".
        if full and numbers and (not roles or best_score[:2] >= (True, 1)):
            return best if best_score[1] else _set_apart(rows, number, options) or best
        score = (full or roles > 1, roles, count)
        if (roles or full) and score > best_score:
            best, best_score = number, score
    return best


def _plainer_header(rows: list[Row], likeliest: int, options: ReadOptions) -> int:
    """A row that is more surely a header, whatever text stands above it. 0 if there is none."""
    best, most = 0, _sureness(rows, likeliest, options) if likeliest else 0
    if most >= _SURE:
        return 0
    for number in range(1, len(rows)):
        if (sureness := _sureness(rows, number, options)) > max(most, 1):
            best, most = number, sureness
    return best


def _sureness(rows: list[Row], number: int, options: ReadOptions) -> int:
    """How many roles a row names, if data follow it. Times across it count as one or two."""
    row = rows[number - 1]
    below = [each for each in rows[number : number + _TITLE_ROWS] if filled(each)][:2]
    if any(map(_is_datum, row)):
        return 2 * _has_times_across(row, below, options)
    roles = recognised(row, options)
    if roles and not any(
        any(map(_is_datum, each)) and 1 < filled(each) <= len(row) + 1 for each in below
    ):
        return 1
    return roles or 2 * _has_times_across(row, below, options)


def _has_times_across(row: Row, below: list[Row], options: ReadOptions) -> bool:
    """A word heads the names, which do not come again, and times in order head the numbers."""
    if not below or len(row) < 3 or options.time_column or options.layout in ("long", "wide"):
        return False
    corner = row[0].strip()
    if any(map(str.isdigit, corner)) or corner in (each[0].strip() for each in below):
        return False
    named = any(role_of(cell) == "component" for cell in row) or options.component_column
    asked = options.layout == "transposed"
    if not (named or asked or (len(corner) != 1 and len({each[0] for each in below}) > 1)):
        return False
    across = times_across(row)
    enough = len(across.times) >= (2 if named or asked else 3)
    return enough and 0 not in across.times and across.in_order and len(below[0]) >= len(row) - 1


def _set_apart(rows: list[Row], after: int, options: ReadOptions) -> int:
    """A plain header under a blank row, which shows that the numbers above were in a title."""
    for number in range(after + 2, min(len(rows), after + _TITLE_ROWS) + 1):
        if not filled(rows[number - 2]) and recognised(rows[number - 1], options) > 1:
            return number
    return 0
