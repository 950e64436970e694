"""What the screening of a history's readings found, placed on the user's own clock."""

from dataclasses import dataclass
from typing import Literal

Kind = Literal["spike", "stuck", "missing", "out_of_range", "ruled_out", "doubted", "step"]


@dataclass(frozen=True)
class Finding:
    """A run of readings that was set aside, or a step that nobody declared.

    A `doubted` reading is a wild latest one, which later readings have yet to confirm.
    """

    kind: Kind
    first: float
    last: float
    """The stamps of the run's ends, as in `Events.observation_stamps`. A step lies between them."""
    column: int
    """Of `Events.observation_values`."""
    value: float
    """The first reading of the run, or the size of the step."""
    count: int = 1

    @property
    def sets_aside(self) -> bool:
        return self.kind != "step"
