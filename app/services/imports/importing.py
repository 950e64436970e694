"""Importing a user's file, in one transaction."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

from sqlalchemy import Connection

from app.core.errors import ModelError
from app.core.model import Progress, no_progress
from app.core.support.words import quoted
from app.families.shared.document import FamilyDocument
from app.files.errors import FileError, FileTooLarge
from app.files.models.matching import inputs_of
from app.files.models.starter import direction_warnings, starting_document
from app.files.reader import read_table
from app.files.table import Table
from app.schemas.events import Receipt
from app.schemas.file_reading import Suggestion
from app.schemas.import_review import KnownComponents
from app.schemas.jobs import ImportOptions, ImportResult
from app.schemas.problems import Fault
from app.services import monitoring
from app.services.access.callers import Caller
from app.services.errors import Conflict, Invalid, NotFound, TooLarge
from app.services.events.ingestion import record
from app.services.events.meters import record_meters
from app.services.imports.naming import with_label
from app.services.imports.records import begin_record, finish_record
from app.services.imports.registering.fleet import register_all
from app.services.imports.review.ended import review_ended
from app.services.imports.review.known import known_components
from app.services.imports.review.newcomers import review_newcomers
from app.services.imports.review.restarts import warn_of_restarts
from app.services.imports.review.suspects import Rehearsed, rehearsed_histories, review_suspects
from app.services.imports.translation import Batch, batches, meter_batches
from app.services.imports.work import Import, suggest
from app.services.lookup import load_latest
from app.services.models.revisions import revise
from app.store import components, models
from app.store.database import Database
from app.store.journal import keeping

_READING_SHARE = 0.5


class _DryRun(Exception):
    """Rolls the transaction back."""

    def __init__(self, rehearsed: Rehearsed) -> None:
        self.rehearsed = rehearsed


def import_file(
    database: Database,
    caller: Caller,
    source: Path | bytes,
    options: ImportOptions,
    progress: Progress = no_progress,
    on_done: Callable[[Connection, ImportResult], None] = lambda connection, result: None,
) -> ImportResult:
    """`on_done` runs in the transaction that stores the events."""

    def store(connection: Connection) -> ImportResult:
        result = _store(connection, caller, table, options, progress).result
        on_done(connection, result)
        return result

    with _refusing_bad_files():
        table = _read(database, source, options, progress)
        if options.dry_run:
            rehearsal = _rehearse(database, caller, source, table, options, progress)
            database.write(lambda connection: on_done(connection, rehearsal))
            return rehearsal
        result = database.write(store)
    monitoring.count_events(result.accepted, result.duplicates)
    return result


def _rehearse(
    database: Database,
    caller: Caller,
    source: Path | bytes,
    table: Table,
    options: ImportOptions,
    progress: Progress,
) -> ImportResult:
    def store_and_roll_back(connection: Connection) -> None:
        work = _store(connection, caller, table, options, progress)
        work.result.id = None
        raise _DryRun(rehearsed_histories(work))

    with database.read() as connection:
        known = known_components(connection, table.components, options.prefix)
        exists = bool(options.model and models.latest_revision(connection, options.model))
    if options.model is None and len(known) == 1 and known[0].prefix == options.prefix:
        options, exists = options.model_copy(update={"model": known[0].model}), True
        table = _read(database, source, options, progress)
    result = _uncounted(table, options)
    if exists or (options.model and _makes_model(options)):
        try:
            database.write(store_and_roll_back)
        except _DryRun as rolled_back:
            review_suspects(rolled_back.rehearsed)
            result = rolled_back.rehearsed.work.result
    else:
        result.warnings.append(
            f"{'The model does not exist' if options.model else 'No model is named'}, so the file "
            "was only read and nothing is counted. Give a new model's name in `model`, and its "
            "failure threshold in `threshold`, to make one."
        )
    _offer_their_model(result, known, options)
    return result


def _offer_their_model(
    result: ImportResult, known: list[KnownComponents], options: ImportOptions
) -> None:
    result.existing = known
    if not known or (options.model, options.prefix) in [(x.model, x.prefix) for x in known]:
        return
    most = known[0]
    warning = (
        f"Of the file's components, {most.count:,} seem to be stored under the model "
        f"{quoted(most.model)}, such as {quoted(most.examples[0])}. To add to them, give that in "
        f"`model`{f', and {quoted(most.prefix)} in `prefix`' if most.prefix else ''}."
    )
    suggest(result, "model", most.model, warning)
    if most.prefix:
        result.suggestions.append(Suggestion(option="prefix", value=most.prefix, warning=warning))


@contextmanager
def _refusing_bad_files() -> Iterator[None]:
    try:
        yield
    except FileError as error:
        fault = Fault(field=error.column or "file", message=error.message, row=error.row)
        kind = TooLarge if isinstance(error, FileTooLarge) else Invalid
        raise kind(str(error), [fault], option=error.option, columns=error.choices) from None


def _read(
    database: Database, source: Path | bytes, options: ImportOptions, progress: Progress
) -> Table:
    def reading(share: float, stage: str) -> None:
        progress(share * _READING_SHARE, stage)

    model = options.model or ""
    with database.read() as connection:
        known = models.latest_revision(connection, model) is not None
        document = load_latest(connection, model)[1].document if known else None
        dated = components.clocks_of(connection, model) == {"calendar"}
    if document is None:
        if not _makes_model(options) and not options.dry_run:
            raise NotFound(
                f"There is no model '{options.model}'. Store it first, or give the failure "
                "threshold in `threshold` to make one."
            )
        return read_table(source, options, progress=reading)
    inputs, clock = replace(inputs_of(document), dated=dated), document.clock.kind
    return read_table(source, options, inputs=inputs, clock=clock, progress=reading)


def _makes_model(options: ImportOptions) -> bool:
    """A model's name alone may be a slip."""
    return options.threshold is not None or bool(options.outcome_at_end or options.family)


