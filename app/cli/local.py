"""Commands that work straight on the database."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, NoReturn

import typer
from pydantic import ValidationError

from app.settings import Settings, limits

if TYPE_CHECKING:
    from app.store.database import Database


def fail(message: str) -> NoReturn:
    typer.echo(message, err=True)
    raise typer.Exit(1)


def read_settings() -> Settings:
    try:
        limits()
        return Settings()
    except ValidationError as invalid:
        fail(
            "\n".join(f"WEARCAST_{str(e['loc'][0]).upper()}: {e['msg']}." for e in invalid.errors())
        )


@contextmanager
def opened_database(*, migrated: bool = True) -> Iterator["Database"]:
    """The database of WEARCAST_DATABASE_URL. Its errors end the command."""
    from app.services.errors import Refusal
    from app.store.database import Database, StoreError
    from app.store.migration import migrate

    try:
        database = Database(read_settings().database_url)
    except StoreError as error:
        fail(str(error))
    try:
        if migrated:
            migrate(database)
        yield database
    except StoreError as error:
        cause = getattr(error.__cause__, "orig", None)
        fail(f"{error}\nDatabase: {database.url.set(query={})}" + (f"\n{cause}" if cause else ""))
    except Refusal as refusal:
        fail(str(refusal))
    finally:
        database.close()
