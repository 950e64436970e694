"""Pushing changes to receivers that these tests run on loopback."""

import base64
import json
import threading
import time
from contextlib import ExitStack, contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from pydantic import ValidationError
from sqlalchemy import select
from standardwebhooks import Webhook

from app.services.changes import webhooks
from app.settings import Settings
from app.store.tables import metadata
from tests.api.advice import KNOWN, feed, part, read
from tests.api.support import new_model
from tests.servers import as_process, fresh_database, in_thread, wait_for

SECRET = "whsec_" + base64.b64encode(b"simulated secret of 32 bytes....").decode()
LIFE = ((70, 70), (99, 99))


class Inbox:
    """A receiver. `answer` gives the status for a change, or None to leave it hanging."""

    def __init__(self, answer):
        self.answer, self.tried, self.accepted, self.closing = answer, [], [], threading.Event()

    def take(self, request):
        body = request.rfile.read(int(request.headers["content-length"]))
        change = Webhook(SECRET).verify(body, dict(request.headers))["data"]
        self.tried.append((request.headers["webhook-id"], body))
        self.authorization = request.headers["authorization"]
        if (status := self.answer(change)) is None:
            self.closing.wait(60)
            return
        if status == 204:
            self.accepted.append(change)
        request.send_response(status)
        request.send_header("location", "/elsewhere")
        request.end_headers()

    def actions(self, component):
        return [each["action"] for each in self.accepted if each["component"] == component]


@pytest.fixture
def inbox():
    @contextmanager
    def serving(answer):
        box = Inbox(answer)
        handling = {"do_POST": lambda request: box.take(request), "log_message": lambda *_: None}
        handler = type("Handler", (BaseHTTPRequestHandler,), handling)
        with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
            box.url = f"http://127.0.0.1:{server.server_port}/hook"
            threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
            try:
                yield box
            finally:
                box.closing.set()
                server.shutdown()

    with ExitStack() as stack:
        yield lambda answer=lambda change: 204: stack.enter_context(serving(answer))


@pytest.fixture
def quick_retries(monkeypatch):
    monkeypatch.setattr(webhooks, "back_off", lambda failures, longest: 0.05)
    monkeypatch.setattr(webhooks, "_TICK_SECONDS", 0.03)


@pytest.fixture
def sqlite_url(tmp_path):
    with fresh_database("sqlite", tmp_path) as url:
        yield url


def pushing(*urls):
    return {"webhook_urls": ", ".join(urls), "webhook_secret": SECRET}


def backlogs(api):
    lines = api.get("/metrics").text.splitlines()
    return sorted(float(n.split()[1]) for n in lines if n.startswith("wearcast_webhook_backlog"))


@pytest.mark.usefixtures("quick_retries")
def test_two_replicas_send_each_change_once_and_in_order(database_url, inbox):
    statuses = iter([503, 500, 307])
    box = inbox(lambda change: next(statuses, 204))
    with in_thread(database_url) as before:
        model = new_model(before, KNOWN)
        part(before, model, *LIFE)
        cursor = feed(before)[1]
    with (
        in_thread(database_url, **pushing(box.url)) as one,
        in_thread(database_url, **pushing(box.url)) as other,
    ):
        parts = [part(api, model, *LIFE, tags=['"</b>ü']) for api in (one, other, one)]
        wait_for(lambda: backlogs(one) == [0], 30)
        entries = feed(one, cursor)[0]
    assert [box.actions(each) for each in parts] == [["plan", "replace_now"]] * 3
    assert (len(box.tried), len(set(box.tried)), len(dict(box.tried))) == (9, 6, 6)
    for sent, entry in zip(sorted(box.accepted, key=lambda c: c["id"]), entries, strict=True):
        assert sent.items() <= entry.items()


