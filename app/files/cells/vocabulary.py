"""The usual words in headers and cells."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache
from typing import get_args

from app.schemas.events import EventType, MaintenanceKind, RulingKind
from app.schemas.read_options import ReadOptions, Role


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


def _numbered(nouns: str) -> frozenset[str]:
    endings = ("", "id", "name", "no", "nr", "num", "number", "serial", "sn")
    return frozenset(noun + ending for noun in nouns.split() for ending in endings)


CALENDAR_NAMES = _words(
    "date datetime timestamp ts datum fecha day inspectiondate readingdate measurementdate "
    "measuredat recordedat observedat eventtime starttime timeon"
)

# For each role, sets of header keys from the surest to the least sure.
HEADERS: dict[Role, tuple[frozenset[str], ...]] = {
    "component": (
        _numbered("unit component serial") | _words("sn esn partserial partserialnumber"),
        _numbered("specimen engine bearing battery cell blade turbine pump device equipment item"),
        _words("id name"),
        _numbered("tag cml tml entity part sample"),
    ),
    "time": (
        CALENDAR_NAMES
        | _words(
            "time t age usage cycle cycles hours hrs days seconds minutes flighthours flightcycles "
            "fh fc tsn csn operatinghours runninghours enginehours runtime elapsed elapsedtime "
            "timeincycles timecycles cyclenumber landings mileage odometer zeit temps tiempo"
        ),
        _words(
            "lastchanged lastupdated epoch epochtime epochms unixtime unixtimestamp timestampms "
            "timestampus timestampns"
        ),
    ),
    "value": (
        _words("value"),
        _words("reading measurement measuredvalue signal observation wert messwert valeur valor"),
        _words("degradation wear damage crack cracklength cracksize capacity healthindex y"),
    ),
    "state": (
        _words("state"),
        _words("environment env environmentstate regime operatingstate operatingmode zustand"),
    ),
    "asset": (_numbered("asset aircraft tail") | _words("registration"),),
    "type": (_words("type eventtype event"),),
    "outcome": (_words("outcome"), _words("failed failure"), _words("kind status event result")),
    "mode": (_words("failuremode"), _words("mode cause failurecause")),
    "member": (_words("member"),),
    "kind": (_words("kind maintenancekind maintenancetype maintenance"),),
    "note": (_words("note notes"), _words("remark remarks comment comments")),
    "position": (_numbered("position pos engineposition"),),
    "initial_age": (_words("initialage ageatinstallation ageatinstall"),),
    "channel_name": (_numbered("channel member sensor parameter") | _words("variable metric"),),
    "failure_time": (_words("failuretime failuredate failedat lifetime cyclestofailure"),),
    "remaining_life": (_words("rul remaininglife remainingusefullife residuallife"),),
}
_ROLE_OF: dict[str, Role] = {
    key: role
    for role, tiers in HEADERS.items()
    for key in frozenset().union(*tiers)
    if role not in ("kind", "note", "position")  # too common in titles to mark a header
}

OUTCOMES = {
    **dict.fromkeys(("failed", "failure", "fail"), "failed"),
    **dict.fromkeys(("removed", "removal", "suspended", "suspension", "censored"), "removed"),
    **dict.fromkeys(("running", "inservice", "active", "ok", "none"), ""),
}
EVERYDAY_OUTCOMES = {
    **dict.fromkeys(
        _words(
            "broken broke brokedown breakdown fractured fracture ruptured burst seized dead died "
            "defective faulty wornout burntout burnedout ausgefallen ausfall defekt"
        ),
        "failed",
    ),
    **dict.fromkeys(
        _words(
            "replaced replacement changed exchanged swapped swappedout renewed retired scrapped "
            "withdrawn decommissioned discarded pulled sold runout survived rightcensored "
            "preventive preventivereplacement plannedremoval scheduledremoval ersetzt ausgebaut"
        ),
        "removed",
    ),
    **dict.fromkeys(
        _words(
            "working operating operational inuse installed onwing serviceable healthy good alive "
            "ongoing stillrunning notfailed"
        ),
        "",
    ),
}
"""Read in a column that is known to hold outcomes. They do not make a `status` column one."""
FAILED_FLAGS = {
    **dict.fromkeys(("1", "true", "yes", "y", "x"), "failed"),
    **dict.fromkeys(("0", "false", "no", "n"), ""),
}
EVENT_TYPES = {
    "reading": "observation",
    "move": "installation",
    **{name: name for name in get_args(EventType)},
    **{name.replace("_", ""): name for name in get_args(MaintenanceKind)},
}
KINDS = {
    **{name.replace("_", ""): name for name in get_args(MaintenanceKind) + get_args(RulingKind)},
    **dict.fromkeys(
        _words("wash waterwash washed cleaning cleaned repair repaired"), "restoration"
    ),
    **dict.fromkeys(_words("calibration recalibration newsensor sensorswap"), "sensor_change"),
    "overhauled": "overhaul",
}
"""Of maintenance, and of rulings."""
_MEASURE = (
    r"(?:[kmcnu\u03bc]?m|[kmu\u03bc]?g|[km]?(?:ah|wh|hz|ohms?|pa)|[kmu\u03bc][avwn]|m?bar[ag]?"
    r"|psi[ag]?|pp[mb]|dba?|rpm|ips|gpm|lpm|cst|mils?|thou|in|inch|inches|ft|lbs?|nm|ml|pct|percent"
    r"|microns?|(?:milli|micro)?met(?:er|re)s?|volts?|amps?|(?:deg(?:rees?)?|\xb0) ?[cfk]?"
    r"|celsius|fahrenheit|kelvin|counts?|hours|cycles|%|m?\u03c9)"
)
_MEASURES = re.compile(rf"{_MEASURE}(?:\^?[23])?(?:/[a-z]{{1,4}}\^?[23]?)?(?:[ _-]?(?:rms|pk|pp))?")
TOTALS = _words(
    "total totals grandtotal subtotal sum average mean median min max count stdev summe gesamt"
)
NO_TEXT = _words("n/a #n/a na nan null - \u2013 \u2014") | {""}
NO_NUMBER = NO_TEXT | _words(r"none -nan -- . ? n.a. <na> \n missing")

_UNIT_OF_MEASURE = re.compile(
    r"[(\[][^()\[\]]*[)\]]\W*$|[\W_](?:utc|gmt|mm|um)$|(?<=time)[\W_](?:h|hrs?|s)$"
)
_NUMERIC = re.compile(r"[\s+\-\u2212]*[.,]?\d[\d\s.,:/'+\-TZeE]*%?\s*")


def key_of(text: str) -> str:
    """A name without its letter case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", text).casefold())


