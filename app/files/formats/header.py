"""Finding where the table starts, under any titles."""

from collections import Counter
from dataclasses import dataclass

from app.files.cells.dates import is_date
from app.files.cells.labels import tidied
from app.files.cells.vocabulary import is_numeric, recognised
from app.files.errors import FileError
from app.files.sheet import MOST_COLUMNS, Row, filled
from app.schemas.read_options import ReadOptions

SEARCHED_ROWS = 200
_TITLE_ROWS = 10


@dataclass(frozen=True)
class Header:
    names: Row
    """One for each column, empty where it has none."""
    row: int | None
    first_row: int
    """The number of the row at which the data start."""


def find_header(rows: list[Row], options: ReadOptions) -> Header:
    widths = Counter(count for row in rows if (count := filled(row)))
    if not widths:
        raise FileError("The file is empty. Export it again.")
    if max(map(len, rows)) > MOST_COLUMNS:
        raise FileError(f"The table has more than {MOST_COLUMNS:,} columns. Split it.")
    usual = max(widths, key=lambda width: (widths[width], width))
    number = options.header_row
    if number is None and not options.column_names:
        number = _likeliest_header(rows, usual, options)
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


def _set_apart(rows: list[Row], after: int, options: ReadOptions) -> int:
    """A plain header under a blank row, which shows that the numbers above were in a title."""
    for number in range(after + 2, min(len(rows), after + _TITLE_ROWS) + 1):
        if not filled(rows[number - 2]) and recognised(rows[number - 1], options) > 1:
            return number
    return 0
