"""Python, NumPy and pandas values as the API takes them."""

import math
import sys
from collections.abc import Iterable, Mapping
from datetime import UTC, date, datetime
from decimal import Decimal
from typing import Any
from urllib.parse import quote

Id = str | int
Time = float | str | datetime
"""A usage, or else a date: a datetime with a zone, or RFC 3339 text."""


def plain(value: Any) -> Any:
    """`value` in JSON's types. A missing value of any kind is None."""
    if isinstance(value, float | Decimal):
        return None if math.isnan(value) else float(value)
    if value is None or isinstance(value, str | int):
        return value
    if (pandas := sys.modules.get("pandas")) and (value is pandas.NA or value is pandas.NaT):
        return None
    if isinstance(value, datetime):
        moment = value.astimezone(UTC) if value.tzinfo else value  # the service guesses no zone
        return moment.isoformat(timespec="microseconds")
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, Mapping):
        return {name_of(name): plain(part) for name, part in value.items()}
    if type(value).__module__ == "numpy":
        # NumPy would give nanoseconds as a bare number, which passes for a usage.
        return plain((value.astype("M8[us]") if value.dtype.kind == "M" else value).tolist())
    if isinstance(value, Iterable):
        return [plain(part) for part in value]
    return str(value)


def name_of(value: Any) -> str:
    """A gap turns a column of whole numbers into floats, and unit 7.0 is still unit 7."""
    value = plain(value)
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)


def route(*segments: Id) -> str:
    return "/v1/" + "/".join(map(segment, segments))


def segment(value: Id | Time) -> str:
    """Dots are escaped too, since a URL drops the segments `.` and `..` from its path."""
    return quote(name_of(value), safe="").replace(".", "%2E")


def given(**fields: Any) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value is not None}