@lru_cache(maxsize=4096)
def _bare_key(header: str) -> str:
    return key_of(_UNIT_OF_MEASURE.sub("", header.strip().casefold()))


def header_key(header: str) -> str:
    """A header's key, without a unit of measure as in `Time (h)`."""
    return _bare_key(header[:300])


def is_numeric(cell: str) -> bool:
    """Whether a cell has the look of a number or a date."""
    return bool(_NUMERIC.fullmatch(cell))


def is_measure(word: str) -> bool:
    """Whether a folded word is a unit of measure, such as degc or mm/s."""
    return bool(_MEASURES.fullmatch(word))


def role_of(header: str) -> Role | None:
    return _ROLE_OF.get(header_key(header))


def named_columns(options: ReadOptions) -> dict[Role, str]:
    """The columns that the options give a role to, other than channels."""
    roles: Iterable[Role] = (*HEADERS, "date")
    return {role: name for role in roles if (name := getattr(options, f"{role}_column"))}


def recognised(row: Iterable[str], options: ReadOptions) -> int:
    """How many different roles a row would name, if it were the header."""
    roles = _roles_by_key(options)
    return len({roles.get(header_key(cell)) for cell in row if not is_numeric(cell)} - {None})


def _roles_by_key(options: ReadOptions) -> dict[str, Role]:
    named = named_columns(options).items()
    if not named:
        return _ROLE_OF
    return _ROLE_OF | {header_key(part): role for role, n in named for part in (n, *n.split(","))}
