"""What commands write to standard error: failures, warnings and progress."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, NoReturn

import typer

if TYPE_CHECKING:
    from app.core.model import Progress


def fail(message: str) -> NoReturn:
    typer.echo(message, err=True)
    raise typer.Exit(1)


def refuse(reason: str) -> NoReturn:
    fail(f"Error: {reason}")


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        typer.echo(f"Warning: {warning}", err=True)


@contextmanager
def plain_errors() -> Iterator[None]:
    """Turn what the user can mend into one paragraph and exit status 1."""
    from app.core.errors import ModelError

    try:
        yield
    except (ModelError, OSError) as error:
        refuse(str(error))


@contextmanager
def shown_progress(title: str) -> Iterator["Progress"]:
    """A bar on a terminal; in a log, a line for each quarter of the work."""
    from rich import progress as bars
    from rich.console import Console
    from threadpoolctl import threadpool_limits

    quarters: set[int] = set()

    def log(share: float, stage: str) -> None:
        if (quarter := int(4 * share)) not in quarters:
            quarters.add(quarter)
            typer.echo(f"{title}: {share:.0%}, {stage}", err=True)

    # The matrices are small, so more threads only get in each other's way.
    with threadpool_limits(1):
        if not sys.stderr.isatty():
            yield log
            return
        columns = (*bars.Progress.get_default_columns(), bars.TextColumn("{task.fields[stage]}"))
        with bars.Progress(*columns, console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task(title, total=1.0, stage="")
            yield lambda share, stage: bar.update(task, completed=share, stage=stage)
