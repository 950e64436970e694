"""Folding a history into sufficient statistics, from the last stored checkpoint.

Events are folded in blocks whose ends depend on the history alone. So the rounding, and with it
every bit of the answer, is the same however the events arrived and whatever was cached.
"""

import dataclasses
import hashlib
import io
import pickle
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

from sqlalchemy import Connection

from app.core.finding import Finding
from app.core.history import Events
from app.families.shared.document import FamilyDocument
from app.services.ageing.clock import ComponentClock
from app.services.events.conversion import as_events, in_effect
from app.services.events.timeline import first_state, installation, timeline
from app.services.forecasts.silence import LastSeen, counting
from app.services.lookup import LoadedModel
from app.store import events, summaries
from app.store.events import OBSERVATION, OUTCOME, REPLACEMENT, TRANSITION, EventRow
from app.store.summaries import SummaryRow


def _fingerprint() -> str:
    digest = hashlib.sha256(" ".join(map(version, ("numpy", "scipy", "numba"))).encode())
    for package in ("core", "families", "schemas", "services"):
        for path in sorted((Path(__file__).parents[2] / package).rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


BUILD = _fingerprint()
"""A hash of the code that makes summaries and forecasts. Those stored under another are made
again, so an upgrade needs no step to clear them."""


_BLOCK = 256
"""Events between checkpoints, and so about the most that a read replays."""
_NUMPY_NAMES = {"_reconstruct", "scalar", "ndarray", "dtype"}


class Folded(NamedTuple):
    """A history up to some event, folded into the model's sufficient statistics."""

    summary: Any
    time: float
    """The stamp of the latest event, or of the installation."""
    state: str | None
    last_observation: EventRow | None
    reading_when_new: float | None
    """The signal's, at age 0."""
    logged_age: float
    """At the latest event that the model takes in."""
    seen: LastSeen
    """As it was before `run`."""
    run: tuple[Any, Events] | None = None
    """The latest events, with the summary before them."""

    def last_seen(self, document: FamilyDocument, findings: Sequence[Finding]) -> LastSeen:
        """`findings` are those of this history's posterior."""
        if self.run is None:
            return self.seen
        before, run = self.run
        sensors = run.observation_values.shape[1] - len(document.condition_names)
        return self.seen.then(before, run, counting(run, findings, sensors))


class Replay(NamedTuple):
    folded: Folded
    outcome: EventRow | None
    checkpoint: SummaryRow | None
    """A later checkpoint than the stored one, if the replay passed one."""


def replay(
    connection: Connection, clock: ComponentClock, model: LoadedModel, until: float
) -> Replay:
    stored = summaries.find(connection, clock.component, BUILD)
    if stored and stored.time <= until:
        folded = _unpickle(stored.data)
        rows = timeline(connection, clock, events.key_after(stored.time), until)
    else:
        folded, rows = _start(connection, clock, model), timeline(connection, clock, until=until)
    block: list[EventRow] = []
    outcome = checkpoint = None
    for row in in_effect(rows):
        if row.type == OUTCOME:
            outcome = row
            continue
        if len(block) >= _BLOCK and _may_part(block[-1], row, clock):
            data = _checkpoint(_fold(connection, clock, model, folded, block), model)
            checkpoint, folded, block = SummaryRow(block[-1].time, data), _unpickle(data), []
        block.append(row)
    if block:
        folded = _fold(connection, clock, model, folded, block)
    if stored and checkpoint and checkpoint.time <= stored.time:
        checkpoint = None
    return Replay(folded, outcome, checkpoint)


def _may_part(last: EventRow, following: EventRow, clock: ComponentClock) -> bool:
    """A dated replacement stays with its neighbours, which may have its age."""
    beside_replacement = clock.dated and REPLACEMENT in (last.type, following.type)
    return following.time > last.time and not beside_replacement


def _start(connection: Connection, clock: ComponentClock, model: LoadedModel) -> Folded:
    row, state = clock.component, first_state(connection, clock)
    start = installation(connection, clock, state)
    summary, age = model.core.start(start), row.initial_age
    nothing, index = as_events(connection, clock, []), None if state is None else start.state
    seen = LastSeen(summary, nothing, age, age, age, index)
    return Folded(summary, row.installed_at, state, None, None, age, seen)


def _fold(
    connection: Connection,
    clock: ComponentClock,
    model: LoadedModel,
    folded: Folded,
    block: Sequence[EventRow],
) -> Folded:
    run, first = as_events(connection, clock, block), folded.reading_when_new
    states = (row.state for row in reversed(block) if row.type == TRANSITION)
    observations = (row for row in reversed(block) if row.type == OBSERVATION)
    ages, values = run.readings()
    if model.document.has_signal and ages.size and ages[0] == 0:
        first = float(values[0])
    return Folded(
        summary=model.core.fold(folded.summary, run),
        time=block[-1].time,
        state=next(states, folded.state),
        last_observation=next(observations, folded.last_observation),
        reading_when_new=first,
        logged_age=max(folded.logged_age, run.last_time),
        seen=folded.seen,
        run=(folded.summary, run),
    )


def _checkpoint(folded: Folded, model: LoadedModel) -> bytes:
    findings = model.core.posterior(folded.summary, folded.logged_age).findings
    settled = folded._replace(seen=folded.last_seen(model.document, findings), run=None)
    return pickle.dumps(settled, protocol=4)


class _SummaryReader(pickle.Unpickler):
    """Builds only arrays and the numerics' dataclasses, so that stored bytes cannot run code."""

    def find_class(self, module: str, name: str) -> Any:
        if module.partition(".")[0] == "numpy" and name in _NUMPY_NAMES:
            return super().find_class(module, name)
        if module.startswith("app.") and "." not in name:
            found = super().find_class(module, name)
            numerical = module.startswith(("app.core.", "app.families."))
            plain = numerical and dataclasses.is_dataclass(found)
            if plain or found in (Folded, LastSeen, EventRow):
                return found
        raise pickle.UnpicklingError(f"A summary may not hold {module}.{name}.")


def _unpickle(data: bytes) -> Folded:
    return Folded(*_SummaryReader(io.BytesIO(data)).load())
