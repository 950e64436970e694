"""Importing a user's file, in one transaction."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from sqlalchemy import Connection

from app.core.errors import ModelError
from app.core.model import Progress, no_progress
from app.families.shared.document import FamilyDocument
from app.files.errors import FileError, FileTooLarge
from app.files.models.matching import inputs_of
from app.files.models.starter import starting_document
from app.files.reader import read_table
from app.files.table import Table
from app.schemas.jobs import ImportOptions, ImportResult
from app.schemas.problems import Fault
from app.services import monitoring
from app.services.access.callers import Caller
from app.services.errors import Conflict, Invalid, NotFound, TooLarge
from app.services.events.ingestion import record
from app.services.imports.translation import Batch, batches, outcome_event, register_all
from app.services.lookup import load_latest
from app.services.models.revisions import revise
from app.store import components, events, models
from app.store.database import Database

_READING_SHARE = 0.5


class _DryRun(Exception):
    """Rolls the transaction back."""

    def __init__(self, result: ImportResult) -> None:
        self.result = result


def import_file(
    database: Database,
    caller: Caller,
    source: Path | bytes,
    options: ImportOptions,
    progress: Progress = no_progress,
    on_done: Callable[[Connection, ImportResult], None] = lambda connection, result: None,
) -> ImportResult:
    """`on_done` runs in the transaction that stores the events."""

    def work(connection: Connection) -> ImportResult:
        result = _store(connection, caller, table, options, progress)
        if options.dry_run:
            raise _DryRun(result)
        on_done(connection, result)
        return result

    with _refusing_bad_files():
        table = _read(database, source, options, progress)
        try:
            result = database.write(work)
        except _DryRun as rehearsed:
            outcome = rehearsed.result
            database.write(lambda connection: on_done(connection, outcome))
            return outcome
    monitoring.count_events(result.accepted, result.duplicates)
    return result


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

    with database.read() as connection:
        known = models.latest_revision(connection, options.model) is not None
        document = load_latest(connection, options.model)[1].document if known else None
    if document is None:
        if not _makes_model(options) and not options.dry_run:
            raise NotFound(
                f"There is no model '{options.model}'. Store it first, or give the failure "
                "threshold in `threshold` to make one."
            )
        return read_table(source, options, progress=reading)
    inputs, clock = inputs_of(document), document.clock.kind
    return read_table(source, options, inputs=inputs, clock=clock, progress=reading)


def _makes_model(options: ImportOptions) -> bool:
    """A model's name alone may be a slip."""
    return options.threshold is not None or bool(options.outcome_at_end or options.family)


def _store(
    connection: Connection, caller: Caller, table: Table, options: ImportOptions, progress: Progress
) -> ImportResult:
    result = ImportResult(
        dry_run=options.dry_run,
        accepted=0,
        duplicates=0,
        components_created=0,
        warnings=list(table.reading.warnings),
        file=table.reading,
    )
    if models.latest_revision(connection, options.model) is None:
        if not _makes_model(options):
            result.warnings.append(
                "The model does not exist, so the file was only read and nothing is counted. "
                "Give the failure threshold in `threshold` to make the model."
            )
            return result
        revise(connection, caller, options.model, _new_model(table, options))
    document = load_latest(connection, options.model, hold=True)[1].document
    _require_same_model(options, document)
    if table.states and not document.state_names:
        result.warnings.append("The model takes no states, so the file's were not stored.")
    ids = [(options.prefix or "") + name for name in table.components]
    result.components_created, warnings = register_all(
        connection, caller, table, ids, options.model, document
    )
    result.warnings += warnings
    total = max(table.reading.readings + table.reading.transitions, 1)
    for batch, rows in _every_batch(connection, table, ids, document):

        def locate(index: int, name: str, message: str, rows: list[int] = rows) -> Fault:
            return Fault(field=name, message=message, row=rows[index])

        receipt = record(connection, caller, batch, locate, stamped=True)
        result.accepted += receipt.accepted
        result.duplicates += receipt.duplicates
        result.warnings += [new for new in receipt.warnings or () if new not in result.warnings]
        stored = min((result.accepted + result.duplicates) / total, 1.0)
        progress(_READING_SHARE + (1 - _READING_SHARE) * stored, "Storing the events")
    return result


def _require_same_model(options: ImportOptions, document: FamilyDocument) -> None:
    """The options that make a model must agree with one that exists."""
    if options.threshold is not None and options.threshold not in document.thresholds:
        message = f"The model '{options.model}' exists, with another threshold. Name a new model."
        raise Conflict.at("threshold", message)
    if options.clock_unit not in (None, document.clock.unit):
        raise Conflict.at(
            "clock_unit",
            f"The model '{options.model}' exists, and counts {document.clock.unit}. Leave this "
            "out if the file does too, or else name a new model.",
        )


def _new_model(table: Table, options: ImportOptions) -> FamilyDocument:
    family = options.family or (
        "learned" if table.channels[1:] or table.conditions else "diffusion"
    )
    try:
        return starting_document([table], options.threshold, family=family, unit=options.clock_unit)
    except ModelError as error:
        raise Invalid.at("threshold", str(error)) from None


def _every_batch(
    connection: Connection, table: Table, ids: list[str], document: FamilyDocument
) -> Iterator[Batch]:
    yield from batches(table, ids, document)
    failures = []
    for life in table.remaining_lives:
        row = components.find(connection, ids[life.component])
        last = events.last_in_service(connection, row.log) if row else None
        if last is None:
            message = (
                "This component has no events to count a remaining life from. Import those first."
            )
            raise FileError(message, row=life.row)
        stamp = last + life.duration * document.clock.stamps_in_unit
        failures.append(outcome_event(ids[life.component], stamp, "failed"))
    yield failures, [life.row for life in table.remaining_lives]
