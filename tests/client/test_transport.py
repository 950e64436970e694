"""Retries and odd answers, from a scripted server on loopback."""

import json
import pickle
import threading
import time
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import pytest

import wearcast
from tests.servers import free_port

DROP = None
RECEIPT = (200, {"accepted": 1, "duplicates": 0, "newer": True})


def refusal(status, retry_after="0"):
    headers = {"Retry-After": retry_after, "Content-Type": "application/problem+json"}
    return status, {"detail": "Not now."}, headers


class Scripted(BaseHTTPRequestHandler):
    def answer(self):
        self.rfile.read(int(self.headers.get("Content-Length", 0)))
        if step := self.server.script.pop(0):
            status, body, headers = (*step, {})[:3]
            self.send_response(status)
            for name, value in {"Content-Type": "application/json", **headers}.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(json.dumps(body).encode())

    do_GET = do_POST = do_DELETE = answer


@pytest.fixture(scope="module")
def server():
    with HTTPServer(("127.0.0.1", 0), Scripted) as server:
        threading.Thread(target=server.serve_forever, args=[0.02]).start()
        with wearcast.connect(f"http://127.0.0.1:{server.server_port}/v1/") as server.service:
            yield server
        server.shutdown()


@pytest.fixture(autouse=True)
def pauses(monkeypatch):
    slept = []
    clock = SimpleNamespace(sleep=slept.append, time=time.time)
    monkeypatch.setattr("wearcast.transport.time", clock)
    return slept


def test_an_event_is_sent_again_with_growing_pauses(server, pauses):
    server.script = [DROP, refusal(503), refusal(429, "7"), refusal(502), RECEIPT]
    receipt = server.service.observe("a", 1, 1.0)
    assert (receipt.accepted, receipt.raw["newer"]) == (1, True)
    assert 0.125 <= pauses[0] <= 0.25 <= pauses[1] <= 0.5 < 1 <= pauses[3] <= 2
    assert pauses[2] == 7


def test_retry_after_may_be_a_date_and_a_long_one_is_not_waited_for(server, pauses):
    server.script = [refusal(503, formatdate(time.time() + 30, usegmt=True)), refusal(503, "3600")]
    with pytest.raises(wearcast.Problem, match="Not now") as refused:
        server.service.model("a")
    assert pauses == [pytest.approx(28, abs=2)]
    assert pickle.loads(pickle.dumps(refused.value)).status == 503


@pytest.mark.parametrize("doubt", [DROP, refusal(503), refusal(504)])
@pytest.mark.parametrize(
    "call",
    [lambda s: s.fit("a"), lambda s: s.backtest("a"), lambda s: s.void("a", "observation", 1)],
)
def test_what_may_have_been_done_is_not_done_twice(server, call, doubt):
    server.script = [refusal(429), doubt, RECEIPT]
    with pytest.raises(wearcast.WearcastError, match="Not now" if doubt else "may have carried"):
        call(server.service)
    assert server.script == [RECEIPT]


def test_a_job_that_outlasts_its_timeout_is_named(server):
    server.script = [
        (202, {"id": "j", "kind": "fit", "status": "queued", "progress": 0, "stage": ""})
    ]
    with pytest.raises(TimeoutError, match="/v1/jobs/j"):
        server.service.fit("a", timeout=0)


def test_a_part_that_turns_urgent_between_pages_is_not_lost(server, monkeypatch):
    def page(names, following=None):
        return 200, {"items": [{"id": n, "residual_life": None} for n in names], "next": following}

    monkeypatch.setattr("wearcast.fleet.PAGE_SIZE", 2)
    server.script = [page("ab", "x"), page("d"), *[page("ca", "x"), page("bd")] * 2]
    assert [row["id"] for row in server.service.fleet(fresh=False)] == list("cabd")


def test_another_server_or_none_is_told(server, pauses):
    server.script = [(200, "<html>", {"Content-Type": "text/html"})]
    with pytest.raises(wearcast.Problem, match="not as Wearcast"):
        server.service.fleet()
    absent = wearcast.connect(f"http://127.0.0.1:{free_port()}", retries=2)
    with absent, pytest.raises(wearcast.Unreachable, match=absent.url):
        absent.fit("a")
    assert len(pauses) == 2
    with pytest.raises(wearcast.WearcastError, match="closed"):
        absent.fleet()
    with pytest.raises(ValueError, match="database"):
        wearcast.connect("fleet.db")
