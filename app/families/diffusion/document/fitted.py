"""Runs the fit that a `diffusion` document asks for, and writes its result as a document."""

from collections.abc import Iterator, Sequence, Set
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np
from pydantic import JsonValue, ValidationError

from app.core.environment.base import Environment
from app.core.errors import FitError
from app.core.history import History
from app.core.model import Progress
from app.core.support.words import listed
from app.families.diffusion.document.fields import DiffusionFields
from app.families.diffusion.effects import Effect, NumberEffect
from app.families.diffusion.fit.estimates import FittedPrior
from app.families.diffusion.fit.preparation import FitOptions
from app.families.diffusion.fit.procedure import DiffusionFit, fit_fleet
from app.families.diffusion.fit.regression import PathShape
from app.families.diffusion.prior import Normal
from app.families.diffusion.transform import BoxCox
from app.families.shared.document import Proposal
from app.families.shared.environment.base import EnvironmentBase


def propose(
    document: DiffusionFields, histories: Sequence[History], progress: Progress
) -> Proposal:
    choose_shape = document.choose_shape
    if choose_shape is None:
        choose_shape = document.transform is None and document.time_scale is None
    choose_prior = (
        document.rates is None if document.choose_prior is None else document.choose_prior
    )
    choose_prior = choose_prior and document.environment is None
    attributes = document.attributes
    if attributes is None:
        attributes = sorted({name for each in histories for name in each.installation.attributes})
    options = FitOptions(
        choose_shape,
        partial(_environment_without, document, histories),
        basis=document.severity_basis if document.severity else None,
        has_states=bool(document.state_names),
        has_offsets=bool(document.offsets),
        noisy=not document.absorbing_barrier,
        choose_prior=choose_prior,
        attributes=tuple(name for name in attributes if name not in document.channel_names),
        temperatures=document.temperatures or {},
    )
    found: dict[str, JsonValue] = {}
    warnings: tuple[str, ...] = ()
    if document.environment is not None and histories:
        environment, found, warnings = document.environment.fit(histories, document.clock)
        document = document.model_copy(update={"environment": environment})
    fitted = fit_fleet(document.family_model(), options, histories, progress)
    fields = document.model_dump(mode="json") | _fields(document, fitted.prior)
    fields["choose_shape"] = choose_shape
    fields["choose_prior"] = choose_prior or None
    try:
        proposed = type(document).model_validate(fields)
    except ValidationError as error:
        fault = error.errors()[0]
        raise FitError(
            f"The fitted model is not valid at `{'.'.join(map(str, fault['loc']))}`: "
            f"{fault['msg']} Check the threshold, and the units of time and of the signal."
        ) from None
    warnings += tuple(_input_warnings(document, options, fitted.prior))
    progress(1.0, "done")
    return Proposal(proposed, _diagnostics(fitted) | found, fitted.warnings + warnings)


def _input_warnings(
    document: DiffusionFields, options: FitOptions, fitted: FittedPrior
) -> Iterator[str]:
    """What was not used, and what was guessed."""
    if document.channels:
        yield (
            f"A diffusion model forecasts from its signal, so {listed(document.channels)} will be "
            "stored and charted but not used. The family 'learned' uses every sensor."
        )
    effects = {**fitted.attributes.effects, **fitted.conditions}
    offered = (*options.attributes, *document.condition_names)
    if unused := [name for name in offered if name not in effects]:
        yield f"The readings show no clear effect of {listed(unused)} on the rate, so none is used."
    for name, effect in effects.items():
        if isinstance(effect, NumberEffect) and effect.scale and name not in options.temperatures:
            yield (
                f"By its name, '{name}' was taken for a temperature in {effect.scale}, and given "
                "an Arrhenius law. To confirm or correct the scale, list it in `temperatures`."
            )
    if fitted.conditions:
        yield (
            f"Forecasts assume that each part goes on seeing the mix of "
            f"{listed(fitted.conditions)} that it has seen so far. For another, ask a what-if."
        )


