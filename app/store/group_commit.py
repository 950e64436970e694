"""SQLite's one writer, shared between threads.

Most of a small write's time is the wait for the disk. So the writes that gather during one commit
share the next, each under a savepoint of its own. None is acknowledged before that commit.
"""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, NamedTuple, TypeVar

from sqlalchemy import Connection, Engine

_T = TypeVar("_T")
_MOST_RIDERS = 64


class _Write(NamedTuple):
    work: Callable[[Connection], Any]
    outcome: Future[Any]
    awaited: bool


class GroupCommit:
    def __init__(self, engine: Engine, patience: float) -> None:
        self._engine, self._patience = engine, patience
        self._changed = threading.Condition()
        self._waiting: list[_Write] = []
        self._busy = False

    def write(self, work: Callable[[Connection], _T]) -> _T:
        """Raises TimeoutError if its turn does not come in time."""
        outcome: Future[_T] = Future()
        with self._changed:
            self._waiting.append(_Write(work, outcome, awaited=True))
            self._changed.wait_for(lambda: outcome.done() or not self._busy, self._patience)
            if self._busy and outcome.cancel():
                raise TimeoutError
            group = [] if outcome.done() or self._busy else self._take_turn()
        if group:
            self._commit(group, self._patience)
        return outcome.result()

    def write_in_passing(self, work: Callable[[Connection], object], patience: float) -> None:
        """Write now if the database is free, or else with a later commit, or not at all."""
        with self._changed:
            if len(self._waiting) < _MOST_RIDERS:
                self._waiting.append(_Write(work, Future(), awaited=False))
            if self._busy or any(each.awaited for each in self._waiting):
                return
            group = self._take_turn()
        self._commit(group, patience)

    def _take_turn(self) -> list[_Write]:
        group = [each for each in self._waiting if each.outcome.set_running_or_notify_cancel()]
        self._waiting, self._busy = [], True
        return group

    def _commit(self, group: list[_Write], patience: float) -> None:
        try:
            with self._engine.connect() as connection:
                self._begin(connection, patience)
                outcomes = [_attempt(connection, each.work, len(group) > 1) for each in group]
                connection.commit()
        except BaseException as error:  # nothing of the group was stored
            outcomes = [(None, error)] * len(group)
        with self._changed:
            for each, (result, failure) in zip(group, outcomes, strict=True):
                if failure is None:
                    each.outcome.set_result(result)
                else:
                    each.outcome.set_exception(failure)
            self._busy = False
            self._changed.notify_all()

    def _begin(self, connection: Connection, patience: float) -> None:
        """Take the file's lock, for which other processes compete."""
        if patience == self._patience:
            connection.exec_driver_sql("BEGIN IMMEDIATE")
            return
        connection.exec_driver_sql(f"PRAGMA busy_timeout = {round(1000 * patience)}")
        try:
            connection.exec_driver_sql("BEGIN IMMEDIATE")
        finally:
            connection.exec_driver_sql(f"PRAGMA busy_timeout = {round(1000 * self._patience)}")


def _attempt(
    connection: Connection, work: Callable[[Connection], Any], shared: bool
) -> tuple[Any, BaseException | None]:
    if not shared:
        return work(connection), None
    connection.exec_driver_sql("SAVEPOINT write")
    try:
        outcome: tuple[Any, BaseException | None] = work(connection), None
    except Exception as error:
        if not connection.connection.in_transaction:  # SQLite undid it all, as on a full disk
            raise
        connection.exec_driver_sql("ROLLBACK TO write")
        outcome = None, error
    connection.exec_driver_sql("RELEASE write")
    return outcome
