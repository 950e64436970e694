import csv
from pathlib import Path

from app.core.model import no_progress
from app.core.screening import describe
from app.families.registry import parse_model
from tests.oracles.faulty_signals import ENGINE, read

CLOCK = {"kind": "usage", "unit": "hours"}


def simulated(name):
    """The units of a file in `cases`, by name."""
    units = {}
    with (Path(__file__).parent / "cases" / name).open() as file:
        for unit, time, value in list(csv.reader(file))[1:]:
            units.setdefault(unit, []).append((float(time), float(value)))
    return {unit: read(*zip(*rows, strict=True), name=unit) for unit, rows in units.items()}


def document(family="diffusion", **fields):
    return parse_model({"family": family, "clock": CLOCK} | fields)


def engine_model(**fields):
    return parse_model(ENGINE | fields)


def fit(model, histories):
    return model.fit(list(histories), no_progress)


def median(model, history, age=None):
    posterior = model.build().learn(history, age)
    return posterior.residual_life(posterior.horizon).quantile(0.5)


def found(model, history):
    return [(each.kind, each.last) for each in model.build().learn(history).findings]


def said(model, history):
    posterior = model.build().learn(history)
    return " ".join([*posterior.warnings, *describe(posterior.findings, "{:g}".format, ["value"])])
