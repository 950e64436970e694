"""Keeping stored forecasts fresh."""

import time
from contextlib import suppress

from sqlalchemy import Connection

from app.schemas.components import URGENCY
from app.services.changes.reporting import review_by_clock
from app.services.errors import NotFound
from app.services.fleet.status import make_forecast
from app.services.forecasts.replay import BUILD
from app.store import forecasts, reported_advice
from app.store.database import Database

_CLAIMED_AT_ONCE = 40
"""Stale forecasts that a worker leases in one transaction."""
_ROUND_SECONDS = 1.0
"""Forecasts are saved together, but no less often than this."""
_TURN_SECONDS = 5.0
"""How long one call goes on, so that overdue components are marked at least this often."""


def any_to_refresh(connection: Connection, now: float) -> bool:
    return forecasts.any_to_refresh(connection, now) or bool(
        reported_advice.to_review(connection, now, limit=1)
    )


def refresh_stale(database: Database, lease_seconds: float) -> int:
    """Refresh the longest-stale forecasts for a few seconds, and count them."""
    database.write(lambda c: forecasts.mark_overdue(c, time.time(), URGENCY["overdue"]))
    while database.write(lambda connection: review_by_clock(connection, time.time())):
        pass
    done, end = 0, time.monotonic() + _TURN_SECONDS
    while time.monotonic() < end and (count := _refresh_some(database, lease_seconds)):
        done += count
    return done


def _refresh_some(database: Database, lease_seconds: float) -> int:
    now = time.time()
    until = now + lease_seconds
    claimed = database.write(lambda c: forecasts.claim_stale(c, now, until, _CLAIMED_AT_ONCE))
    made, end = [], time.monotonic() + _ROUND_SECONDS
    waiting = claimed[::-1]
    while waiting:
        with suppress(NotFound):  # it has just been archived
            made.append(make_forecast(database, waiting.pop()))
        if time.monotonic() > end:
            break

    def save(connection: Connection) -> None:
        forecasts.save(connection, made, BUILD, time.time())
        forecasts.release(connection, waiting)

    if made:
        database.write(save)
    return len(made)
