import threading
import time

import pytest

import wearcast
from app.services.jobs.runner import run_next_job
from app.store import jobs
from tests.servers import in_thread


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    """Jobs run in a thread, which saves a process. Nothing refreshes the fleet list."""
    done = threading.Event()

    def work():
        while not done.wait(0.05):
            with api.database.read() as connection:
                waiting = jobs.any_unclaimed(connection, time.time())
            if waiting:
                run_next_job(api.database, 60)

    with (
        in_thread(f"sqlite:///{tmp_path_factory.mktemp('client') / 'db'}") as api,
        wearcast.connect(str(api.base_url)) as connected,
    ):
        worker = threading.Thread(target=work)
        worker.start()
        yield connected
        done.set()
        worker.join()
