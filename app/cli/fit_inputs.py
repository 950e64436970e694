"""What `fit` and `backtest` share: their flags, and the fleet that those name."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast, get_args

import typer
from pydantic import ValidationError

from app.cli.file_options import content_of, flag
from app.cli.messages import refuse, warn
from app.core.errors import ModelError
from app.core.support.words import listed
from app.files.errors import FileError, respell
from app.schemas.models import FitFamily
from app.schemas.problems import faults_of, summary
from app.schemas.read_options import ReadOptions

if TYPE_CHECKING:
    from app.core.history import History
    from app.families.shared.document import FamilyDocument
    from app.files.table import Table


def _file_option(description: str) -> Any:
    return typer.Option(help=description, exists=True, dir_okay=False, metavar="FILE")


Readings = Annotated[
    Path,
    typer.Argument(
        help="A table of each unit's readings over time, or - for standard input.",
        allow_dash=True,
        exists=True,
        dir_okay=False,
        metavar="READINGS",
    ),
]
Threshold = Annotated[
    float | None,
    typer.Option(
        help="The reading at which a unit fails. Leave it out to learn from recorded failures; "
        "if every unit failed at its last reading, say --outcome-at-end failed."
    ),
]
EnvironmentFile = Annotated[Path | None, _file_option("A log of each unit's environment state.")]
OutcomesFile = Annotated[Path | None, _file_option("A table of failures and removals.")]
DocumentFile = Annotated[
    Path | None, _file_option("A model document of any family to start from, as JSON.")
]
Family = Annotated[
    str | None,
    typer.Option(
        help="auto, to choose by held-out forecasts; or diffusion (the default), learned, wear or "
        "hidden_state."
    ),
]
ClockUnit = Annotated[
    str | None, typer.Option(help="The unit of time in the model, such as hours or cycles.")
]

_CHOICES = get_args(FitFamily)
_SHARED_OPTIONS = (
    "encoding",
    "decimal_mark",
    "date_order",
    "time_zone",
    "time_format",
    "conflicts",
    "restarts",
    "wraps_at",
)
_SHARED_COLUMNS = ("component_column", "time_column", "date_column")
_OUTCOME_COLUMNS = ("outcome_column", "mode_column", "failure_time_column", "remaining_life_column")


@dataclass(frozen=True)
class Fleet:
    document: "FamilyDocument"
    histories: list["History"]
    groups: dict[str, str]
    """The entry of each unit in the readings' asset column."""
    options: ReadOptions
    """Those under which an import for this document reads the readings alike."""
    family: FitFamily | None = None
    """What to fit from the document, where that is not its own family."""


def load_fleet(
    readings: Path,
    options: ReadOptions,
    *,
    threshold: float | None,
    environment: Path | None,
    outcomes: Path | None,
    document_file: Path | None,
    family: str | None,
    clock_unit: str | None,
) -> Fleet:
    from app.files.models.histories import histories
    from app.files.models.matching import inputs_of

    if document_file and (threshold, clock_unit) != (None, None):
        refuse(
            "A model document sets its own threshold and clock. Leave out --document, or "
            "--threshold and --clock-unit."
        )
    document = _document(document_file) if document_file else None
    if document and family not in (None, document.family, *_CHOICES):
        refuse(
            f"With a {document.family} model in --document, --family is one of "
            f"{listed(_CHOICES)}. Give one of those, or leave it out."
        )
    elsewhere = [*["state_column"] * bool(environment), *_OUTCOME_COLUMNS * bool(outcomes)]
    own = options.model_copy(update=dict.fromkeys(elsewhere))
    tables = [_read(readings, content_of(readings), own, document)]
    _warn_of(readings, tables[0].reading.warnings)
    if environment:
        tables.append(_beside(tables[0], environment, options, ["state_column"]))
        _check_log(tables[0], tables[1], environment)
    if outcomes:
        tables.append(_beside(tables[0], outcomes, options, _OUTCOME_COLUMNS))
    document = document or _starter(tables, threshold, family, clock_unit, options)
    if environment and not document.state_names:
        warn([f"The model takes no environment states, so {environment} is not used."])
    _warn_of_unread_attributes(tables, document, None if family == document.family else family)
    found = histories(tables, document.clock, document.state_names, inputs_of(document).channels)
    assets = zip(tables[0].components, tables[0].assets, strict=True)
    groups = {name: asset for name, asset in assets if asset}
    other = None if family == document.family else cast("FitFamily | None", family)
    meters = (f"{x.unit}={x.number}" for x in tables[0].reading.columns if x.role == "meter")
    alike = options.model_copy(update={"meter_columns": ",".join(meters) or None})
    return Fleet(document, found, groups, alike, other)