@pytest.mark.usefixtures("quick_retries")
def test_a_bad_receiver_or_entry_holds_up_nothing_else_and_leaks_no_secret(
    sqlite_url, inbox, capfd
):
    hanging, choosy = inbox(lambda _: None), inbox(lambda c: 400 if c["asset"] == "bad" else 204)
    guarded = choosy.url.replace("//", "//user:pass%40word@") + "?token=t0ken"
    with in_thread(sqlite_url, log_level="debug", **pushing(hanging.url, guarded)) as api:
        model = new_model(api, KNOWN)
        refused, fine = (part(api, model, *LIFE, asset=asset) for asset in ("bad", "good"))
        wait_for(lambda: backlogs(api) == [2, 4], 30)
        assert (choosy.actions(refused), choosy.actions(fine)) == ([], ["plan", "replace_now"])
        choosy.answer = lambda change: 204
        wait_for(lambda: choosy.actions(refused) == ["plan", "replace_now"], 30)
        with api.database.read() as connection:
            stored = [connection.execute(select(table)).all() for table in metadata.sorted_tables]
        kept = f"{stored} {api.get('/metrics').text}"
    assert len(hanging.tried) == 1  # the service stopped without waiting for its answer
    assert choosy.authorization == f"Basic {base64.b64encode(b'user:pass@word').decode()}"
    log = capfd.readouterr().err
    assert "status 400" in log
    assert not any(each in kept + log for each in ("pass%40", "pass@", "t0ken", SECRET[6:]))


@pytest.mark.usefixtures("quick_retries")
def test_a_receiver_that_never_answers_is_given_up_and_tried_again(sqlite_url, inbox, monkeypatch):
    monkeypatch.setattr(webhooks, "ANSWER_SECONDS", 0.3)
    statuses = iter([None])
    box = inbox(lambda change: next(statuses, 204))
    with in_thread(sqlite_url, **pushing(box.url)) as api:
        part(api, new_model(api, KNOWN), (70, 70))
        wait_for(lambda: box.accepted, 30)
    assert box.tried[0] == box.tried[1]


def test_a_replica_takes_over_from_one_that_is_killed_as_it_sends(sqlite_url, inbox, tmp_path):
    box = inbox(lambda change: None)
    settings = {"lease_seconds": 1, "job_workers": 0, "refresh_workers": 0, **pushing(box.url)}
    with (
        in_thread(sqlite_url) as api,
        as_process(tmp_path / "log", database_url=sqlite_url, **settings) as doomed,
    ):
        component = part(api, new_model(api, KNOWN), LIFE[0])
        wait_for(lambda: box.tried, 30)
        box.answer = lambda change: 204
        with in_thread(sqlite_url, **settings):
            read(api, component, LIFE[1])
            time.sleep(1.5)
            assert not box.accepted  # the lease is renewed while its holder waits
            doomed.process.kill()
            wait_for(lambda: len(box.accepted) == 2, 30)
    assert box.tried[0] == box.tried[1]
    assert box.actions(component) == ["plan", "replace_now"]
    assert json.loads(box.tried[0][1])["type"] == "advice.changed"


def test_retries_back_off_to_a_ceiling():
    waits = [webhooks.back_off(failures, 600) for failures in (1, 2, 5, 11, 10**6)]
    assert waits == pytest.approx([1, 2, 16, 600, 600], rel=0.2)


@pytest.mark.parametrize(
    ("urls", "secret", "mend"),
    [
        ("http://u:hush@127.0.0.1/", None, "openssl rand"),
        ("http://127.0.0.1/", "hush hush hush hush hush hush", "openssl rand"),
        ("http://127.0.0.1/", "whsec_hush", "at least 16 bytes"),
        ("http://127.0.0.1/, 127.0.0.1/hush", SECRET, "Entry 2"),
        ("ftp://u:hush@127.0.0.1/", SECRET, "https://host/path"),
        ("http://u:hush@127.0.0.1:99999/", SECRET, "Entry 1"),
    ],
)
def test_bad_settings_are_refused_with_the_mend_and_not_shown(urls, secret, mend):
    with pytest.raises(ValidationError, match=mend) as refusal:
        Settings(webhook_urls=urls, **({"webhook_secret": secret} if secret else {}))
    assert "hush" not in str(refusal.value)
