"""When to replace a stored component, and why."""

from collections.abc import Sequence
from typing import NamedTuple

from app.core.advice.costs import CostCurve, ThresholdPolicy
from app.core.advice.replacement import Action, Advice, Cause, action_for, advise
from app.core.support.words import listed
from app.schemas.clock import rounded, stamp_of_answer
from app.schemas.forecasts import (
    CostPoint,
    HardLimit,
    MemberThreshold,
    ReplaceIn,
    ReplacementAnswer,
    RiskLimitAnswer,
    ThresholdAdvice,
)
from app.services.errors import refusing_what_cannot_be_computed
from app.services.forecasts.assessment import Assessment, assess
from app.services.forecasts.life_answers import resolution_warning
from app.store.database import Database

_OPENINGS = {"continue": "Continue", "plan": "Plan a replacement", "replace_now": "Replace it now"}
"""From the least urgent action to the most."""
_BEHIND = 0.1
"""An answer is warned of once its asset has run on by this share of `due`. A judgement."""


class Verdict(NamedTuple):
    action: Action
    cause: Cause
    reason: str
    due_date: str | None


def replacement(
    database: Database, component: str, risk: float, at: float | str | None = None
) -> ReplacementAnswer:
    return advice_on(assess(database, component, at), risk)


def advice_on(assessment: Assessment, risk: float) -> ReplacementAnswer:
    document, date_after = assessment.document, assessment.date_after
    with refusing_what_cannot_be_computed():
        life, policy, nearest = assessment.life, assessment.policy, nearest_limit(assessment.limits)
        advice = advise(
            life,
            assessment.age_since_overhaul,
            risk,
            document.costs.build() if document.costs else None,
            policy,
            hard_limit=nearest.time if nearest else None,
            crossed=assessment.counted_crossing,
        )
        limit, delay, ahead = advice.risk_limit, advice.best_delay, assessment.asset_ahead
        warnings = [*life.warnings, *(policy.warnings if policy else ())]
        warnings += [] if limit.resolved else [resolution_warning(life.resolution_for(risk))]
        warnings += [*assessment.silence_warnings(risk), *_lag_warnings(assessment, advice.due)]
        replace_in = None
        if delay:
            date = date_after(delay.time)
            replace_in = ReplaceIn(time=delay.time, date=date, cost_rate=delay.cost_rate)
        return ReplacementAnswer(
            **dict(assessment.heading(*warnings)),
            **_verdict(advice, assessment)._asdict(),
            due=advice.due,
            limits=list(assessment.limits),
            since_reading=assessment.since_reading,
            crossed_unseen=assessment.crossed_unseen,
            overdue_by=ahead - advice.due
            if advice.due is not None and ahead > advice.due
            else None,
            threshold=_threshold(policy, document.member_names) if policy else None,
            replace_in=replace_in,
            risk_limit=RiskLimitAnswer(
                probability=risk,
                time=limit.time,
                date=date_after(limit.time),
                resolved=limit.resolved,
            ),
        )


def nearest_limit(limits: Sequence[HardLimit]) -> HardLimit | None:
    """Among those whose time left is known in the model's unit."""
    timed = (each for each in limits if each.time is not None)
    return min(timed, key=lambda each: each.time or 0.0, default=None)


def limit_verdict(limit: HardLimit, action: Action | None = None) -> Verdict:
    """By default the action is judged in the limit's own unit."""
    left, named = limit.limit - limit.used, f"its hard limit of {rounded(limit.limit)} {limit.name}"
    action = action or action_for(max(left, 0.0), limit.used, None)
    why = (
        f"it reaches {named} in {rounded(left)} {limit.name}"
        if left > 0
        else f"it has reached {named}"
    )
    return Verdict(action, "limit", f"{_OPENINGS[action]}: {why}.", limit.date)


