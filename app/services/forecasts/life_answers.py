"""Writing a residual life as an answer."""

from collections.abc import Callable, Sequence

import numpy as np

from app.core.advice.replacement import risk_limit
from app.core.life.residual_life import ResidualLife, plotting_grid
from app.core.model import Replacement
from app.schemas.forecasts import (
    DEFAULT_PROBABILITIES,
    CdfPoint,
    ComingReplacement,
    ComponentAnswer,
    LifeQuestion,
    Quantile,
    ResidualLifeAnswer,
)
from app.services.errors import Invalid
from app.settings import limits

DateAfter = Callable[[float | None], str | None]
"""The date at the end of a duration, if there is one."""

_NEGLIGIBLE_RISK = 1e-6
"""A CDF that resolves this needs no warning about the smaller values that it gives."""


def check_point_limits(question: LifeQuestion) -> None:
    for name, points in (("t", question.t), ("p", question.p)):
        if len(points) > limits().max_query_points:
            raise Invalid.at(name, f"Ask for at most {limits().max_query_points} at a time.")


def resolution_warning(resolution: float) -> str:
    return (
        f"This forecast does not resolve risks under {resolution:.2g}. "
        "Times at smaller risks err on the early side, and smaller probabilities mean only "
        "that the risk is about that or less."
    )


def quantiles(
    life: ResidualLife, probabilities: Sequence[float], date_after: DateAfter
) -> list[Quantile]:
    times = [risk_limit(life, p).time for p in probabilities]
    return [
        Quantile(p=p, time=time, date=date_after(time))
        for p, time in zip(probabilities, times, strict=True)
    ]


def life_answer(
    heading: ComponentAnswer,
    life: ResidualLife,
    life_within: Callable[[float], ResidualLife],
    question: LifeQuestion,
    date_after: DateAfter,
    replacements: Sequence[ComingReplacement] = (),
) -> ResidualLifeAnswer:
    """`life_within` serves the durations that are asked for past the horizon."""
    asked = question.p or DEFAULT_PROBABILITIES
    warnings, error = [*heading.warnings, *life.warnings], life.error
    resolution = 0.0
    if question.t:
        times = np.array(question.t)
        probabilities = life.cdf(np.minimum(times, life.horizon))
        if (past := times > life.horizon).any():
            longer = life_within(float(times.max()))
            probabilities[past] = np.maximum(probabilities[past], longer.cdf(times[past]))
            least = probabilities[past].min()
            resolution = coarsest if (coarsest := longer.resolution_for(least)) > least else 0.0
            warnings, error = [*warnings, *longer.warnings], max(error, longer.error)
        smallest = min(*asked, probabilities[times > 0].min(initial=1.0))
    else:
        times = plotting_grid(life.coarse)
        probabilities, smallest = life.coarse.cdf(times), min(asked)
    resolution = max(resolution, life.resolution_for(smallest))
    if min(asked) < resolution or max(smallest, _NEGLIGIBLE_RISK) < resolution:
        warnings.append(resolution_warning(resolution))
    return ResidualLifeAnswer(
        **{**dict(heading), "warnings": list(dict.fromkeys(warnings))},
        mean=life.mean,
        second_moment=life.second_moment,
        horizon=life.horizon,
        beyond_horizon=life.beyond_horizon,
        quantiles=quantiles(life, asked, date_after),
        cdf=[CdfPoint(time=t, probability=p) for t, p in zip(times, probabilities, strict=True)],
        modes=dict(life.modes),
        replacements=list(replacements),
        method=life.method,
        error=error,
        resolution=resolution,
    )


def replacement_answers(
    replacements: Sequence[Replacement], members: Sequence[str]
) -> list[ComingReplacement]:
    return [
        ComingReplacement(
            member=members[each.member],
            probability=each.probability,
            time=each.mean_time,
            interval=each.interval,
        )
        for each in replacements
    ]
