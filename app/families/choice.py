"""Fitting a fleet as another family than its document's, or as whichever forecasts it best.

`auto` scores each candidate on the same held-out units, and takes them in order of preference:
the law by age alone, which is the simplest; the papers' families, which answer what-if questions
and resolve small risks; and then `learned`. The first within `_MARGIN` of the best score wins.
With a threshold, the law by age is only a last resort: it would ignore a signal about to cross.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import JsonValue, ValidationError

from app.core.errors import FitError, ModelError
from app.core.evaluation.comparison import HeldOutScores, paired_difference
from app.core.history import History
from app.core.model import Progress, no_progress
from app.core.support.words import listed
from app.families.diffusion.document import DiffusionDocument
from app.families.learned.document import LearnedDocument
from app.families.shared.backtest import compare_with_age, loss_warnings
from app.families.shared.document import FamilyDocument, Proposal

AUTO, BY_AGE = "auto", "age alone"
_MARGIN = 0.02
"""A judgement: what the preferred model's virtues are worth, as a share of the CRPS."""
_MOST_CHANCE = 0.1
"""A judgement: a larger share of the CRPS is not given up, however uncertain the gain."""
_MOST_REFUSED = 0.25
"""A candidate that refuses more of its forecasts is out. The rest score as age alone does."""


def fit_as(
    document: FamilyDocument,
    family: str | None,
    histories: Sequence[History],
    progress: Progress,
    check: bool = True,
) -> Proposal:
    """Fit `family`, or else the document's own, on the document's clock, columns and states.

    With `check`, the fit is compared with age alone on held-out units, and warns if it loses.
    """
    if family == AUTO:
        return _choose(document, histories, progress)
    start = document if family in (None, document.family) else _converted(document, str(family))
    if family == "learned":
        start = start.model_copy(update={"age_only": False})
    if not check:
        return start.fit(histories, progress)
    proposal = start.fit(histories, _part(progress, 0, 3))
    scores = _scores(start, start, histories, _part(progress, 1, 3, "Against age alone", 2))
    return _with(
        proposal, {}, (*(loss_warnings(scores) if scores else ()), *_dropped(document, start))
    )


def _choose(document: FamilyDocument, histories: Sequence[History], progress: Progress) -> Proposal:
    candidates, scores = _candidates(document), {}
    steps = 2 * len(candidates) + 1
    for place, (name, start) in enumerate(candidates.items() if len(candidates) > 1 else ()):
        if name == BY_AGE and any(each is not None for each in start.thresholds):
            continue
        found = _scores(start, document, histories, _part(progress, 2 * place, steps, name, 2))
        if found and found.refused <= _MOST_REFUSED:
            scores[name] = found
    means = {name: float(each.model.mean()) for name, each in scores.items()}
    good = [name for name in scores if _as_good_as_any(name, scores)]
    unscored = sorted((name for name in candidates if name not in means), key=BY_AGE.__eq__)
    refusals = []
    for name in dict.fromkeys([*good, *sorted(means, key=means.__getitem__), *unscored]):
        try:
            proposal = candidates[name].fit(histories, _part(progress, steps - 1, steps, name))
        except ModelError as error:
            refusals.append(str(error))
            continue
        choice: dict[str, JsonValue] = {
            "chosen": name,
            "reason": _reason(name, means, scores[name].units.size if name in scores else 0),
            "crps_percent": {each: 100 * mean for each, mean in means.items()},
        }
        warnings = loss_warnings(scores[name]) if name in scores and name != BY_AGE else ()
        if name == BY_AGE:
            warnings = (f"{choice['reason']} The readings will not move its forecasts.",)
        return _with(
            proposal, {"choice": choice}, (*warnings, *_dropped(document, proposal.document))
        )
    raise FitError(" ".join(["No family can be fitted.", *dict.fromkeys(refusals)]))


def _as_good_as_any(name: str, scores: dict[str, HeldOutScores]) -> bool:
    """Pure noise beats the law by age half the time, so that also gets one standard error."""
    best = min((each.model for each in scores.values()), key=np.mean)
    excess, standard_error = paired_difference(scores[name].model, best)
    chance = min(standard_error, _MOST_CHANCE * best.mean()) if name == BY_AGE else 0.0
    return bool(excess <= _MARGIN * best.mean() + chance)


