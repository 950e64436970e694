"""Pushing the feed to its receivers: at least once, and in order for each component.

Each server process has a thread for each receiver, and a lease lets one of them send at a time.
A change leaves the queue only once it is accepted, so a kill repeats one and loses none. No
transaction is open while a receiver is waited for.
"""

import logging
import random
import threading
import time
import uuid
from concurrent.futures import wait
from contextlib import closing, suppress

from sqlalchemy import Connection

from app.services.changes.receiver import ANSWER_SECONDS, Failure, Receiver
from app.settings import Settings
from app.store import changes, deliveries
from app.store.changes import ChangeRow
from app.store.database import Database, StoreUnavailable
from app.store.deliveries import Delivery

_log = logging.getLogger(__name__)
_TICK_SECONDS = 0.25
_STOP_SECONDS = 1.0
_LONGEST_RETRY_SECONDS = 600.0
_LONGEST_PAUSE_SECONDS = 30.0
"""With the one above, judgements: the longest waits for one change, and for a whole receiver."""


def back_off(failures: int, longest: float) -> float:
    """About 1, 2, 4... seconds. The jitter spreads the retries of changes that failed together."""
    return min(2.0 ** min(failures - 1, 30), longest) * random.uniform(0.8, 1.0)


class Webhooks:
    def __init__(self, database: Database, settings: Settings) -> None:
        secret = settings.webhook_secret.get_secret_value() if settings.webhook_secret else ""
        receivers = (Receiver(url, secret) for url in settings.receiver_urls)
        self._stopping = threading.Event()
        self._senders = [
            _Sender(database, receiver, settings.lease_seconds, self._stopping)
            for receiver in {each.id: each for each in receivers}.values()
        ]

    def start(self) -> None:
        for sender in self._senders:
            sender.register()
            sender.start()

    def stop(self) -> None:
        """A request that is under way is left, and sent again by whoever comes next."""
        self._stopping.set()
        end = time.monotonic() + _STOP_SECONDS
        for sender in self._senders:
            sender.join(max(end - time.monotonic(), 0.0))


class _Sender(threading.Thread):
    def __init__(
        self,
        database: Database,
        receiver: Receiver,
        lease_seconds: float,
        stopping: threading.Event,
    ) -> None:
        super().__init__(name=f"webhooks-{receiver.id}", daemon=True)
        self._database, self._receiver, self._stopping = database, receiver, stopping
        self._holder, self._lease_seconds = uuid.uuid4().hex, lease_seconds
        self._leased_at = 0.0
        self._outages = 0
        """The attempts in a row that found the receiver unavailable."""

    def register(self) -> None:
        receiver = self._receiver
        self._database.write(lambda writing: deliveries.register(writing, receiver.id, time.time()))
        _log.info("Changes are pushed to receiver %s, at %s", receiver.id, receiver.host)

    def run(self) -> None:
        pause = 0.0
        while not self._stopping.wait(pause):
            try:
                pause = self._send_next()
            except StoreUnavailable:
                pause = 1.0
            except Exception:
                _log.exception("Changes could not be pushed to receiver %s", self._receiver.id)
                pause = 5.0
        with suppress(StoreUnavailable):
            self._database.write_cache(lambda writing: self._lease(writing, 0.0))

    def _send_next(self) -> float:
        """Gives the seconds until the next turn."""
        taken = self._database.write(self._take) if self._has_work() else None
        if taken is None:
            return _TICK_SECONDS
        delivery, change = taken
        failure = self._attempt(change)
        if failure is None:
            self._outages = 0
            self._database.write(lambda writing: deliveries.remove(writing, delivery))
            return 0.0
        return 0.0 if self._stopping.is_set() else self._postpone(delivery, failure)

    def _has_work(self) -> bool:
        now = time.time()
        if now > self._leased_at + deliveries.CHECK_IN_SECONDS:
            return True
        with self._database.read() as connection:
            return deliveries.any_to_send(connection, self._receiver.id, self._holder, now)

    def _lease(self, connection: Connection, seconds: float) -> bool:
        now = self._leased_at = time.time()
        return deliveries.lease(connection, self._receiver.id, self._holder, now, now + seconds)

    def _take(self, connection: Connection) -> tuple[Delivery, ChangeRow] | None:
        if not self._lease(connection, self._lease_seconds):
            return None
        deliveries.enqueue_new(connection, self._receiver.id)
        delivery = deliveries.next_due(connection, self._receiver.id, time.time())
        change = changes.find(connection, delivery.change) if delivery else None
        if delivery and change:
            return delivery, change
        self._lease(connection, 0.0)
        return None

    def _attempt(self, change: ChangeRow) -> Failure | None:
        end = time.monotonic() + ANSWER_SECONDS
        with closing(self._receiver.send(change)) as attempt:
            while not wait([attempt.outcome], min(_TICK_SECONDS, self._lease_seconds / 4)).done:
                if self._stopping.is_set() or time.monotonic() > end or not self._keep_lease():
                    return Failure("no answer in time", of_receiver=True)
            return attempt.outcome.result()

    def _keep_lease(self) -> bool:
        recent = time.time() < self._leased_at + self._lease_seconds / 3
        return recent or self._database.write(lambda c: self._lease(c, self._lease_seconds))

    def _postpone(self, delivery: Delivery, failure: Failure) -> float:
        """A refusal holds up its own component. An outage also pauses the receiver, for which
        the lease is kept, so that replicas do not take turns at it."""
        self._outages = self._outages + 1 if failure.of_receiver else 0
        pause = back_off(self._outages, _LONGEST_PAUSE_SECONDS) if self._outages else _TICK_SECONDS
        retry = back_off(delivery.attempts + 1, _LONGEST_RETRY_SECONDS)

        def work(connection: Connection) -> None:
            if self._lease(connection, max(pause, self._lease_seconds)):
                deliveries.postpone(connection, delivery, time.time() + retry)

        self._database.write(work)
        message = "Receiver %s did not accept change %d (%s). It is sent again in %.0f s or later"
        _log.warning(message, delivery.receiver, delivery.change, failure.why, retry)
        return pause
