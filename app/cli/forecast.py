"""`wearcast forecast`: `import`, `fit` and `status` in one, on a database that is not kept."""

import sys
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated

import typer

from app.cli import fit_inputs as inputs
from app.cli.file_options import content_of, flag, with_file_options
from app.cli.local import temporary_database
from app.cli.messages import plain_errors, refuse, shown_progress, warn
from app.cli.status import status
from app.core.support.words import listed
from app.files.errors import FileError, respell
from app.schemas.jobs import ImportOptions
from app.schemas.read_options import ReadOptions
from app.services.access.callers import LOCAL

if TYPE_CHECKING:
    from app.store.database import Database

Family = Annotated[
    str | None,
    typer.Option(
        help="auto (the default, unless --document is given), to choose by held-out forecasts; or "
        "diffusion, learned, wear or hidden_state."
    ),
]
_MODEL = "forecast"
_LEASE_SECONDS = 60.0
_READING_ROLES = ("value", "channel", "condition", "channel_name")


@with_file_options
def forecast(
    readings: inputs.Readings,
    threshold: inputs.Threshold = None,
    environment: inputs.EnvironmentFile = None,
    outcomes: inputs.OutcomesFile = None,
    family: Family = None,
    document: inputs.DocumentFile = None,
    clock_unit: inputs.ClockUnit = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the list as JSON.")] = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print the list as CSV.")] = False,
    *,
    read_options: ReadOptions,
) -> None:
    """Fit a table of readings, and print its running components, most urgent first.

    No service is needed, and nothing is stored.
    """
    from app.families.choice import fit_as
    from app.services.models.revisions import put_model

    if as_json and as_csv:
        raise typer.BadParameter("Give one of --json and --csv.")
    with plain_errors(), TemporaryDirectory() as folder, temporary_database() as database:
        readings = _readable_twice(readings, Path(folder))
        environment = environment and _readable_twice(environment, Path(folder))
        outcomes = outcomes and _readable_twice(outcomes, Path(folder))
        fleet = inputs.load_fleet(
            readings,
            read_options,
            threshold=threshold,
            environment=environment,
            outcomes=outcomes,
            document_file=document,
            family=family or (None if document else "auto"),
            clock_unit=clock_unit,
        )
        if all(history.outcome for history in fleet.histories):
            refuse(
                "Every component has failed or was removed, so there is none to forecast. Add "
                "those in service, and give the outcomes of the others in a column or --outcomes."
            )
        put_model(database, LOCAL, _MODEL, fleet.document)
        _store_files(database, readings, environment, outcomes, fleet.options)
        with shown_progress("Fitting") as progress:
            proposal = fit_as(fleet.document, fleet.family, fleet.histories, progress)
        count, chosen = len(fleet.histories), proposal.document.family
        typer.echo(f"A {chosen} model was fitted to {count:,} components.", err=True)
        warn(proposal.warnings)
        put_model(database, LOCAL, _MODEL, proposal.document)
        _print_fleet(database, count, as_json=as_json, as_csv=as_csv)


def _readable_twice(path: Path, folder: Path) -> Path:
    """A pipe is copied to a file."""
    content = content_of(path)
    if isinstance(content, Path):
        return content
    copy = folder / ("standard input" if str(path) == "-" else path.name)
    copy.write_bytes(content)
    return copy


def _store_files(
    database: "Database",
    readings: Path,
    environment: Path | None,
    outcomes: Path | None,
    options: ReadOptions,
) -> None:
    """Each file is read as `load_fleet` reads it."""
    from app.services.errors import Refusal
    from app.services.imports.importing import import_file

    beside = [(environment, ("state_column",)), (outcomes, inputs._OUTCOME_COLUMNS)]
    elsewhere = dict.fromkeys(name for path, own in beside if path for name in own)
    files = [(readings, options.model_copy(update=elsewhere))]
    files += [(path, _without_readings(path, options, own)) for path, own in beside if path]
    for path, chosen in files:
        try:
            import_file(database, LOCAL, path, ImportOptions(**dict(chosen), model=_MODEL))
        except Refusal as refusal:
            refuse(f"In {path.name}: {respell(str(refusal), flag)}")


def _without_readings(path: Path, options: ReadOptions, own: Sequence[str]) -> ReadOptions:
    """The options for a second file, whose other numbers must not pass for readings."""
    from app.files.reader import read_table

    def only(*names: str) -> ReadOptions:
        return ReadOptions(**{name: getattr(options, name) for name in names})

    try:
        chosen = only(*inputs._SHARED_OPTIONS, *own, *inputs._SHARED_COLUMNS)
        found = read_table(path, chosen).reading
    except FileError:
        chosen = only(*inputs._SHARED_OPTIONS, *own)
        found = read_table(path, chosen).reading
    used = {each.number for each in found.columns if each.role not in _READING_ROLES}
    width = len(found.columns) + len(found.ignored_columns)
    others = ",".join(str(number) for number in range(1, width + 1) if number not in used)
    return chosen.model_copy(update={"ignore_columns": others or None})


def _print_fleet(database: "Database", count: int, *, as_json: bool, as_csv: bool) -> None:
    from app.schemas.fleet import FleetQuestion
    from app.services.fleet.listing import export_fleet, fleet_page
    from app.services.fleet.refresh import refresh_stale

    while refresh_stale(database, _LEASE_SECONDS):
        pass
    if as_csv:
        sys.stdout.buffer.writelines(map(str.encode, export_fleet(database, FleetQuestion())))
        return
    status(limit=count, as_json=as_json)
    if not as_json:  # the table only counts them, and no service is left to ask
        warned: dict[str, list[str]] = {}
        for item in fleet_page(database, FleetQuestion(), cursor=None, limit=count).items:
            for warning in item.warnings:
                warned.setdefault(warning, []).append(item.id)
        warn(f"{listed(names, 5)}: {warning}" for warning, names in warned.items())