def _candidates(document: FamilyDocument) -> dict[str, FamilyDocument]:
    """In order of preference."""
    found: dict[str, FamilyDocument] = {}
    for family in dict.fromkeys([document.family, "diffusion", "learned"]):
        try:
            found[family] = document if family == document.family else _converted(document, family)
        except FitError:
            continue
    if learned := found.pop("learned", None):
        by_age, by_readings = (learned.model_copy(update={"age_only": o}) for o in (True, False))
        return {BY_AGE: by_age, **found, "learned": by_readings}
    return found


def _reason(name: str, means: dict[str, float], units: int) -> str:
    if name not in means:
        return (
            f"Chose {name}, the first family that could be fitted. No comparison on held-out units "
            "was possible: that needs six failures, and two families that take these histories."
        )
    others = ", ".join(f"{each} {100 * mean:.3g}%" for each, mean in means.items() if each != name)
    why = "which is the lowest" if means[name] == min(means.values()) else "as good as any"
    why += ", so the readings add nothing" * (name == BY_AGE)
    return (
        f"Chose {name}: on {units} held-out failures its CRPS was {100 * means[name]:.3g}% of "
        f"life, {why}" + (f" ({others})." if others else ".")
    )


def _converted(document: FamilyDocument, family: str) -> FamilyDocument:
    """An unfitted document of `family` that takes the same events."""
    if family not in ("learned", "diffusion") or document.member_names:
        raise FitError(
            f"A {document.family} model cannot be fitted as '{family}'. Store a model document of "
            "that family, and fit it."
        )
    conditions = list(document.condition_names)
    data: dict[str, Any] = document.model_dump(include=set(FamilyDocument.model_fields))
    data |= {"channels": [name for name in document.channel_names if name not in conditions]}
    data |= {"conditions": conditions, "attributes": list(document.attribute_names)}
    data = {name: value for name, value in data.items() if value} | {"family": family}
    if document.has_signal:
        data["signal"] = _signal(document)
    if family == "learned":
        return LearnedDocument.model_validate(data | {"states": list(document.state_names)})
    if document.state_names:
        data["environment"] = {"kind": "markov", "states": list(document.state_names)}
    if not document.has_signal:
        raise FitError(
            "A diffusion model needs one signal, and these are channels alone. Fit 'learned' or "
            "'auto'."
        )
    try:
        return DiffusionDocument.model_validate(data)
    except ValidationError as error:
        fault = error.errors()[0]["msg"]
        raise FitError(f"A diffusion model cannot take these histories: {fault}") from None


def _dropped(before: FamilyDocument, after: FamilyDocument) -> tuple[str, ...]:
    """A warning that names what a change of family does not carry over."""
    if before.family == after.family:
        return ()
    given, kept = (each.model_dump(exclude_defaults=True) for each in (before, after))
    lost = given.keys() - type(after).model_fields.keys() - {"fitted", "states", "age_only"}
    signal = given.get("signal", {}).keys() - kept.get("signal", {}).keys() - {"direction"}
    if not (names := sorted([*lost, *(f"signal.{name}" for name in signal)])):
        return ()
    return (f"A {after.family} model does not keep these fields of the document: {listed(names)}.",)


def _signal(document: FamilyDocument) -> dict[str, Any]:
    """A threshold that varies between units is none: their outcomes say when they failed."""
    given = document.model_dump(include={"signal"}).get("signal") or {}
    threshold = given.get("threshold")
    return {
        "threshold": threshold if np.isscalar(threshold) else None,
        "direction": given.get("direction"),
    }


def _scores(
    start: FamilyDocument, ending: FamilyDocument, histories: Sequence[History], progress: Progress
) -> HeldOutScores | None:
    return compare_with_age(ending, histories, lambda some: start.fit(some, no_progress), progress)


def _with(proposal: Proposal, first: dict[str, JsonValue], warnings: Sequence[str]) -> Proposal:
    diagnostics = first | proposal.diagnostics
    return replace(proposal, diagnostics=diagnostics, warnings=(*warnings, *proposal.warnings))


def _part(progress: Progress, first: int, steps: int, name: str = "", size: int = 1) -> Progress:
    """Reports a task as `size` of the whole work's `steps`, from the step `first` on."""
    prefix = f"{name[0].upper()}{name[1:]}: " if name else ""
    return lambda share, stage: progress((first + size * share) / steps, prefix + stage)
