"""A table's columns, and the roles that they have been given."""

from dataclasses import dataclass, field

from app.core.support.words import listed, quoted
from app.files.cells.dates import is_date
from app.files.cells.times import is_empty
from app.files.cells.vocabulary import (
    header_key,
    is_numeric,
    key_of,
)
from app.files.errors import FileError
from app.files.formats.header import Header
from app.files.formats.times_across import TimesAcross
from app.files.sheet import Row
from app.files.table import SIGNAL
from app.schemas.file_reading import Suggestion
from app.schemas.read_options import Layout, Role


@dataclass
class Columns:
    """A table's columns, counted from 0, and the roles that they have been given so far."""

    header: Header
    sample: list[Row]
    roles: dict[Role, int] = field(default_factory=dict)
    signals: dict[int, str] = field(default_factory=dict)
    """The columns of readings. Each has its channel's name, or its component's in a wide table."""
    conditions: list[str] = field(default_factory=list)
    """The channels that are operating conditions."""
    attributes: dict[int, str] = field(default_factory=dict)
    meters: dict[int, str] = field(default_factory=dict)
    """The columns of usage beside the dates, each with its meter's name."""
    earlier_usage: dict[int, str] = field(default_factory=dict)
    """The columns of usage before the first installation, by meter. The age has no name."""
    dated: bool = False
    ignored: set[int] = field(default_factory=set)
    naming: list[int] = field(default_factory=list)
    """Where several columns name a component together, all of them. They may have other roles."""
    layout: Layout = "long"
    across: TimesAcross | None = None
    """The times that head the columns of a transposed table."""
    suggestions: list[Suggestion] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def name(self, column: int) -> str:
        return self.header.names[column] or f"column {column + 1}"

    def names(self, columns: list[int]) -> str:
        return listed(map(self.name, columns))

    def cells(self, column: int) -> list[str]:
        """The first cells that are not empty."""
        cells = (row[column] for row in self.sample if column < len(row))
        return [cell for cell in cells if not is_empty(cell)]

    def numeric(self, column: int) -> bool:
        cells = self.cells(column)
        return sum(is_numeric(cell) and not is_date(cell) for cell in cells) > len(cells) / 2

    def free(self, naming_too: bool = False) -> list[int]:
        taken = {*self.signals, *self.attributes, *self.ignored, *self.meters, *self.earlier_usage}
        taken |= set() if naming_too else {*self.naming}
        taken |= {c for role, c in self.roles.items() if role != "component" or not self.naming}
        return [column for column in range(len(self.header.names)) if column not in taken]

    def name_components_by(self, parts: list[int]) -> None:
        self.roles["component"], self.naming = parts[-1], parts if parts[1:] else []

    def sensors(self) -> list[str]:
        return [name for name in self.signals.values() if name not in (SIGNAL, *self.conditions)]

    def matching(self, name: str, among: list[int]) -> list[int]:
        """The columns with this header: as spelled, or else ever more loosely."""
        names = self.header.names
        for key in (str.strip, str.casefold, key_of, header_key):
            if key(name) and (found := [c for c in among if key(names[c]) == key(name)]):
                return found
        return []

    def find(self, name: str, option: str) -> int:
        """The column that an option gives, by its header or else its number."""
        every = list(range(len(self.header.names)))
        found = self.matching(name, every) or [
            column for column in every if key_of(name) in (f"{column + 1}", f"column{column + 1}")
        ]
        if len(found) > 1:
            cause = f"{len(found)} columns are headed {quoted(name)}. Give one's number in"
            raise self.refusal(f"{cause} `{option}`.", option)
        if not found:
            cause = f"There is no column {quoted(name)}. Set `{option}` to one of"
            raise self.refusal(f"{cause} {self.names(every)}.", option)
        return found[0]

    def refusal(self, message: str, option: str) -> FileError:
        choices = [self.name(column) for column in self.free()]
        return FileError(message, row=self.header.row, option=option, choices=choices)

    def rivals(self, found: list[int], meaning: str, option: str) -> FileError:
        return self.refusal(
            f"Any of the columns {self.names(found)} could hold {meaning}. Give the right one's "
            f"header or number in `{option}`.",
            option,
        )

    def suggest(self, option: str, value: str, warning: str) -> None:
        self.warnings.append(warning)
        self.suggestions.append(Suggestion(option=option, value=value, warning=warning))
