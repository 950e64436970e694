"""Fits and backtests, as jobs."""

import numpy as np
import pytest

from tests.api.support import (
    HOURS,
    PLAIN,
    finished,
    new_component,
    new_model,
    ok,
    readings,
    refused,
)

BARE = {"family": "diffusion", "clock": HOURS, "signal": {"initial": 0, "threshold": 100}}


def simulated_fleet(api, units=12):
    model, rng = new_model(api, BARE), np.random.default_rng(1)
    for _ in range(units):
        levels = np.cumsum(rng.normal(rng.normal(10, 1), 1, 14))
        series = readings(*zip(range(5, 75, 5), levels.tolist(), strict=True))
        ok(api.post(f"{new_component(api, model=model)}/observations", json=series))
    return model


def test_a_fit_proposes_a_revision_that_only_adoption_stores(api):
    model = simulated_fleet(api)
    fresh = new_component(api, model=model)
    response = api.post(f"/v1/models/{model}/fit")
    assert response.status_code == 202
    job = finished(api, ok(api.get(response.headers["location"])))
    assert (job["status"], job["progress"], job["result"]["units"]) == ("succeeded", 1, 13)
    refused(api.get(f"{fresh}/residual-life"), 409)
    assert [api.post(f"/v1/jobs/{job['id']}/adopt").status_code for _ in range(2)] == [201, 200]
    median = ok(api.get(f"{fresh}/residual-life?p=0.5"))["quantiles"][0]["time"]
    assert median == pytest.approx(50, rel=0.1)
    ok(api.put(f"/v1/models/{model}", json=PLAIN))
    refused(api.post(f"/v1/jobs/{job['id']}/adopt"), 409)


def test_a_backtest_scores_the_model_beside_age_alone(api):
    model = simulated_fleet(api, units=8)
    job = finished(api, ok(api.post(f"/v1/models/{model}/backtest", json={"fractions": [0.6]})))
    report = job["result"]
    assert report["units"] == 8
    assert report["life_error_percent"] < report["age_only"]["life_error_percent"]
    refused(api.post(f"/v1/jobs/{job['id']}/adopt"), 409)


def test_a_backtest_can_be_of_another_family(api):
    path = f"/v1/models/{simulated_fleet(api, units=8)}/backtest"
    body = {"fractions": [0.6], "max_folds": 2, "replay": False, "brier": False}
    own, learned = (
        finished(api, ok(api.post(path, json=body | family)))["result"]
        for family in ({}, {"family": "learned"})
    )
    assert learned["refused"] == 0
    assert learned["crps"] != own["crps"]
    refused(api.post(path, json={"family": "magic"}), 422)
    assert (own["based_on_revision"], own["family"], learned["family"]) == (
        1,
        "diffusion",
        "learned",
    )


def test_a_failed_fit_gives_its_reason_and_leaves_the_model(api):
    model = new_model(api, BARE)
    new_component(api, model=model)
    job = finished(api, ok(api.post(f"/v1/models/{model}/fit")))
    assert (job["status"], job["result"]) == ("failed", None)
    assert "reading" in job["reason"]
    assert ok(api.get(f"/v1/models/{model}"))["revision"] == 1
    refused(api.post("/v1/models/nothing/fit"), 404)
    refused(api.get("/v1/jobs/nothing"), 404)


def test_a_models_jobs_are_listed_newest_first(api):
    path = f"/v1/models/{new_model(api, BARE)}"
    jobs = [finished(api, ok(api.post(f"{path}/{kind}"))) for kind in ("backtest", "fit")]

    def listed(**query):
        return ok(api.get(f"{path}/jobs", params=query))

    first = listed(limit=1)
    second = listed(limit=1, cursor=first["next"])
    assert first["items"] + second["items"] == jobs[::-1]
    assert listed(kind="backtest", status="failed") == second
    assert listed(status="succeeded")["items"] == []
    refused(api.get("/v1/models/nothing/jobs"), 404)
