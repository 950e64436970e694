"""A counter that restarted between two files, which neither file shows by itself."""

from app.core.support.words import listed, quoted
from app.services.imports.work import Import
from app.store import events
from app.store.components import ComponentRow


def warn_of_restarts(work: Import, existing: dict[str, ComponentRow]) -> None:
    """Before the rows are stored. New readings under half the latest stored time are suspect."""
    table, behind = work.table, []
    observed = table.observed
    for index, component in enumerate(work.ids if table.clock == "usage" else ()):
        before, own = existing.get(component), table.entries_of(index)
        stamps = table.stamps[own][observed[own]]
        if not before or not stamps.size or stamps[-1] >= before.high_water / 2:
            continue
        last, span = float(stamps[-1]), events.span(work.connection, before.log)
        if span and last < span[1] / 2 and not events.at_times(work.connection, before.log, [last]):
            behind.append((component, last, span[1]))
    if behind:
        component, last, latest = behind[0]
        work.result.warnings.append(
            f"The rows of {listed((each[0] for each in behind), 3)} were taken as late ones: those "
            f"of {quoted(component)} end at {last:.15g}, but it is stored up to {latest:.15g}. If "
            "a counter wrapped or was reset, add what it had run. If a new part began, give that "
            "a name of its own."
        )
