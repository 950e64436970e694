"""Why a file is refused."""

from collections.abc import Callable, Iterable
from itertools import islice


class FileError(ValueError):
    """A file cannot be read as it is. `option` is the field of ReadOptions that settles it."""

    def __init__(
        self,
        message: str,
        row: int | None = None,
        column: str | None = None,
        option: str | None = None,
    ) -> None:
        super().__init__(message)
        self.message = message
        self.row = None if row is None else int(row)
        self.column = column
        self.option = option

    def __str__(self) -> str:
        return self.describe(str)

    def describe(self, spell: Callable[[str], str]) -> str:
        """The place and the message, with each `option` in it written as `spell` writes it."""
        places = [f"row {self.row}"] if self.row else []
        places += [f"column {quoted(self.column)}"] if self.column else []
        place = ", ".join(places)
        message = respell(self.message, spell)
        return f"{place[0].upper()}{place[1:]}: {message}" if place else message


class FileTooLarge(FileError):
    """A file is past a limit on size."""


def respell(message: str, spell: Callable[[str], str]) -> str:
    """A message or a warning, with the options that it names between backticks respelled."""
    parts = message.split("`")
    return "".join(spell(part) if place % 2 else part for place, part in enumerate(parts))


def quoted(text: str) -> str:
    """A user's text, short and safe to print."""
    text = str(text).replace("`", "'")
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(names: Iterable[str], most: int = 12) -> str:
    shown = [quoted(name) for name in islice(names, most + 1)]
    return ", ".join(shown[:most]) + (" and more" if len(shown) > most else "")