def _verdict(advice: Advice, assessment: Assessment) -> Verdict:
    """A limit that has no time in the model's unit, as on the shelf, may still come first."""
    if advice.cause == "limit" and (nearest := nearest_limit(assessment.limits)):
        verdict = limit_verdict(nearest, advice.action)
    else:
        date = assessment.date_after(advice.due)
        verdict = Verdict(advice.action, advice.cause, _reason(advice, assessment), date)
    others = (limit_verdict(each) for each in assessment.limits if each.time is None)
    return most_pressing([verdict, *others])


def most_pressing(verdicts: Sequence[Verdict]) -> Verdict:
    """That with the most urgent action, and the earliest date of any."""

    def stamp(verdict: Verdict) -> float:
        return stamp_of_answer(verdict.due_date) if verdict.due_date else float("inf")

    first = min(verdicts, key=lambda each: (-list(_OPENINGS).index(each.action), stamp(each)))
    return first._replace(due_date=min(verdicts, key=stamp).due_date)


def _lag_warnings(assessment: Assessment, due: float | None) -> list[str]:
    ahead, unit = assessment.asset_ahead, assessment.document.clock.unit
    if due is None or ahead <= _BEHIND * due:
        return []
    overdue = f", so it is overdue by {rounded(ahead - due)} {unit}" if ahead > due else ""
    return [
        f"Its asset has run {rounded(ahead)} {unit} since this component's latest event{overdue}. "
        f"Post a reading, or ask with at={assessment.at + ahead:.12g}."
    ]


def _threshold(policy: ThresholdPolicy, members: tuple[str, ...]) -> ThresholdAdvice:
    parts = [
        MemberThreshold(level=level, reached=reached, cost_curve=_points(curve))
        for level, reached, curve in zip(policy.levels, policy.reached, policy.curves, strict=True)
    ]
    run_to_failure = policy.run_to_failure_cost_rate
    return ThresholdAdvice(
        level=None if members else parts[0].level,
        reached=any(policy.reached),
        cost_rate=policy.cost_rate,
        run_to_failure_cost_rate=run_to_failure,
        saving=1 - policy.cost_rate / run_to_failure if run_to_failure else 0.0,
        cost_curve=[] if members else parts[0].cost_curve,
        members=dict(zip(members, parts, strict=False)),
        filtered_level=policy.filtered_level,
    )


def _points(curve: CostCurve) -> list[CostPoint]:
    pairs = zip(curve.levels.tolist(), curve.cost_rates.tolist(), strict=True)
    return [CostPoint(level=level, cost_rate=cost_rate) for level, cost_rate in pairs]


def _reason(advice: Advice, assessment: Assessment) -> str:
    unit, policy = assessment.document.clock.unit, assessment.policy
    if advice.cause == "failed":
        return "Replace it now: it has failed, or has reached its failure threshold."
    if policy and advice.cause == "threshold":
        pairs = zip(assessment.document.member_names, policy.reached, strict=False)
        if due := [member for member, reached in pairs if reached]:
            return f"Replace {listed(due)} now: the latest reading is past the replacement level."
        filtered = policy.filtered_level
        subject = "it" if filtered is None else f"its filtered level, {filtered:.4g},"
        return (
            f"Replace it now: {subject} has reached the replacement level, {policy.levels[0]:.4g}."
        )
    if advice.cause == "unseen":
        return (
            f"Replace it now, or read it: in the {rounded(assessment.since_reading)} {unit} since "
            f"its last reading, the risk that it has crossed its threshold unseen has reached "
            f"{100 * assessment.counted_crossing:.3g}%."
        )
    risk = f"{100 * advice.risk_limit.probability:.3g}%"
    if advice.due is None:
        horizon = rounded(assessment.life.horizon)
        why = f"the risk of failure stays under {risk} for {horizon} {unit}"
    elif advice.cause == "risk":
        verb = "reaches" if advice.risk_limit.resolved else "may reach"
        why = f"the risk of failure {verb} {risk} in {rounded(advice.due)} {unit}"
    else:
        why = f"the cheapest time to replace it is in {rounded(advice.due)} {unit}"
    reason = f"{_OPENINGS[advice.action]}: {why}."
    if advice.best_delay and advice.best_delay.time is None:
        reason += " On cost alone, running to failure is cheapest."
    return reason
