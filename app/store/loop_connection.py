"""A PostgreSQL connection for the event loop. Import this only where the driver is installed.

A small query costs a fifteenth of the CPU time here that it does through a thread and the pool, and
a third of what it does through the driver's asynchronous cursor. This is only a short cut. In any
trouble it gives None, and the caller asks the pool, which tells whether the database is there.
"""

import asyncio
import logging
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from math import inf

import psycopg
from psycopg.pq import ExecStatus
from psycopg.pq.abc import PGconn, PGresult
from sqlalchemy import Engine

_log = logging.getLogger(__name__)
_PATIENCE = 1.0
_RECONNECT_SECONDS = 1.0


class LoopConnection:
    def __init__(self, engine: Engine) -> None:
        _, options = engine.dialect.create_connect_args(engine.url)
        self._options = {**options, "client_encoding": "utf8"}
        self._connection: psycopg.AsyncConnection | None = None
        self._ready = False
        self._prepared: dict[str, bytes] = {}
        self._turn = asyncio.Lock()
        self._connecting: asyncio.Task[None] | None = None
        self._tried_at = -inf

    async def rows(self, sql: str, parameters: Sequence[str]) -> list[list[str]] | None:
        """The rows as text, of a query that starts after this call in a transaction of its own.

        Its parameters are $1, $2 and so on. A null is given as empty text.
        """
        async with self._turn:
            if self._connection and self._ready:
                self._ready = False  # an answer that is left unread must reach no other caller
                try:
                    async with asyncio.timeout(_PATIENCE):
                        result = await self._execute(self._connection.pgconn, sql, parameters)
                except (psycopg.Error, OSError) as error:
                    _log.info("The connection for polls failed: %r", error)
                else:
                    self._ready = True
                    return _as_text(result)
            if self._connecting is None or self._connecting.done():
                self._connecting = asyncio.create_task(self._connect())
            return None

    async def close(self) -> None:
        async with self._turn:
            if self._connecting and self._connecting.cancel():
                await asyncio.wait([self._connecting])
            await self._disconnect()

    async def _execute(self, link: PGconn, sql: str, parameters: Sequence[str]) -> PGresult:
        if sql not in self._prepared:
            self._prepared[sql] = b"wearcast_%d" % len(self._prepared)
            link.send_prepare(self._prepared[sql], sql.encode())
            await _result(link)
        link.send_query_prepared(self._prepared[sql], [each.encode() for each in parameters])
        return await _result(link)

    async def _connect(self) -> None:
        await self._disconnect()
        await asyncio.sleep(max(0.0, self._tried_at + _RECONNECT_SECONDS - time.monotonic()))
        self._tried_at = time.monotonic()
        with suppress(psycopg.Error):
            self._connection = await psycopg.AsyncConnection.connect(**self._options)
            self._prepared, self._ready = {}, True

    async def _disconnect(self) -> None:
        connection, self._connection = self._connection, None
        if connection:
            try:
                # A query that waits for a lock outlives its connection, unless it is cancelled.
                with suppress(psycopg.Error):
                    if not self._ready:
                        await connection.cancel_safe(timeout=_PATIENCE)
            finally:
                await connection.close()


async def _result(link: PGconn) -> PGresult:
    """Finish sending a command, and read its answer until the server is ready for the next."""
    loop = asyncio.get_running_loop()
    results: list[PGresult] = []
    while link.flush():
        await _until(loop.add_writer, loop.remove_writer, link.socket)
    while True:
        while link.is_busy():
            await _until(loop.add_reader, loop.remove_reader, link.socket)
            link.consume_input()
        if (result := link.get_result()) is None:
            return results[0]
        if result.status not in (ExecStatus.COMMAND_OK, ExecStatus.TUPLES_OK):
            raise psycopg.DatabaseError(result.get_error_message())
        results.append(result)


async def _until(
    watch: Callable[[int, Callable[[], None]], None], unwatch: Callable[[int], bool], socket: int
) -> None:
    ready = asyncio.Event()
    watch(socket, ready.set)
    try:
        await ready.wait()
    finally:
        unwatch(socket)


def _as_text(result: PGresult) -> list[list[str]]:
    return [
        [(result.get_value(row, column) or b"").decode() for column in range(result.nfields)]
        for row in range(result.ntuples)
    ]
