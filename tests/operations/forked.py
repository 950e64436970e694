"""Servers forked from a process that has done the imports, for a test that starts dozens."""

import multiprocessing
import os
import runpy
import sys
from contextlib import contextmanager

from tests.servers import answers, client_of, environment, free_port, wait_for

_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(["app.main", "app.cli.main", "psycopg", __name__])


def _serve(port, variables):
    os.environ.clear()
    os.environ.update(variables)
    sys.argv = ["wearcast", "serve", "--port", str(port)]
    runpy.run_module("app", run_name="__main__")


@contextmanager
def forked(**settings):
    """A client of `wearcast serve`, which is killed at the end."""
    port = free_port()
    process = _FORKS.Process(target=_serve, args=(port, environment(**settings)))
    process.start()
    try:
        with client_of(port) as client:
            wait_for(lambda: answers(client) or not process.is_alive())
            assert process.is_alive()
            client.process = process
            yield client
    finally:
        process.kill()
        process.join()
