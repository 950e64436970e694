"""`wearcast backup` and `wearcast restore`."""

from pathlib import Path
from typing import Annotated

import typer

from app.cli.local import opened_database


def backup(destination: Annotated[Path, typer.Argument(help="The file to write.")]) -> None:
    """Take a consistent copy of the SQLite database, while the service runs or not."""
    from app.store.copying import back_up

    with opened_database(migrated=False) as database:
        back_up(database, destination)
    typer.echo(f"The backup is in {destination}.")


def restore(
    source: Annotated[Path, typer.Argument(help="A backup, or a SQLite database.")],
) -> None:
    """Load a backup into the empty database of WEARCAST_DATABASE_URL, SQLite or PostgreSQL."""
    from app.store import copying

    with opened_database() as database:
        counts = copying.restore(source, database)
    shown = (f"{counts[name]:,} {name}" for name in ("models", "components", "events"))
    typer.echo(f"Restored {', '.join(shown)}.")
