"""Commands that work straight on the database."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING
from urllib.parse import quote

import typer
from pydantic import ValidationError

from app.cli.messages import fail, warn
from app.settings import Limits, Settings, limits

if TYPE_CHECKING:
    from app.store.database import Database


def warn_of_misspelt_settings() -> None:
    """Other names pass: Kubernetes, for one, sets some after a service that is called wearcast."""
    known = [name.upper() for name in (*Settings.model_fields, *Limits.model_fields)]
    known += ["URL", "API_KEY"]
    for variable in os.environ:
        name = variable.upper().removeprefix("WEARCAST_")
        if name != variable.upper() and name not in known:
            for meant in get_close_matches(name, known, n=1, cutoff=0.65):
                warn([f"{variable} is not a setting. Did you mean WEARCAST_{meant}?"])


def read_settings() -> Settings:
    try:
        limits()
        return Settings()
    except ValidationError as invalid:
        faults = (f"WEARCAST_{str(e['loc'][0]).upper()}: {e['msg']}." for e in invalid.errors())
        fail("\n".join(faults))


@contextmanager
def opened_database(*, migrated: bool = True) -> Iterator["Database"]:
    """The database of WEARCAST_DATABASE_URL. Its errors end the command."""
    from app.services.errors import Refusal
    from app.store.database import Database, StoreError
    from app.store.migration import migrate

    settings = read_settings()
    try:
        database = Database(settings.database_url)
    except StoreError as error:
        fail(str(error))
    try:
        if migrated:
            # A command in the wrong folder would otherwise seem to have done its work.
            file = Path(database.url.database or "").absolute()
            if "database_url" not in settings.model_fields_set and not file.exists():
                note = f"Making a new database, {file}. To use another, set WEARCAST_DATABASE_URL."
                typer.echo(note, err=True)
            migrate(database)
        yield database
    except StoreError as error:
        cause = getattr(error.__cause__, "orig", None)
        fail(f"{error}\nDatabase: {database.url.set(query={})}" + (f"\n{cause}" if cause else ""))
    except Refusal as refusal:
        fail(str(refusal))
    finally:
        database.close()


@contextmanager
def temporary_database() -> Iterator["Database"]:
    """An empty database, which stands in for that of WEARCAST_DATABASE_URL until it is deleted."""
    name = "WEARCAST_DATABASE_URL"
    own = {each: os.environ.pop(each) for each in list(os.environ) if each.upper() == name}
    with TemporaryDirectory(prefix="wearcast-", ignore_cleanup_errors=True) as folder:
        os.environ[name] = f"sqlite:///{quote(folder)}/wearcast.db"
        try:
            with opened_database() as database:
                yield database
        finally:
            del os.environ[name]
            os.environ.update(own)
