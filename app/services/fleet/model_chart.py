"""A model's fleet at a size that suits a chart: the paths, and the lives beside the model's law."""

import hashlib
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from sqlalchemy import Connection

from app.core.errors import ModelError
from app.core.history import History, Maintenance
from app.core.screening import ScreenedModel
from app.core.screening.fleet import for_fleet
from app.core.stats.censored import kaplan_meier
from app.core.support.words import listed
from app.families.registry import LifetimeQuestion
from app.families.shared.document import FamilyDocument
from app.schemas.clock import wall_time
from app.schemas.forecasts import CdfPoint, ResidualLifeAnswer
from app.schemas.model_chart import LifePath, ModelChart
from app.services.errors import Refusal, refusing_what_cannot_be_computed
from app.services.events.rules import index_of
from app.services.events.timeline import whole_history
from app.services.forecasts.charts import extremes
from app.services.forecasts.questions import lifetime
from app.services.lookup import load_latest
from app.store import components
from app.store.components import ComponentRow
from app.store.database import Database

_MOST_COMPONENTS = 400
"""A judgement: more paths cannot be told apart, and with 400 failures the standard error of a
share is at most 0.025."""
_MOST_EVENTS = 200_000
"""No further component is read after this many events. A judgement, to bound the time."""
_MOST_READINGS = 80


def model_chart(database: Database, model: str, channel: str | None) -> ModelChart:
    with database.read() as connection:
        revision, loaded = load_latest(connection, model)
        document, rows = loaded.document, components.of_model(connection, model)
        names = [*[None] * document.has_signal, *document.channel_names]
        column = 0
        if channel is not None:
            column = document.has_signal + index_of(channel, document.channel_names, "channel")
        sample = list(_sample(rows))
        histories, warnings = _histories(connection, sample, document)
    if len(sample) < len(rows):
        warnings.append(f"These are {len(sample):,} of its {len(rows):,} components, by lot.")
    with refusing_what_cannot_be_computed():
        screened = for_fleet(document.build(), histories)
        lives = [life for history in histories for life in _lives(screened, history)]
    new_part, reason = _new_part(document)
    return ModelChart(
        model_revision=revision,
        unit=document.clock.unit,
        components=len(rows),
        channels=names,
        channel=names[column],
        threshold=dict(enumerate(document.thresholds)).get(column),
        paths=[_path(life, column) for life in lives],
        observed=_observed(lives),
        new_part=new_part,
        reason=reason,
        warnings=warnings + _maintained(histories),
    )


def _sample(rows: Sequence[ComponentRow]) -> Iterator[ComponentRow]:
    """In the order of their ids' hashes, which is blind to their age and to how they ended."""
    events = 0
    shuffled = sorted(rows, key=lambda row: hashlib.blake2b(row.id.encode()).digest())
    for row in shuffled[:_MOST_COMPONENTS]:
        if events >= _MOST_EVENTS:
            return
        events += row.history_version
        yield row


def _histories(
    connection: Connection, rows: Sequence[ComponentRow], document: FamilyDocument
) -> tuple[list[History], list[str]]:
    """With a warning of those that cannot be read, as where their usage is not known."""
    histories, left_out = [], {}
    for row in sorted(rows, key=lambda row: row.id):
        try:
            histories.append(whole_history(connection, row, document))
        except (ModelError, Refusal) as error:
            left_out[row.id] = str(error)
    why = next(iter(left_out.values()), None)
    return histories, [f"Left out: {listed(list(left_out), 3)}. {why}"] if why else []


def _lives(model: ScreenedModel, history: History) -> Iterator[History]:
    """Each with the readings that are believed, and a crossing of the threshold as its failure."""
    for _, life, screened in model.screened_lives(history):
        believed = replace(life, events=model.believed(screened))
        yield replace(believed, outcome=model.family.ended(believed).outcome)


def _path(life: History, column: int) -> LifePath:
    ages, values = life.events.readings(column)
    drawn = extremes(values, _MOST_READINGS)
    return LifePath(
        component=life.name,
        ending=life.outcome.kind if life.outcome else "running",
        age=life.end,
        ages=ages[drawn].tolist(),
        values=values[drawn].tolist(),
    )


def _observed(lives: Sequence[History]) -> list[CdfPoint]:
    """A used part counts only from the age at which it was first installed."""
    served = [life for life in lives if life.end > life.installation.age]
    times, survival = kaplan_meier(
        np.array([life.end for life in served]),
        np.array([life.failed for life in served], dtype=bool),
        np.array([life.installation.age for life in served]),
    )
    shares = dict(zip(times.tolist(), (1 - survival).tolist(), strict=True))
    return [CdfPoint(time=age, probability=share) for age, share in shares.items()]


def _new_part(document: FamilyDocument) -> tuple[ResidualLifeAnswer | None, str | None]:
    """The law, or else why there is none. On a calendar the part is installed today."""
    if not document.has_prior:
        return None, "The model was never fitted and gives no prior."
    today = wall_time(time.time() // 86_400 * 86_400) if document.clock.kind == "calendar" else None
    question = LifetimeQuestion.model_validate({"model": document, "installed_at": today})
    try:
        return lifetime(question), None
    except Refusal as refusal:
        return None, str(refusal)


def _maintained(histories: Sequence[History]) -> list[str]:
    names = [
        each.name
        for each in histories
        if Maintenance.RESTORATION in each.events.maintenance_kinds
        or each.events.replacement_times.size
    ]
    longer = (
        f"A restoration or a new member lengthened the life of {listed(names, 3)}. The model's "
        "law is for a part that gets neither."
    )
    return [longer] * bool(names)
