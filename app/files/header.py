"""Finding where the table starts, under any titles."""

from collections import Counter
from dataclasses import dataclass

from app.files.errors import FileError
from app.files.labels import tidied
from app.files.sheet import MOST_COLUMNS, Row, filled
from app.files.vocabulary import is_numeric, recognised
from app.schemas.tables import ReadOptions

SEARCHED_ROWS = 200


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
    else:
        numeric = (n for n, row in enumerate(rows, 1) if any(map(is_numeric, row)))
        first = next(numeric, 1)
        lengths = Counter(len(row) for row in rows[first - 1 :] if filled(row))
        names = [""] * lengths.most_common(1)[0][0]
    if options.column_names:
        given = [name.strip() for name in options.column_names.split(",")]
        names = given + [""] * (len(names) - len(given))
    return Header(names, number or None, first)


def _likeliest_header(rows: list[Row], usual: int, options: ReadOptions) -> int:
    """The row above the data that names the most roles, then the fullest. 0 if there is none."""
    best, best_score = 0, (False, 0, 0)
    for number, row in enumerate(rows, 1):
        count = filled(row)
        if not count:
            continue
        roles, numbers = recognised(row, options), sum(map(is_numeric, row))
        full = count >= usual
        if full and numbers >= min(2, usual) and (not roles or best_score[:2] >= (True, 1)):
            break
        if full and numbers and not roles and usual > 2:
            break
        score = (full or roles > 1, roles, count)
        if (roles or (full and not numbers)) and score > best_score:
            best, best_score = number, score
    return best
