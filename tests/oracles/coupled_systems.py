"""The thesis's systems, and plain small-step simulations that share no code with the product."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from app.core.history import Events, History
from app.core.jit import compiled
from app.core.stats.conjugate import NormalInverseGamma
from app.core.support.arrays import Floats, Ints
from app.families.coupled.document import CoupledDocument
from app.families.coupled.model import CoupledModel

# The effects of Tables 5.2.1 and 6.4.1, with a row for the member that has them.
DISCRETE_EFFECTS = np.array([[0, 0.12, 0.23], [0.04, 0, 0.02], [0.05, 0.07, 0]])
FRACTIONS = (0.3, 0.6, 0.9)
CONTINUOUS_EFFECTS = np.array([[0, 0.05, 0.08], [0.06, 0, 0.09], [0.08, 0.06, 0]])


def member(threshold: float, rate: Any, variance: Any, initial: float = 0, **more: Any) -> Any:
    signal = {"initial": initial, "threshold": threshold}
    return {"signal": signal, "rate": rate, "variance": variance, **more}


def system(
    members: Sequence[Any], effects: Floats | Sequence[Sequence[float]] = (), **more: Any
) -> CoupledDocument:
    """Members are named m0, m1 and so on. `effects` has a row for the member that has them."""
    discrete = any(one.get("levels") for one in members)
    return CoupledDocument.model_validate(
        {
            "family": "coupled",
            "clock": {"kind": "usage", "unit": "hours"},
            "interaction": "discrete" if discrete else "continuous",
            "members": {f"m{index}": one for index, one in enumerate(members)},
            "effects": [
                {"from": f"m{source}", "to": f"m{to}", "size": float(size)}
                for source, row in enumerate(effects)
                for to, size in enumerate(row)
                if size
            ],
            **more,
        }
    )


def minimal(document: CoupledDocument) -> CoupledDocument:
    """What a planner would write before a fit."""
    members = [{"signal": {"threshold": threshold}} for threshold in document.thresholds]
    return system(members, interaction=document.interaction)


def _thesis_parameters(
    mean: float, variance_ratio: float, noise: float, known: bool
) -> tuple[Any, Any]:
    if known:
        return mean, 0.1 * noise
    rate = {"mean": mean, "sd": math.sqrt(variance_ratio * 0.1 * noise)}
    return rate, {"shape": 92, "scale": 9.1 * noise}


def continuous_system(
    known: bool = False, strength: float = 1, noise: float = 1
) -> CoupledDocument:
    members = [
        member(10, *_thesis_parameters(mean, 0.1, noise, known), initial)
        for mean, initial in ((0.02, 0.0), (0.06, 1.0), (0.08, 0.8))
    ]
    return system(members, strength * CONTINUOUS_EFFECTS, horizon=150)


def discrete_system(known: bool = False, strength: float = 10, noise: float = 3) -> CoupledDocument:
    """By default, scaled as for Figure 5.2.1. The thesis gives no levels, so these are ours."""
    members = [
        member(300, *_thesis_parameters(mean, variance_ratio, noise, known), levels=[100, 200])
        for mean, variance_ratio in ((1.8, 0.2), (1.4, 0.3), (2.3, 0.1))
    ]
    return system(members, strength * DISCRETE_EFFECTS, horizon=300)


def draw_parts(
    prior: NormalInverseGamma, count: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    known = np.isinf(prior.shape)
    gamma = rng.gamma(np.where(known, 1.0, prior.shape), size=(count, known.size))
    noise = np.sqrt(prior.scale / np.where(known, 1.0, gamma))
    return prior.rate + np.sqrt(prior.variance_ratio) * noise * rng.standard_normal(
        noise.shape
    ), noise


def _dynamics(model: CoupledModel) -> tuple[Floats, Floats]:
    """The effects, and the levels padded with inf; no levels mean continuous interaction."""
    source = model.members.system
    levels = np.full((source.size, max(row.size for row in source.levels)), np.inf)
    for index, row in enumerate(source.levels):
        levels[index, : row.size] = row
    return source.effects, levels


@compiled
def _heun(
    signals: Floats,
    rates: Floats,
    noise_steps: Floats,
    effects: Floats,
    levels: Floats,
    step: float,
    guess: Floats,
    moved: Floats,
) -> None:
    for i in range(signals.size):
        guess[i] = signals[i]
    for stage in range(2):
        for i in range(signals.size):
            moved[i] = signals[i] + rates[i] * step + noise_steps[i]
        for j in range(signals.size):
            exposure = 0.0 if levels.shape[1] else signals[j] + guess[j]
            for k in range(levels.shape[1]):
                exposure += 1.0 * (signals[j] > levels[j, k]) + 1.0 * (guess[j] > levels[j, k])
            for i in range(signals.size):
                moved[i] += effects[i, j] * exposure * step / 2
        for i in range(signals.size if stage == 0 else 0):
            guess[i] = moved[i]


@compiled
def _crossed(rng: np.random.Generator, before: float, after: float, variance: float) -> bool:
    near = before * after < 15 * variance
    return after <= 0 or (near and rng.random() < math.exp(-2 * before * after / variance))


@compiled
def _lives(
    rng: np.random.Generator,
    start: Floats,
    limits: Floats,
    rates: Floats,
    noise: Floats,
    effects: Floats,
    levels: Floats,
    step: float,
    until: float,
    lives: Floats,
    first: Ints,
) -> None:
    noise_steps, guess, moved = np.zeros(start.size), np.zeros(start.size), np.zeros(start.size)
    for path in range(lives.size):
        signals, own, time = start.copy(), rates[path], 0.0
        while time < until and first[path] < 0:
            for i in range(start.size):
                noise_steps[i] = noise[path, i] * math.sqrt(step) * rng.standard_normal()
            _heun(signals, own, noise_steps, effects, levels, step, guess, moved)
            for i in range(start.size):
                before, after = limits[i] - signals[i], limits[i] - moved[i]
                variance = noise[path, i] ** 2 * step
                if before * after < 15 * variance and _crossed(rng, before, after, variance):
                    moment = time + step * before / (before + abs(after))
                    if moment < lives[path]:
                        lives[path], first[path] = moment, i
                signals[i] = moved[i]
            time += step


def plain_lives(
    model: CoupledModel, paths: int, step: float, until: float, only: int | None = None
) -> tuple[Floats, Ints]:
    """Lives from new, and who fails first, of a system of rising signals."""
    rng, members = np.random.default_rng(7), model.members
    limits = members.system.thresholds.copy()
    if only is not None:
        limits[np.arange(limits.size) != only] = np.inf
    lives, first = np.full(paths, np.inf), np.full(paths, -1)
    parts = draw_parts(members.prior, paths, rng)
    _lives(rng, members.initial, limits, *parts, *_dynamics(model), step, until, lives, first)
    return lives, first


@compiled
def _record(
    rng: np.random.Generator,
    rates: Floats,
    noise: Floats,
    effects: Floats,
    levels: Floats,
    step: float,
    substeps: int,
    readings: Floats,
) -> None:
    signals = readings[0].copy()
    noise_steps, guess, moved = np.zeros(rates.size), np.zeros(rates.size), np.zeros(rates.size)
    for row in range(1, readings.shape[0]):
        for _ in range(substeps):
            for i in range(rates.size):
                noise_steps[i] = noise[i] * math.sqrt(step) * rng.standard_normal()
            _heun(signals, rates, noise_steps, effects, levels, step, guess, moved)
            for i in range(rates.size):
                signals[i] = moved[i]
        for i in range(rates.size):
            readings[row, i] = signals[i]


def plain_fleet(
    document: CoupledDocument, count: int, interval: float, seed: int, substeps: int = 20
) -> list[History]:
    """Systems of rising signals, read until they fail or reach the horizon."""
    model, rng = document.family_model(), np.random.default_rng(seed)
    assert document.horizon is not None
    times = np.arange(0, document.horizon, interval, dtype=float)
    histories: list[History] = []
    for rates, noise in zip(*draw_parts(model.members.prior, count, rng), strict=True):
        readings = np.tile(model.members.initial, (times.size, 1))
        _record(rng, rates, noise, *_dynamics(model), interval / substeps, substeps, readings)
        events = Events(observation_times=times, observation_values=readings)
        histories.append(model.ended(History(f"simulated-{len(histories)}", events)))
    return histories


@compiled
def _cost_rate(
    rng: np.random.Generator,
    rules: Floats,
    rates: Floats,
    noise: Floats,
    effects: Floats,
    levels: Floats,
    step: float,
    steps: int,
    interval: int,
    lead: int,
) -> float:
    fresh, orders, limits, planned, failure = rules[0], rules[1], rules[2], rules[3], rules[4]
    size, cost = fresh.size, 0.0
    signals, own, due, part = (
        fresh.copy(),
        rates[0].copy(),
        np.full(size, -1),
        np.zeros(size, np.int64),
    )
    noise_steps, guess, moved = np.zeros(size), np.zeros(size), np.zeros(size)
    for tick in range(1, steps + 1):
        for i in range(size):
            noise_steps[i] = noise[part[i], i] * math.sqrt(step) * rng.standard_normal()
        _heun(signals, own, noise_steps, effects, levels, step, guess, moved)
        for i in range(size):
            variance = noise[part[i], i] ** 2 * step
            barrier = orders[i] if interval == 0 and due[i] < 0 else limits[i]
            before, after = barrier - signals[i], barrier - moved[i]
            hit = before * after < 15 * variance and _crossed(rng, before, after, variance)
            failed = hit and barrier == limits[i]
            read = interval > 0 and due[i] < 0 and moved[i] >= orders[i] and tick % interval == 0
            if read or (hit and not failed):
                due[i] = tick + lead
            signals[i] = moved[i]
            if failed or due[i] == tick:
                cost += failure[i] if failed else planned[i]
                part[i] = (part[i] + 1) % rates.shape[0]
                signals[i], own[i], due[i] = fresh[i], rates[part[i], i], -1
    return cost / (steps * step)


def plain_cost_rate(
    document: CoupledDocument,
    orders: Sequence[float | None],
    step: float,
    duration: float,
    seed: int = 7,
) -> float:
    """The cost of ordering each member at its level. The step divides interval and lead time."""
    model, rng, costs = document.family_model(), np.random.default_rng(seed), document.costs
    assert costs is not None
    members = model.members
    limits = members.system.thresholds
    rules = np.array(
        [
            members.initial,
            np.fmin(np.array(orders, dtype=float), limits),
            limits,
            np.nan_to_num(members.planned, nan=costs.planned),
            np.nan_to_num(members.failure, nan=costs.failure),
        ]
    )
    steps = round(duration / step)
    ticks = round(costs.inspection_interval / step), round(costs.lead_time / step)
    parts = draw_parts(members.prior, steps // 100, rng)
    return _cost_rate(rng, rules, *parts, *_dynamics(model), step, steps, *ticks)


def life_errors(model: CoupledModel, histories: Sequence[History], horizon: float) -> Floats:
    """The mean error in percent at each fraction of life, from the median residual life."""
    errors = []
    for history in histories:
        times = history.events.observation_times
        for fraction in FRACTIONS:
            age = float(times[times <= fraction * history.end][-1])
            median = model.learn(history, age).residual_life(horizon).quantile(0.5)
            errors.append(abs((age + (horizon if median is None else median)) / history.end - 1))
    return np.asarray(100 * np.reshape(errors, (-1, len(FRACTIONS))).mean(axis=0))
