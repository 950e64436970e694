"""Logs and metrics, under several server processes."""

import json
import subprocess

from prometheus_client.parser import text_string_to_metric_families

from tests.api.support import new_component, ok, readings
from tests.servers import as_process, command, environment


def test_logs_are_json_without_keys_and_metrics_add_up_over_workers(tmp_path):
    url, log = f"sqlite:///{tmp_path / 'db'}", tmp_path / "log"
    made = command("keys", "create", "--role", "admin")
    key = subprocess.check_output(made, env=environment(database_url=url), text=True).strip()
    with as_process(log, "serve", "--workers", 2, database_url=url, refresh_workers=0) as api:
        api.headers.update({"Authorization": f"Bearer {key}", "Connection": "close"})
        path = new_component(api)
        for time in range(40):
            ok(api.post(f"{path}/observations", json=readings((time, 1), (time, 1))))
        traced = api.get(f"{path}/residual-life", headers={"X-Request-ID": "trace-1"})
        api.get(f"/v1/fleet?key={key}")
        families = text_string_to_metric_families(api.get("/metrics").text)
    found = {(s.name, *sorted(s.labels.values())): s.value for f in families for s in f.samples}
    route = "/v1/components/{id}/observations"
    assert found["wearcast_http_request_duration_seconds_count", route, "200", "POST"] == 40
    assert (
        found["wearcast_events_total", "accepted"]
        == found["wearcast_events_total", "duplicate"]
        == 40
    )
    assert found["wearcast_forecast_duration_seconds_count", "diffusion"] == 1
    assert (found["wearcast_stale_forecasts",], found["wearcast_jobs", "queued"]) == (1, 0)
    assert key.rpartition("_")[2] not in log.read_text()
    lines = [json.loads(line) for line in log.read_text().splitlines()[1:]]
    (line,) = [line for line in lines if line.get("request_id") == "trace-1"]
    assert (traced.headers["x-request-id"], line["status"]) == ("trace-1", 200)
