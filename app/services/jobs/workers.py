"""The background tasks, and the local process pools that run them when there is no broker.

A task finds its own work in the database, so an extra call does no harm. Each task has its own
pool, so that a long fit does not hold up the refreshing of forecasts.
"""

import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
from dataclasses import dataclass
from functools import cache
from multiprocessing.connection import Connection as PipeEnd

from sqlalchemy import Connection
from threadpoolctl import threadpool_limits

from app.logs import configure_logging
from app.services.fleet.refresh import any_to_refresh, refresh_stale
from app.services.jobs.runner import run_next_job
from app.settings import Settings
from app.store import jobs
from app.store.database import Database


@dataclass(frozen=True)
class Task:
    has_work: Callable[[Connection, float], bool]
    run: Callable[[Database, float], object]
    local_workers: Callable[[Settings], int]


TASKS = {
    "jobs": Task(jobs.any_unclaimed, run_next_job, lambda settings: settings.job_workers),
    "refresh": Task(any_to_refresh, refresh_stale, lambda settings: settings.refresh_workers),
}


@cache
def _worker_database(url: str) -> Database:
    threadpool_limits(1)
    return Database(url)


def run_task(name: str, settings: Settings) -> None:
    """Run a task once, in a worker process."""
    TASKS[name].run(_worker_database(settings.database_url), settings.lease_seconds)


_log = logging.getLogger(__name__)
_SPAWN = multiprocessing.get_context("spawn")


def _prepare_worker(settings: Settings, lifeline: PipeEnd) -> None:
    def end_with_the_server() -> None:
        lifeline.poll(None)
        os._exit(0)  # the job's lease lapses, and it is taken up again

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_the_server, daemon=True).start()
    configure_logging(settings)
    if hasattr(os, "nice"):
        os.nice(5)  # requests come first


class LocalWorkers:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._pools: dict[str, ProcessPoolExecutor] = {}
        self._running: dict[str, list[Future[None]]] = {name: [] for name in TASKS}
        # Workers wait on one end. The other closes when the server ends, even by a kill.
        self._lifeline, self._held_end = _SPAWN.Pipe(duplex=False)

    def wake(self, task: str) -> None:
        """Set the task's idle workers going."""
        size = TASKS[task].local_workers(self._settings)
        running = self._running[task]
        for future in [future for future in running if future.done()]:
            running.remove(future)
            if error := future.exception():
                _log.warning("The %s task was broken off: %r", task, error)
        try:
            while len(running) < size:
                running.append(self._pool(task, size).submit(run_task, task, self._settings))
        except BrokenExecutor:
            self._pools.pop(task).shutdown(wait=False)

    def close(self) -> None:
        self._held_end.close()
        for pool in self._pools.values():
            pool.shutdown(cancel_futures=True)
        self._lifeline.close()

    def _pool(self, task: str, size: int) -> ProcessPoolExecutor:
        if task not in self._pools:
            arguments = (self._settings, self._lifeline)
            self._pools[task] = ProcessPoolExecutor(size, _SPAWN, _prepare_worker, arguments)
        return self._pools[task]
