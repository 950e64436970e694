"""Following a job to its end."""

import logging
import time
from typing import Any

from wearcast.errors import JobFailed
from wearcast.transport import Transport
from wearcast.values import route

_log = logging.getLogger("wearcast")
_FIRST_POLL_SECONDS, _LAST_POLL_SECONDS = 0.05, 1.0
_REPORT_SECONDS = 20.0


def result_of(transport: Transport, job: dict[str, Any], timeout: float | None) -> dict[str, Any]:
    start = reported = time.monotonic()
    pause, path = _FIRST_POLL_SECONDS, route("jobs", job["id"])
    try:
        while job["status"] in ("queued", "running"):
            now, standing = time.monotonic(), f"{job['progress']:.0%} done: {job['stage']}"
            if timeout is not None and now - start >= timeout:
                raise TimeoutError(f"After {timeout:g} seconds the {job['kind']} is {standing}.")
            if now - reported > _REPORT_SECONDS:
                reported = now
                _log.warning("The %s is %s.", job["kind"], standing)
            time.sleep(pause)
            pause, job = min(1.5 * pause, _LAST_POLL_SECONDS), transport.send("GET", path)
    except BaseException as error:
        error.add_note(f"The job was not cancelled. Follow it at {path}.")
        raise
    if job["status"] != "succeeded":
        raise JobFailed(job["id"], job["reason"] or f"The job is {job['status']}.")
    return dict(job["result"])
