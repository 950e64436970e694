"""CSV that is safe to open in a spreadsheet."""

import csv
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from numbers import Integral

# The signs that start a formula (OWASP, "CSV Injection"), and their full-width forms. Text that
# already starts with apostrophes gets one more, so that unescaping is exact.
_FORMULA = re.compile(r"'*(?:[\t\r\n]|\s*[=+\-@\uff1d\uff0b\uff0d\uff20])")
# A spreadsheet whose delimiter is not the comma starts a new cell after these, even inside quotes.
_INNER_FORMULA = re.compile(r"""([;\t\r\n])(?=['\s"]*[=+\-@\uff1d\uff0b\uff0d\uff20])""")
_INNER_ESCAPE = re.compile(r"""([;\t\r\n])'(?=['\s"]*[=+\-@\uff1d\uff0b\uff0d\uff20])""")


def escaped(text: str) -> str:
    text = _INNER_FORMULA.sub(r"\1'", text)
    return f"'{text}" if _FORMULA.match(text) else text


def unescaped(text: str) -> str:
    if "'" not in text:
        return text
    if text[0] == "'" and _FORMULA.match(text, 1):
        text = text[1:]
    return _INNER_ESCAPE.sub(r"\1", text)


def _cell(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return repr(float(value)).removesuffix(".0") if math.isfinite(value) else ""
    return str(value) if isinstance(value, Integral) else escaped(str(value))


class _Echo:
    def write(self, line: str) -> str:
        return line


def csv_lines(header: Sequence[str], rows: Iterable[Iterable[object]]) -> Iterator[str]:
    """Lines of RFC 4180 CSV. Pass numbers as numbers: all else is escaped as text.

    None and NaN become empty cells.
    """
    writer = csv.writer(_Echo())
    for row in chain([header], rows):
        yield writer.writerow(map(_cell, row))
