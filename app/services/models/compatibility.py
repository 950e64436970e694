"""Whether a model document can read the stored events: their clock, states and channels."""

from collections.abc import Iterable, Iterator, Mapping

from sqlalchemy import ColumnElement, Connection

from app.core.support.words import listed
from app.families.shared.document import FamilyDocument
from app.files.cells.clock_units import UNNAMED
from app.schemas.clock import Clock, ClockKind
from app.schemas.problems import Fault
from app.services.errors import Conflict
from app.store import vocabulary
from app.store.components import ComponentRow
from app.store.vocabulary import AssetVocabulary, Vocabulary


def require_same_clock(before: Clock, after: Clock) -> None:
    """Calendar times keep their meaning in another unit. Usage times do not, though a unit that
    had no name may be given one."""
    if before.unit == UNNAMED and after.kind == before.kind:
        return
    if _clock_name(before.kind, before) != _clock_name(after.kind, after):
        raise Conflict.at(
            "clock",
            f"The stored times are on a {before.kind} clock in {before.unit}. Keep that clock, or "
            "use a new model and new components.",
        )


def require_shared_clock(
    asset: str,
    mounted: Iterable[ComponentRow],
    documents: Mapping[tuple[str, int], FamilyDocument],
) -> dict[tuple[str, int], FamilyDocument]:
    """The models of these components for which an asset's transitions count. Their components
    must have one clock, so that 100 hours never count as 100 cycles. Dates serve every unit."""
    counting, clocks = {}, {}
    for row in mounted:
        key = (row.model, row.model_revision)
        if documents[key].state_names:
            counting[key] = documents[key]
            clocks[_clock_name(row.clock, documents[key].clock)] = row.id
    if len(clocks) > 1:
        each = " and ".join(f"'{component}' counts {name}" for name, component in clocks.items())
        raise Conflict.at(
            "asset",
            f"The transitions of '{asset}' have one clock, but {each}. Give them dates, by "
            f"their `installed_at`, or give one an asset of its own, such as '{asset}-2'.",
        )
    return counting


def _clock_name(kind: ClockKind, clock: Clock) -> str:
    return "by the calendar" if kind == "calendar" else f"in {clock.unit}"


def require_compatible(
    connection: Connection, chosen: ColumnElement[bool], document: FamilyDocument
) -> None:
    """Refuse unless the document can take every event of the chosen components."""
    faults = list(_component_faults(vocabulary.of_components(connection, chosen), document))
    if document.state_names:
        faults += _asset_faults(vocabulary.of_their_assets(connection, chosen), document)
    if faults:
        raise Conflict.of(faults)


def _lacking(field: str, noun: str, used: set[str], known: Iterable[str]) -> Iterator[Fault]:
    if missing := sorted(used.difference(known)):
        yield Fault(
            field=field,
            message=f"Stored histories use the {noun} {listed(missing)}, which the model lacks. "
            "Keep it in the model, or void those events first.",
        )


def _component_faults(used: Vocabulary, document: FamilyDocument) -> Iterator[Fault]:
    channels = set().union(*used.channel_sets)
    yield from _lacking("environment.states", "state", used.states, document.state_names)
    yield from _lacking("members", "member", used.members, document.member_names)
    yield from _lacking("channels", "channel", channels, document.channel_names)
    if document.mode_names:
        yield from _lacking("family", "failure mode", used.modes, document.mode_names)
    if any(not names.issuperset(document.member_names) for names in used.channel_sets):
        message = "Stored observations lack some of these members. Use a new model for them."
        yield Fault(field="members", message=message)
    if used.has_signal and not document.has_signal:
        message = "Stored observations have one value, not channels. Use a new model for those."
        yield Fault(field="family", message=message)


def _asset_faults(used: AssetVocabulary, document: FamilyDocument) -> Iterator[Fault]:
    yield from _lacking("asset", "state", used.states, document.state_names)
    for theirs, own in sorted(used.clocks):
        if theirs != own:
            message = f"The asset's transitions are not on a {own} clock, as the component's are."
            yield Fault(field="asset", message=message)
