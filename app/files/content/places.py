"""Where each component was: its asset and position, and its moves."""

import numpy as np

from app.core.support.arrays import Bools, Floats, Ints
from app.core.support.words import quoted
from app.files.content.endings import latest_entries
from app.files.content.entries import Entries
from app.files.errors import FileError
from app.files.layout.columns import Columns
from app.files.table import PlaceRow

Places = tuple[tuple[PlaceRow, ...], ...]


def moves_among(entries: Entries, components: Ints, installing: Bools) -> Bools:
    """The installations that follow another, or follow a row on another asset."""
    moving = np.zeros(len(installing), dtype=bool)
    if "asset" not in entries.labels or not installing.any():
        return moving
    assets, stamps = entries.label("asset").index, entries.stamps
    first = np.full(components.max() + 1, np.inf)
    np.minimum.at(first, components[installing], stamps[installing])
    opening = installing & (stamps == first[components])
    opened_on = np.full(len(first), -1)
    opened_on[components[opening]] = assets[opening]
    elsewhere = (components >= 0) & (assets >= 0) & (assets != opened_on[components])
    earlier = np.unique(components[elsewhere & (stamps < first[components])])
    return np.asarray(installing & (~opening | np.isin(components, earlier)))


def places_of(
    entries: Entries, components: Ints, installing: Bools, moving: Bools, columns: Columns
) -> Places:
    """A dated component moves with its rows. Another moves only where a row says so."""
    found: list[list[PlaceRow]] = [[] for _ in range(components.max() + 1)]
    named = (entries.label("asset").index >= 0) & (components >= 0)
    if not (named.any() or moving.any()):
        return ((),) * len(found)
    follows = np.isin(components, components[moving]) | columns.dated
    follows &= ~np.isnan(entries.stamps)
    if not columns.dated:
        _warn_of_several_assets(entries, components, named & ~follows, columns)
    staying = named & ~np.isin(components, components[follows])
    changes = _changes(entries, components, (named | installing) & follows, installing)
    for place in [*latest_entries(entries, components, staying), *changes]:
        asset, stated = entries.word("asset", place), bool(installing[place] and follows[place])
        position = entries.word("position", place) if asset else None
        component, stamp = int(components[place]), float(entries.stamps[place])
        new = PlaceRow(component, stamp, asset, position, int(entries.rows[place]), stated)
        _add(found[component], new, entries.component(place), columns)
    _warn_of_unstated_moves(found, columns)
    return tuple(map(tuple, found))


def _changes(entries: Entries, components: Ints, among: Bools, installing: Bools) -> Ints:
    """The entries whose place is not that of the one before. At one time, a move comes last."""
    order = np.flatnonzero(among)
    order = order[np.lexsort((installing[order], entries.stamps[order], components[order]))]
    keys = (components, entries.label("asset").index, entries.label("position").index)
    differs = np.any([np.diff(key[order], prepend=-2) != 0 for key in keys], axis=0)
    return np.extract(differs | installing[order], order)


def _add(places: list[PlaceRow], new: PlaceRow, name: str, columns: Columns) -> None:
    last = places[-1] if places else None
    if last and new.asset == last.asset and new.position in (None, last.position):
        if new.stated and new.stamp == last.stamp:
            places[-1] = new
        elif new.stated and last.stated and new.asset is None:
            message = f"Component {name} has another installation in row {last.row}. Keep one."
            raise FileError(message, new.row)
        elif new.stated:
            places.append(new)
    elif last and last.stamp == new.stamp and new.stated and not last.stated:
        places[-1] = new
    elif last and last.stamp == new.stamp:
        raise columns.refusal(
            f"Component {name} is in two places at once, in rows {last.row} and {new.row}. Mend "
            "one. If the name is a position's, give the columns of the asset and of the position "
            "in `component_column`.",
            "component_column",
        )
    else:
        places.append(new)


def _warn_of_several_assets(
    entries: Entries, components: Ints, named: Bools, columns: Columns
) -> None:
    assets, latest = entries.label("asset").index, np.full(components.max() + 1, -1)
    last = latest_entries(entries, components, named)
    latest[components[last]] = assets[last]
    if not (moved := named & (assets != latest[components])).any():
        return
    place = int(np.argmax(moved))
    warning = (
        f"Component {entries.component(place)} was on another asset in row "
        f"{entries.rows[place]}. Each component was given its latest."
    )
    _offer_names_by_position(columns, warning)


def _offer_names_by_position(columns: Columns, warning: str) -> None:
    if "component" not in columns.roles or columns.naming:
        columns.warnings.append(warning)
        return
    both = ",".join(columns.name(columns.roles[role]) for role in ("asset", "component"))
    columns.suggest(
        "component_column",
        both,
        f"{warning} If the name is a position, which each aircraft has, parts were merged: set "
        f"`component_column` to {quoted(both)} to name them by aircraft and position.",
    )


def _warn_of_unstated_moves(found: list[list[PlaceRow]], columns: Columns) -> None:
    guessed = [place for places in found for place in places[1:] if not place.stated]
    if not guessed:
        return
    warning = (
        f"Row {guessed[0].row} shows a component in a new place, so it was taken to move there "
        f"at that time{f', as in {len(guessed) - 1:,} more rows' * (len(guessed) > 1)}. To give a "
        "move its true date, add a row of type installation."
    )
    _offer_names_by_position(columns, warning)


def assets_at(places: Places, components: Ints, stamps: Floats, names: list[str]) -> Ints:
    """For each entry, the index in `names` of the asset that its component was on, or -1."""
    found, index = np.full(len(components), -1), {name: at for at, name in enumerate(names)}
    order = np.argsort(components, kind="stable")
    bounds = np.searchsorted(components[order], np.arange(len(places) + 1))
    for component, its in enumerate(places):
        own = order[bounds[component] : bounds[component + 1]]
        since = np.searchsorted([place.stamp for place in its[1:]], stamps[own], side="right")
        found[own] = np.array([index.get(place.asset or "", -1) for place in its] or [-1])[since]
    return found
