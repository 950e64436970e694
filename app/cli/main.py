"""The list of commands."""

from importlib.metadata import version
from typing import Annotated

import typer

from app.cli import events, keys, undoing
from app.cli.backtest import backtest
from app.cli.backup import backup, restore
from app.cli.fit import fit
from app.cli.forecast import forecast
from app.cli.imports import import_files
from app.cli.local import warn_of_misspelt_settings
from app.cli.serve import demo, serve
from app.cli.status import status
from app.cli.worker import worker

cli = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


def _print_version(asked: bool) -> None:
    if asked:
        typer.echo(version("wearcast"))
        raise typer.Exit


@cli.callback()
def wearcast(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Residual-life forecasts and replacement advice for degrading components."""
    warn_of_misspelt_settings()


cli.command()(serve)
cli.command()(demo)
cli.command("import")(import_files)
cli.command()(status)
cli.command()(forecast)
cli.command()(fit)
cli.command()(backtest)
cli.command()(worker)
cli.command()(backup)
cli.command()(restore)
cli.add_typer(events.commands, name="events")
cli.add_typer(undoing.imports, name="imports")
cli.add_typer(undoing.archive, name="archive")
cli.add_typer(keys.commands, name="keys")
