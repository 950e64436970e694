"""Usage counters that restart or wrap.

Rows may come in any order, so sorting alone would fold such a counter into one zig-zag life. What
gives it away is the order of the file: a component's times rise, apart from a jump back.
"""

from dataclasses import dataclass

import numpy as np

from app.core.support.arrays import Bools, Floats, Ints
from app.core.support.words import quoted
from app.files.cells.labels import Labels, natural_order
from app.files.errors import FileError
from app.files.layout.columns import Columns
from app.files.table import Content
from app.schemas.read_options import ReadOptions

_FORWARD_STEPS = 2
"""A component's rows count as in order if so many steps go forward for each that goes back."""
_USUAL_MODULI = sorted([2**15, 2**16, 2**24, 2**31, 2**32, *(10**power for power in range(3, 10))])


@dataclass(frozen=True)
class _Walk:
    """Each component's entries in the order in which they were logged."""

    places: Ints
    components: Ints
    times: Floats
    steps: Floats
    """From the entry before, and 0 at a component's first."""

    @classmethod
    def of(cls, components: Ints, stamps: Floats, among: Bools) -> "_Walk":
        places = np.flatnonzero(among)
        walk = cls._along(places, components, stamps)
        newest_first = np.count_nonzero(walk.steps < 0) > np.count_nonzero(walk.steps > 0)
        return cls._along(places[::-1], components, stamps) if newest_first else walk

    @classmethod
    def _along(cls, places: Ints, components: Ints, stamps: Floats) -> "_Walk":
        places = places[np.argsort(components[places], kind="stable")]
        owners, times = components[places], stamps[places]
        steps = np.diff(times, prepend=0.0)
        steps[np.diff(owners, prepend=-1) != 0] = 0
        return cls(places, owners, times, steps)

    def total(self, amounts: Floats) -> Floats:
        """The running sum within each component."""
        sums = np.cumsum(amounts)
        return sums - sums[np.searchsorted(self.components, self.components)]


def continued(components: Labels, stamps: Floats, options: ReadOptions) -> tuple[Labels, Floats]:
    """The components and times that `wraps_at` and `restarts` make of the file's."""
    timed = ~np.isnan(stamps) & (components.index >= 0)
    if options.wraps_at:
        walk, stamps = _Walk.of(components.index, stamps, timed), stamps.copy()
        turns = walk.total((walk.steps < -options.wraps_at / 2).astype(float))
        stamps[walk.places] += turns * options.wraps_at
    if options.restarts == "add":
        walk, stamps = _Walk.of(components.index, stamps, timed), stamps.copy()
        stamps[walk.places] += walk.total(np.where(walk.steps < 0, walk.times - walk.steps, 0))
    elif options.restarts == "split":
        components = _split(components, _Walk.of(components.index, stamps, timed))
    return components, stamps


def _split(components: Labels, walk: _Walk) -> Labels:
    """The second life of E1 is named E1-2."""
    names, index = list(components.names), components.index.copy()
    lives = walk.total((walk.steps < 0).astype(float)).astype(int) + 1
    restarts = np.flatnonzero(walk.steps < 0)
    names += [f"{names[walk.components[each]]}-{lives[each]}" for each in restarts]
    if taken := set(components.names).intersection(names[len(components.names) :]):
        raise FileError(
            f"A component that restarts would be named {quoted(min(taken))}, as another is. Name "
            "each life in a column of its own, and give both columns in `component_column`.",
            option="component_column",
        )
    later = lives > 1
    index[walk.places[later]] = len(components.names) - 1 + np.cumsum(walk.steps < 0)[later]
    order = sorted(range(len(names)), key=lambda place: natural_order(names[place]))
    index[index >= 0] = np.argsort(order)[index[index >= 0]]
    return Labels([names[place] for place in order], index)


def warn_of_jumps(content: Content, columns: Columns) -> None:
    """Of the readings, where there are any: a file may list the states apart from them."""
    read, names = content.measured(), content.components
    among = slice(None) if read.all() or not read.any() else read
    components, stamps = content.component_index[among], content.stamps[among]
    rows = content.rows[among]
    if not ((np.diff(rows) < 0) & (np.diff(components) == 0)).any():
        return
    logged = np.argsort(rows, kind="stable")
    walk = _Walk.of(components[logged], stamps[logged], np.ones(len(rows), dtype=bool))
    forward, back = (np.bincount(walk.components, way) for way in (walk.steps > 0, walk.steps < 0))
    before = walk.times - walk.steps
    # One row that came late is passed at once by the next.
    late = np.append((walk.steps[1:] > 0) & (walk.times[1:] > before[:-1]), False)
    late |= np.append(walk.steps[1:] == 0, True) & (walk.times > before / 2)
    in_order = (forward >= _FORWARD_STEPS * back)[walk.components]
    jumps = np.flatnonzero((walk.steps < 0) & in_order & ~late)
    if not jumps.size:
        return
    jump, others = jumps[0], len(set(walk.components[jumps].tolist())) - 1
    usual_step = float(np.median(walk.steps[walk.steps > 0]))
    modulus = _modulus(float(before[jump]), float(walk.times[jump]), usual_step)
    message = (
        f"Row {rows[logged][walk.places[jump]]}: the time of component "
        f"{quoted(names[walk.components[jump]])} jumps back from {before[jump]:.15g} to "
        f"{walk.times[jump]:.15g}{f', as that of {others:,} more does' * bool(others)}. The rows "
        "were sorted into one life, which is wrong if the counter wrapped or restarted. Set "
        f"`wraps_at`{f' to {modulus}' if modulus else ''} if it wrapped. Set `restarts` to split "
        "if a new part began, to add if the counter was reset, or to sort if neither."
    )
    option = ("wraps_at", str(modulus)) if modulus else ("restarts", "split")
    columns.suggest(*option, message)


def _modulus(before: float, after: float, usual_step: float) -> int | None:
    """The usual size of counter that would make this jump an ordinary step."""
    fitting = (each for each in _USUAL_MODULI if before < each <= before - after + 3 * usual_step)
    return next(fitting, None)
