"""Answers to questions about the posterior and the residual life.

They are asked of a stored component, as it is or under a planned schedule (`what_if`), or of one
that the question itself describes (`lifetime`).
"""

from functools import partial

import numpy as np

from app.core.environment.outlook import Plan
from app.core.life.residual_life import ResidualLife
from app.core.model import Situation
from app.core.support.arrays import Floats
from app.core.support.words import listed
from app.families.registry import POSTERIORS, LifetimeQuestion
from app.families.shared.document import FamilyDocument
from app.families.shared.environment import EnvironmentDocument
from app.schemas.clock import stamp_of, time_of
from app.schemas.forecasts import (
    ComponentAnswer,
    LifeQuestion,
    ResidualLifeAnswer,
    WhatIfAnswer,
    WhatIfQuestion,
)
from app.services.errors import Conflict, Invalid, blaming_field, refusing_what_cannot_be_computed
from app.services.events.rules import index_of
from app.services.forecasts.assessment import assess
from app.services.forecasts.life_answers import check_point_limits, life_answer, replacement_answers
from app.settings import limits
from app.store.database import Database


def posterior(database: Database, component: str, at: float | str | None) -> ComponentAnswer:
    assessment = assess(database, component, at)
    with refusing_what_cannot_be_computed():
        report, family = (
            assessment.document.report(assessment.posterior),
            assessment.document.family,
        )
        fields = {**dict(assessment.heading()), **dict(report), "family": family}
        return POSTERIORS[family].model_validate(fields)


def residual_life(
    database: Database,
    component: str,
    question: LifeQuestion,
    at: float | str | None = None,
    member: str | None = None,
) -> ResidualLifeAnswer:
    check_point_limits(question)
    assessment = assess(database, component, at)
    members = assessment.document.member_names
    index = None if member is None else index_of(member, members, "member")
    with refusing_what_cannot_be_computed():
        horizon = assessment.posterior.horizon
        if index is None or assessment.failed:
            life, within = assessment.life, assessment.life_within
        else:
            within = partial(assessment.posterior.member_life, index)
            life = within(horizon)
        due = (
            () if assessment.failed or member else assessment.posterior.coming_replacements(horizon)
        )
        heading = assessment.heading(*assessment.silence_warnings())
        return life_answer(
            heading,
            life,
            within,
            question,
            assessment.date_after,
            replacement_answers(due, members),
        )


def what_if(database: Database, component: str, question: WhatIfQuestion) -> WhatIfAnswer:
    check_point_limits(question)
    assessment = assess(database, component, question.at)
    if assessment.failed:
        raise Conflict(f"The component '{component}' has failed. Void that outcome if it is wrong.")
    plan = _plan(question, assessment.document)
    duration = question.cycles * sum(stay.duration for stay in question.schedule)

    def within(horizon: float) -> ResidualLife:
        return assessment.posterior.planned_life(plan, horizon)

    with refusing_what_cannot_be_computed():
        life = within(max(assessment.posterior.horizon, duration))
        heading = assessment.heading(
            *assessment.silence_warnings() if assessment.clock.metered else ()
        )
        answer = life_answer(heading, life, within, question, assessment.date_after)
        return WhatIfAnswer(**dict(answer), duration=duration, survival=1 - life.cdf(duration)[0])


def _plan(question: WhatIfQuestion, document: FamilyDocument) -> Plan:
    names = document.condition_names
    states, conditions = [], np.full((len(question.schedule), len(names)), np.nan)
    for row, stay in enumerate(question.schedule):
        field = f"schedule[{row}]"
        for name, value in stay.conditions.items():
            conditions[row, index_of(name, names, "condition", f"{field}.conditions")] = value
        if stay.state is not None:
            states.append(index_of(stay.state, document.state_names, "state", f"{field}.state"))
        elif names and getattr(document, "environment", None) is None:
            states.append(0)
        else:
            raise Invalid.at(f"{field}.state", "Give the state of this stay.")
    copies = 1 if question.repeat else question.cycles
    if copies * len(states) > limits().max_pieces:
        message = (
            f"Plan at most {limits().max_pieces} stays in all, or set `repeat` for more cycles."
        )
        raise Invalid.at("schedule", message)
    durations = [stay.duration for stay in question.schedule]
    planned = np.tile(conditions, (copies, 1)) if names else None
    return Plan(np.tile(durations, copies), np.tile(states, copies), question.repeat, planned)


def lifetime(question: LifetimeQuestion) -> ResidualLifeAnswer:
    """The residual life of a component that is described, with nothing stored."""
    check_point_limits(question)
    document, state, member = question.model, question.state, question.member
    clock, members = document.clock, document.member_names
    warnings = _environment_warnings(question)
    installed_at, at = 0.0, None
    if question.installed_at is not None:
        with blaming_field("installed_at"):
            installed_at = stamp_of(question.installed_at, clock.kind)
        at = installed_at + question.age * clock.stamps_in_unit
    situation = Situation(
        age=question.age,
        state=None if state is None else index_of(state, document.state_names, "state"),
        levels=_levels(question),
        time_in_state=question.time_in_state,
        clock_time=installed_at / clock.stamps_in_unit,
        attributes=question.attributes,
    )
    index = None if member is None else index_of(member, members, "member")

    def date_after(duration: float | None) -> str | None:
        return None if at is None else clock.date_after(at, duration)

    with refusing_what_cannot_be_computed():
        posterior = document.build().assume(situation)
        within = posterior.residual_life if index is None else partial(posterior.member_life, index)
        heading = ComponentAnswer(
            at=question.age if at is None else time_of(at, clock.kind),
            unit=clock.unit,
            model_revision=None,
            history_version=None,
            warnings=[*warnings, *posterior.warnings],
        )
        life = within(posterior.horizon)
        due = () if member else posterior.coming_replacements(posterior.horizon)
        return life_answer(
            heading, life, within, question, date_after, replacement_answers(due, members)
        )


def _environment_warnings(question: LifetimeQuestion) -> list[str]:
    """Refuses a question that would put the seasons in 1970."""
    environment: EnvironmentDocument | None = getattr(question.model, "environment", None)
    undated = question.model.clock.kind == "calendar" and question.installed_at is None
    if environment and environment.follows_clock and undated:
        message = "This environment changes with the calendar, so give the time of installation."
        raise Invalid.at("installed_at", message)
    if environment and environment.follows_age and (question.state or question.time_in_state):
        return ["A schedule's state follows from `age`. `state` and `time_in_state` were not used."]
    return []


def _levels(question: LifetimeQuestion) -> Floats | None:
    """The columns of an observation, with NaN for those not given."""
    document, level, levels = question.model, question.level, question.levels
    channels, (floor, ceiling) = document.channel_names, document.value_range
    if levels is not None and not channels:
        raise Invalid.at("levels", "The model has one signal. Give `level` in place of this.")
    wanted = f"Give `levels`, an object with the keys {listed(channels)}."
    if level is not None and not document.has_signal:
        raise Invalid.at("level", wanted)
    if level is not None and not floor < level < ceiling:
        raise Invalid.at("level", f"The model takes only levels between {floor:g} and {ceiling:g}.")
    if levels is not None and not set(document.member_names) <= levels.keys() <= set(channels):
        raise Invalid.at("levels", wanted)
    if level is None and not levels:
        return None
    row = [level] * document.has_signal + [(levels or {}).get(name) for name in channels]
    return np.array(row, dtype=float)