def _starter(
    tables: list["Table"],
    threshold: float | None,
    family: str | None,
    unit: str | None,
    options: ReadOptions,
) -> "FamilyDocument":
    from app.files.models.starter import direction_warnings, starting_document

    try:
        document = starting_document(
            tables, threshold, family=family or "diffusion", unit=unit, direction=options.direction
        )
    except ModelError as error:
        refuse(respell(str(error), flag))
    if not options.direction:
        warn(respell(each, flag) for each in direction_warnings(tables[0], document))
    return document


def _warn_of_unread_attributes(
    tables: list["Table"], document: "FamilyDocument", family: str | None
) -> None:
    """A document that has the field and lists none leaves the choice to its fit."""
    given = dict.fromkeys(name for table in tables for name in table.attribute_names)
    unread = [name for name in given if name not in document.attribute_names]
    if unread and document.attribute_names:
        warn([f"The model does not list the attributes {listed(unread)}, so they are not used."])
    elif unread and "attributes" not in type(document).model_fields and family is None:
        warn(
            [
                f"A {document.family} model cannot use attributes such as {listed(unread, 3)}. "
                "To learn from them, give --family auto."
            ]
        )


def _document(path: Path) -> "FamilyDocument":
    from app.families.registry import parse_model

    try:
        data = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        refuse(f"{path} is not a JSON model document: {error}.")
    try:
        return parse_model(data)
    except ValidationError as invalid:
        refuse(f"In {path}, {summary(faults_of(invalid.errors(), data))}")


def _read(
    path: Path, content: Path | bytes, options: ReadOptions, document: "FamilyDocument | None"
) -> "Table":
    from app.files.models.matching import inputs_of
    from app.files.reader import read_table
    from app.files.table import Inputs

    try:
        return read_table(
            content,
            options,
            inputs=inputs_of(document) if document else Inputs(),
            clock=document.clock.kind if document else None,
        )
    except FileError as error:
        error.add_note(f"In {path}")
        raise


def _warn_of(path: Path, warnings: Iterable[str]) -> None:
    warn(f"{path.name}: {respell(warning, flag)}" for warning in warnings)


def _beside(readings: "Table", path: Path, options: ReadOptions, own: Iterable[str]) -> "Table":
    """A second file, without its readings. Its columns may be named like the first's, or not."""
    import numpy as np

    def named(*names: str) -> ReadOptions:
        return ReadOptions(**{name: getattr(options, name) for name in names})

    kept, content = (*_SHARED_OPTIONS, *own), content_of(path)
    try:
        table = _read(path, content, named(*kept, *_SHARED_COLUMNS), None)
    except FileError:
        table = _read(path, content, named(*kept), None)
    _warn_of(path, (each for each in table.reading.warnings if "`value_column`" not in each))
    if not set(readings.components) & set(table.components):
        refuse(
            f"{path} is about {listed(table.components, 3)}, but the readings are of "
            f"{listed(readings.components, 3)}. Give the components the same names in both files."
        )
    nothing, dated = np.full((len(table.values), 1), np.nan), table.clock == "calendar"
    return replace(
        table, channels=(), conditions=(), values=nothing, dated=dated and readings.dated
    )


def _check_log(readings: "Table", log: "Table", path: Path) -> None:
    if not log.states:
        refuse(f"{path} has no column of states. Name it with --state-column.")
    logged = set(log.components)
    if missing := [name for name in readings.components if name not in logged]:
        warn([f"{path.name} has no log for {listed(missing, 3)}. The first state is assumed."])
