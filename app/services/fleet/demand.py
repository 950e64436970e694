"""The failures to expect in each coming period, for ordering spares.

Each component's stored CDF gives its probability of failing in each period. The count in a period
allows for the components of one asset failing together: see `app.core.advice.demand`.
"""

import time
from collections import defaultdict

import numpy as np

from app.core.advice.demand import failure_count
from app.families.shared.document import FamilyDocument
from app.schemas.clock import MICROSECONDS_IN
from app.schemas.fleet import FleetDemand, FleetQuestion, ModelDemand, PeriodDemand
from app.schemas.priors import CREDIBLE
from app.services.fleet.listing import fleet_filter
from app.services.fleet.status import read_curve
from app.services.lookup import load_latest
from app.store import forecasts
from app.store.database import Database
from app.store.forecasts import CurveRow

_LIMITS = (
    "Only failures are counted. Components that reach a hard limit need spares too: "
    "/v1/fleet?due_before=DATE lists them."
)


def fleet_demand(
    database: Database, question: FleetQuestion, period: float | None, periods: int
) -> FleetDemand:
    """One table for each model, since its spares and its unit of time are its own."""
    found: dict[str, list[CurveRow]] = defaultdict(list)
    with database.read() as connection:
        for row in forecasts.curves(connection, fleet_filter(question)):
            found[row.model].append(row)
        models = {name: load_latest(connection, name)[1].document for name in found}
    each = [_demand(name, models[name], found[name], period, periods) for name in sorted(found)]
    return FleetDemand(items=each)


def _demand(
    model: str,
    document: FamilyDocument,
    found: list[CurveRow],
    period: float | None,
    periods: int,
) -> ModelDemand:
    clock, now = document.clock, time.time() * MICROSECONDS_IN["seconds"]
    in_use = [row for row in found if row.asset or row.clock == clock.kind]  # the rest are shelved
    forecast, curves = [row for row in in_use if row.curve], []
    numbers = {row.asset: number for number, row in enumerate(forecast) if row.asset}
    assets = np.array(
        [numbers.get(row.asset or "", own) for own, row in enumerate(forecast)], dtype=np.int64
    )
    for at, times, probabilities in (read_curve(row.curve or b"") for row in forecast):
        since_last_event = (now - at) / clock.stamps_in_unit if clock.kind == "calendar" else 0.0
        curves.append((times - since_last_event, probabilities))
    if period is None:  # by default the periods span about twice the average median life
        medians = [np.interp(0.5, probabilities, times) for times, probabilities in curves]
        period = _round_up(2 * float(np.mean(np.maximum(medians, 0))) / periods) if curves else 1.0
    ends = period * np.arange(1, periods + 1)
    # A failure since the last event has not been reported, and still needs a spare.
    failed_by = [np.interp(ends, times, probabilities, left=0) for times, probabilities in curves]
    failing_in = np.diff(np.reshape(failed_by, (len(curves), periods)), axis=1, prepend=0)
    counts = [failure_count(column, CREDIBLE, assets) for column in failing_in.T]
    past_horizon = sum(times[-1] < ends[-1] and cdf[-1] < 0.999 for times, cdf in curves)
    return ModelDemand(
        model=model,
        unit=clock.unit,
        components=len(curves),
        without_forecast=len(in_use) - len(curves),
        stale=sum(row.stale for row in in_use),
        periods=[
            PeriodDemand(start=end - period, end=end, **vars(count))
            for end, count in zip(ends, counts, strict=True)
        ],
        warnings=[
            f"The last periods pass the horizon of {past_horizon} components, whose later "
            "failures are not counted. Lengthen the model's `horizon`."
        ]
        * bool(past_horizon)
        + [_LIMITS] * bool(document.limits),
    )


def _round_up(period: float) -> float:
    """To 1, 2 or 5 times a power of ten."""
    if period <= 0:
        return 1.0
    power = 10.0 ** np.floor(np.log10(period))
    return float(next(step * power for step in (1, 2, 5, 10) if step * power >= period))