def _environment_without(
    document: DiffusionFields, histories: Sequence[History], names: Set[str]
) -> Environment[Any]:
    assert document.environment is not None
    others = [history for history in histories if history.name not in names]
    environment: EnvironmentBase = document.environment.fit(others or histories, document.clock)[0]
    return environment.build(document.clock)


def _fields(document: DiffusionFields, fitted: FittedPrior) -> dict[str, Any]:
    given = document.signal.threshold
    threshold = (
        given if given is not None and not fitted.threshold.sd else _number(fitted.threshold)
    )
    return {
        "signal": {
            "initial": fitted.initial and _number(fitted.initial),
            "threshold": threshold,
            "direction": "rising" if fitted.sign > 0 else "falling",
        },
        "variance": asdict(fitted.variance),
        "measurement_noise": {"sd": fitted.noise_sd} if fitted.noise_sd else None,
        "calibration": {
            "persistence": fitted.calibration.long_run_ratio,
            "spread": fitted.calibration.sd_factor,
            "keeps_sign": fitted.calibration.keeps_sign or None,
        },
        "effects": {
            name: _effect(effect)
            for name, effect in {**fitted.attributes.effects, **fitted.conditions}.items()
        }
        or None,
        "variance_power": fitted.attributes.variance_power or None,
        **_shape(fitted.shape),
        **_coefficients(document, fitted),
    }


def _coefficients(document: DiffusionFields, fitted: FittedPrior) -> dict[str, Any]:
    names, priors = document.column_names, [_number(each) for each in fitted.coefficients]
    if document.severity is not None:
        learned = dict(zip(("slope", "intercept", "offset"), priors, strict=True))
        return {"severity": {"levels": document.severity.levels} | learned}
    if fitted.positive_rate is not None:
        return {"rates": asdict(fitted.positive_rate)}
    if document.environment is None:
        return {"rates": priors[0]}
    count = len(names)
    return {
        "rates": dict(zip(names, priors, strict=False)),
        "rate_correlation": fitted.correlation[:count, :count].tolist() if count > 1 else None,
        "offsets": dict(zip(names[1:], priors[count:], strict=False)) or None,
    }


def _effect(effect: Effect) -> dict[str, Any]:
    if isinstance(effect, NumberEffect):
        return {
            "kind": effect.kind,
            "coefficient": _number(Normal(effect.coefficient, effect.sd)),
            "reference": effect.reference,
            "scale": effect.scale,
            "range": effect.limits and list(effect.limits),
            "missing_sd": effect.missing_sd or None,
        }
    factors = {
        label: _number(Normal(np.exp(shift.mean), np.exp(shift.mean) * shift.sd))
        for label, shift in effect.shifts.items()
    }
    return {"kind": "labels", "factors": factors, "missing_sd": effect.missing_sd}


def _number(value: Normal) -> JsonValue:
    return {"mean": float(value.mean), "sd": float(value.sd)} if value.sd else float(value.mean)


def _shape(shape: PathShape) -> dict[str, JsonValue]:
    transform, scale = shape.transform, shape.time_scale
    return {
        "transform": {name: float(value) for name, value in asdict(transform).items()}
        if isinstance(transform, BoxCox)
        else None,
        "time_scale": {"kind": scale.kind, "exponent": float(scale.parameter)}
        if scale.kind != "linear"
        else None,
    }


def _diagnostics(fitted: DiffusionFit) -> dict[str, JsonValue]:
    priors: dict[str, JsonValue] | None = None
    if fitted.rate_priors:
        priors = {"normal": 0.0}
        priors.update(fitted.rate_priors.log_likelihoods.items())
    return {
        "units": fitted.units,
        "failures": fitted.failures,
        "increments": asdict(fitted.checks) if fitted.checks else None,
        "candidates": [
            {
                "name": each.name,
                "chosen": each.chosen,
                "score": each.score,
                "standard_error": each.standard_error,
                **_shape(each.shape),
            }
            for each in fitted.candidates
        ],
        "priors": priors,
        "calibration": {
            "forecasts": fitted.held_out.units.size,
            "coverage_90_before": fitted.held_out.coverage(1.0),
            "coverage_90_after": fitted.held_out.coverage(fitted.prior.calibration.sd_factor),
        },
    }
