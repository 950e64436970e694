"""Recognising what a clock counts, in a header such as `Time (h)` and in a model's `unit`."""

import re
import unicodedata

UNNAMED = "time units"
"""The unit of a model that was made from a file which names none."""

# "m" and "t" could mean several things, so they mean nothing here.
_SPELLINGS = {
    "milliseconds": "ms msec millis millisecond",
    "seconds": "s sec second sekunde sekunden",
    "minutes": "min minute minuten",
    "hours": "h hr hour fh flighthour operatinghour runninghour enginehour std stunde stunden",
    "days": "d day tag tage",
    "weeks": "wk week woche wochen",
    "months": "month monat monate",
    "years": "yr year jahr jahre",
    "cycles": "cyc cycle fc csn flightcycle timecycle timeincycle cyclenumber zyklen",
    "landings": "landing",
    "starts": "starts",
    "kilometres": "km kilometre kilometer",
    "miles": "mi mile",
}
_UNIT_OF = {
    spelling + plural: unit
    for unit, spellings in _SPELLINGS.items()
    for spelling in spellings.split()
    for plural in ("", "s" * (len(spelling) > 1))
}
_ONE_FOR_EACH_FLIGHT = {"cycles", "landings", "starts"}
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_WORD = re.compile(r"[^\W\d_]+")
_CAMEL = re.compile(r"(?<=[a-z]{2})(?=[A-Z])")
_PLURALS = "|".join(_UNIT_OF)
_NOT_SECONDS = re.compile(rf"['\u2019]s\b|\b({_PLURALS})\(s\)", re.IGNORECASE)  # Day(s)
_MULTIPLE = re.compile(r"1[,. ]?000|10\^|1e\d|thousand|million", re.IGNORECASE)


def unit_in(text: str) -> str | None:
    """The one unit that a text names. What stands in brackets overrules the rest."""
    text = _NOT_SECONDS.sub(r"\1", unicodedata.normalize("NFKC", text))
    if _MULTIPLE.search(text):
        return None
    for part in (*_BRACKETS.findall(text), text):
        words = _WORD.findall(_CAMEL.sub(" ", part).casefold())
        if units := {_UNIT_OF[word] for word in words if word in _UNIT_OF}:
            return units.pop() if len(units) == 1 else None
    return None


def differ(one: str | None, other: str | None) -> bool:
    """Whether two results of `unit_in` are known to count different things."""
    return bool(one and other) and one != other and not {one, other} <= _ONE_FOR_EACH_FLIGHT
