"""An answer depends on the model and the history, and on nothing else."""

import random
from datetime import datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.api.support import (
    CALENDAR,
    COSTS,
    PLAIN,
    SWITCHING,
    id_of,
    new_component,
    new_model,
    ok,
    readings,
    stays,
)
from tests.servers import in_thread


def simulated_events(count):
    """Long enough histories pass several stored checkpoints. Some times have two events."""
    rng = np.random.default_rng(count)
    times = np.cumsum(rng.uniform(0.5, 1.5, count)) * 40 / count
    levels = np.cumsum(rng.normal(np.diff(times, prepend=0), np.sqrt(np.diff(times, prepend=0))))
    events = [{"type": "observation", **row} for row in readings(*zip(times, levels, strict=True))]
    switches = zip(times[::3], rng.choice(["light", "heavy"], count).tolist(), strict=False)
    return events + [{"type": "transition", **row} for row in stays(*switches)]


def post(api, path, events):
    return ok(api.post("/v1/events", json=[{"component": id_of(path), **e} for e in events]))


def answers(api, path):
    return [ok(api.get(f"{path}/{route}")) for route in ("posterior", "residual-life")]


@settings(max_examples=6)
@given(count=st.sampled_from([8, 700]), seed=st.integers(0, 1000))
def test_shuffled_repeated_and_rebatched_events_give_the_same_bits(api, count, seed):
    events, model, rng = simulated_events(count), new_model(api, SWITCHING), random.Random(seed)
    tidy, untidy = new_component(api, model=model), new_component(api, model=model)
    post(api, tidy, events)
    arriving = events + rng.sample(events, count // 4)
    arriving.sort(key=lambda event: event["time"] + rng.choice([0] * 50 + [3, 30]))
    cuts = sorted(rng.sample(range(len(arriving)), 5))
    for start, end in zip([0, *cuts], [*cuts, len(arriving)], strict=True):
        post(api, untidy, rng.sample(arriving[start:end], end - start))
        ok(api.get(f"{untidy}/posterior"))  # a read stores a checkpoint
    assert answers(api, untidy) == answers(api, tidy)


def test_voiding_behind_a_checkpoint_rebuilds_the_posterior(api):
    events, model = simulated_events(700), new_model(api, SWITCHING)
    mended, clean = new_component(api, model=model), new_component(api, model=model)
    post(api, mended, events)
    ok(api.get(f"{mended}/posterior"))
    ok(api.delete(f"{mended}/observations/{events[5]['time']}"))
    post(api, clean, events[:5] + events[6:])
    for got, expected in zip(answers(api, mended), answers(api, clean), strict=True):
        assert got == {**expected, "history_version": len(events) + 1}


def test_an_earlier_at_uses_only_the_events_until_then(api):
    events, model = simulated_events(700), new_model(api, SWITCHING)
    whole, part = new_component(api, model=model), new_component(api, model=model)
    post(api, whole, events)
    ok(api.get(f"{whole}/posterior"))
    post(api, part, [event for event in events if event["time"] <= 20])
    then, only = (ok(api.get(f"{path}/residual-life?at=20")) for path in (whole, part))
    assert then == {**only, "history_version": len(events)}


def test_a_restart_changes_no_answer(database_url):
    routes = ("", "/posterior", "/residual-life", "/replacement")
    with in_thread(database_url) as api:
        path = new_component(api, {**SWITCHING, "costs": COSTS})
        post(api, path, simulated_events(700))
        before = [api.get(path + route).content for route in routes]
    with in_thread(database_url) as api:
        assert [api.get(path + route).content for route in routes] == before


def scaled_model(hours, size):
    rate = size / hours
    environment = SWITCHING["environment"]
    first, second = environment["transitions"]
    return {
        **SWITCHING,
        "horizon": 2000 * hours,
        "signal": {"initial": 0, "threshold": 100 * size},
        "environment": {
            **environment,
            "transitions": [
                {**first, "rate": {"shape": 2, "scale": 0.01 / hours}},
                {**second, "rate": 0.02 / hours},
            ],
        },
        "rates": {
            "light": {"mean": 0.8 * rate, "sd": 0.25 * abs(rate)},
            "heavy": 1.1 * rate,
            "parked": 0,
        },
        "offsets": {"heavy": {"mean": 2 * size, "sd": abs(size)}},
        "variance": {"shape": 10, "scale": 9 * size**2 / hours},
    }


@pytest.mark.parametrize(("hours", "size"), [(3600, 1), (1 / 24, 1e-6), (1, -250)])
def test_other_units_and_a_falling_signal_only_rescale_the_answer(api, hours, size):
    def forecast(hours, size):
        path = new_component(api, scaled_model(hours, size))
        ok(api.post(f"{path}/transitions", json=stays((12 * hours, "heavy"))))
        ok(
            api.post(
                f"{path}/observations",
                json=readings((9 * hours, 7 * size), (20 * hours, 22 * size)),
            )
        )
        answer = ok(api.get(f"{path}/residual-life", params={"t": [60 * hours, 80 * hours]}))
        times = [answer["mean"], *(each["time"] for each in answer["quantiles"])]
        return [time / hours for time in times] + [each["probability"] for each in answer["cdf"]]

    assert forecast(hours, size) == pytest.approx(forecast(1, 1), rel=1e-6)


def test_a_calendar_clock_gives_a_usage_clocks_answer_with_dates(api):
    usage = new_component(api, SWITCHING)
    dated = new_component(api, CALENDAR, installed_at="2026-03-01T00:00:00Z")
    ok(api.post(f"{usage}/observations", json=readings((24, 20))))
    ok(api.post(f"{dated}/observations", json=readings(("2026-03-02T02:00:00+02:00", 20))))
    plain = ok(api.get(f"{usage}/residual-life?p=0.5&at=30"))
    answer = ok(api.get(f"{dated}/residual-life?p=0.5&at=2026-03-02T07:00:00+01:00"))
    assert (answer["at"], answer["cdf"]) == ("2026-03-02T06:00:00Z", plain["cdf"])
    (median,) = answer["quantiles"]
    waited = datetime.fromisoformat(median["date"]) - datetime.fromisoformat(answer["at"])
    assert waited.total_seconds() / 3600 == pytest.approx(median["time"])


@given(st.lists(st.tuples(st.floats(0.01, 50), st.floats(-50, 99)), max_size=5))
def test_a_cdf_rises_within_0_and_1(api, steps):
    path = new_component(api, PLAIN)
    times = np.cumsum([gap for gap, _ in steps]).tolist()
    ok(
        api.post(
            f"{path}/observations", json=readings(*zip(times, (v for _, v in steps), strict=True))
        )
    )
    cdf = [point["probability"] for point in ok(api.get(f"{path}/residual-life"))["cdf"]]
    assert [0, *cdf, 1] == sorted([0, *cdf, 1])
