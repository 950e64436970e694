"""Matching text in any letter case, alike on every database.

SQLite knows the cases of ASCII alone, and PostgreSQL those of its locale. So the cases are spelt
out in a regular expression: `öl` becomes `[Öö][Ll]`.
"""

import re
import unicodedata
from collections import defaultdict
from functools import cache

_LAST_CASED = 0x1FFFF
"""Unicode has no cased letter past its first two planes."""


def pattern(text: str) -> str:
    """Also matches the text with its accents as separate marks, and `ß` for `ss`."""
    forms = (unicodedata.normalize(form, text).casefold() for form in ("NFC", "NFD"))
    spelt = dict.fromkeys("".join(map(_any_case, _units().findall(form))) for form in forms)
    return f"(?:{'|'.join([*spelt, re.escape(text)])})"


def _any_case(unit: str) -> str:
    others = _folding_to().get(unit, "")
    if len(unit) > 1:
        return f"(?:{''.join(map(_any_case, unit))}|[{others}])"
    return f"[{others}{unit}]" if others else re.escape(unit)


@cache
def _folding_to() -> dict[str, str]:
    """The other letters that fold to each text."""
    letters: dict[str, str] = defaultdict(str)
    for letter in map(chr, range(_LAST_CASED)):
        if (folded := letter.casefold()) != letter:
            letters[folded] += letter
    return dict(letters)


@cache
def _units() -> re.Pattern[str]:
    """Splits folded text into what one letter may have folded to."""
    longer = sorted((each for each in _folding_to() if len(each) > 1), key=len, reverse=True)
    return re.compile("|".join([*longer, "."]), re.DOTALL)
