"""The job queue. This table is the truth, and a broker only carries reminders.

A running job holds a lease that its worker renews. Once that lapses, any worker may take it up.
"""

from typing import NamedTuple

from sqlalchemy import Connection, delete, func, insert, null, select, tuple_, update

from app.store.tables import jobs, model_revisions, uploads

_UNFINISHED = jobs.c.status.in_(["queued", "running"])


class JobRow(NamedTuple):
    id: str
    kind: str
    model: str
    options: str
    status: str
    progress: float
    stage: str
    attempts: int
    leased_until: float
    created_at: float
    created_by: str
    finished_at: float | None = None
    result: str | None = None
    reason: str | None = None


def add(connection: Connection, job: JobRow, upload: bytes | None) -> None:
    connection.execute(insert(jobs), job._asdict())
    if upload is not None:
        connection.execute(insert(uploads), {"job": job.id, "data": upload})


def find(connection: Connection, job: str) -> JobRow | None:
    row = connection.execute(select(jobs).where(jobs.c.id == job)).first()
    return JobRow(*row) if row else None


def of_model(
    connection: Connection,
    model: str,
    before: tuple[float, str] | None,
    limit: int,
    **wanted: str | None,
) -> list[JobRow]:
    """Its fits and backtests, newest first and without their results.

    Those from before its first revision were of another model, which had its name.
    """
    first = (model_revisions.c.model == model) & (model_revisions.c.revision == 1)
    born = select(model_revisions.c.created_at).where(first).scalar_subquery()
    query = select(*(null() if column.name == "result" else column for column in jobs.c)).where(
        jobs.c.model == model,
        jobs.c.kind != "import",
        jobs.c.created_at >= born,
        *(jobs.c[name] == value for name, value in wanted.items() if value),
    )
    if before:
        query = query.where(tuple_(jobs.c.created_at, jobs.c.id) < before)
    newest = query.order_by(jobs.c.created_at.desc(), jobs.c.id.desc()).limit(limit)
    return [JobRow(*row) for row in connection.execute(newest)]


def upload(connection: Connection, job: str) -> bytes:
    query = select(uploads.c.data).where(uploads.c.job == job)
    return bytes(connection.execute(query).scalar_one())


def any_unclaimed(connection: Connection, now: float) -> bool:
    query = select(jobs.c.id).where(_UNFINISHED & (jobs.c.leased_until <= now)).limit(1)
    return connection.scalar(query) is not None


def claim(connection: Connection, now: float, until: float) -> JobRow | None:
    """Lease the oldest job that no worker holds."""
    free = select(jobs.c.id).where(_UNFINISHED & (jobs.c.leased_until <= now))
    job = connection.scalar(free.order_by("created_at").limit(1).with_for_update(skip_locked=True))
    if job is None:
        return None
    claimed = update(jobs).where(jobs.c.id == job)
    claimed = claimed.values(status="running", attempts=jobs.c.attempts + 1, leased_until=until)
    return JobRow._make(connection.execute(claimed.returning(jobs)).one())


def amend(connection: Connection, job: JobRow, **values: object) -> bool:
    """Change a running job; False if another worker has taken it up since this one claimed it."""
    held = (jobs.c.id == job.id) & (jobs.c.attempts == job.attempts) & (jobs.c.status == "running")
    return connection.execute(update(jobs).where(held).values(**values)).rowcount == 1


def drop_upload(connection: Connection, job: str) -> None:
    connection.execute(delete(uploads).where(uploads.c.job == job))


def unfinished_counts(connection: Connection) -> dict[str, int]:
    query = select(jobs.c.status, func.count()).where(_UNFINISHED).group_by(jobs.c.status)
    return {"queued": 0, "running": 0} | {row[0]: row[1] for row in connection.execute(query)}
