"""Whether the service can do its work."""

from app.store import keys
from app.store.database import Database


def check_database(database: Database) -> None:
    """Raises StoreUnavailable unless a table can be read."""
    with database.read() as connection:
        keys.any_made(connection)