def _uncounted(table: Table, options: ImportOptions) -> ImportResult:
    return ImportResult(
        dry_run=options.dry_run,
        accepted=0,
        duplicates=0,
        components_created=0,
        warnings=list(table.reading.warnings),
        file=table.reading,
        model=options.model,
        suggestions=list(table.reading.suggestions),
    )


def _store(
    connection: Connection, caller: Caller, table: Table, options: ImportOptions, progress: Progress
) -> Import:
    result, model = _uncounted(table, options), options.model or ""
    if models.latest_revision(connection, model) is None:
        revise(connection, caller, model, _new_model(table, options, result))
    loaded = load_latest(connection, model, hold=True)[1]
    _require_same_model(options, loaded.document)
    result.has_prior = loaded.document.has_prior
    if table.states and not loaded.document.state_names:
        result.warnings.append("The model takes no states, so the file's were not stored.")
    ids = [(options.prefix or "") + name for name in table.components]
    work = Import(connection, caller, table, ids, model, loaded, result)
    journal = begin_record(connection, caller, options)
    with keeping(connection, journal):
        existing = _store_rows(work, options, progress)
    finish_record(work, journal, existing, options.idempotency_key)
    return work


def _store_rows(work: Import, options: ImportOptions, progress: Progress) -> set[str]:
    """Gives the ids of the components that were stored before."""
    connection, caller, table, result = work.connection, work.caller, work.table, work.result
    registered = register_all(work)
    result.components_created = len(registered.new)
    review_newcomers(work, registered)
    warn_of_restarts(work, registered.existing)
    for asset, readings, rows in meter_batches(work, registered):
        locate = partial(_in_row, rows)
        _count(work, record_meters(connection, caller, asset, readings, locate, stamped=True))
    total = max(table.reading.readings + table.reading.transitions, 1)
    for batch in batches(work, registered):
        _record(work, batch)
        stored = min((result.accepted + result.duplicates) / total, 1.0)
        progress(_READING_SHARE + (1 - _READING_SHARE) * stored, "Storing the events")
    _record(work, review_ended(work, options.retire, warn=options.dry_run or result.model_created))
    return set(registered.existing)


def _record(work: Import, batch: Batch) -> None:
    if batch[0]:
        locate = partial(_in_row, batch[1])
        _count(work, record(work.connection, work.caller, batch[0], locate, stamped=True))


def _in_row(rows: list[int], index: int, name: str, message: str) -> Fault:
    return Fault(field=name, message=message, row=rows[index])


def _count(work: Import, receipt: Receipt) -> None:
    work.result.accepted += receipt.accepted
    work.result.duplicates += receipt.duplicates
    work.warn(receipt.warnings or ())


def _require_same_model(options: ImportOptions, document: FamilyDocument) -> None:
    """The options that make a model must agree with one that exists."""
    if options.threshold is not None and options.threshold not in document.thresholds:
        message = f"The model '{options.model}' exists, with another threshold. Name a new model."
        raise Conflict.at("threshold", message)
    direction = getattr(getattr(document, "signal", None), "direction", None)
    if options.direction and direction not in (None, options.direction):
        message = f"The model '{options.model}' exists, with a {direction} signal. Revise it first."
        raise Conflict.at("direction", message)
    if options.clock_unit not in (None, document.clock.unit):
        raise Conflict.at(
            "clock_unit",
            f"The model '{options.model}' exists, and counts {document.clock.unit}. Leave this "
            "out if the file does too, or else name a new model.",
        )


def _new_model(table: Table, options: ImportOptions, result: ImportResult) -> FamilyDocument:
    several = table.channels[1:] or table.conditions
    try:
        document = starting_document(
            [table],
            options.threshold,
            family=options.family or ("learned" if several else "diffusion"),
            unit=options.clock_unit,
            direction=options.direction,
        )
    except ModelError as error:
        raise Invalid.at(
            "clock_unit" if "`clock_unit`" in str(error) else "threshold", str(error)
        ) from None
    result.model_created = True
    result.warnings += [] if options.direction else direction_warnings(table, document)
    result.warnings.append(
        f"The new model '{options.model}' has not been fitted, so each forecast rests on that "
        "part's own readings alone, and may be far off. Fit it, and adopt the fit."
    )
    return with_label(document, table.reading)
