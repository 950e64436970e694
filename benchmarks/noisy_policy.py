"""The replacement level under noisy readings, against a plain simulation of the filtered rule.

python -m benchmarks.noisy_policy [words in the names of the cases to run]
"""

import sys
from collections.abc import Iterator
from functools import partial

from app.core.history import Events, History
from app.families.diffusion.document import DiffusionDocument
from benchmarks.harness import Figure, cpu_seconds, report
from tests.oracles.noisy_readings import CASES, cost_errors

_STEPS = 2e7
"""Of all the parts of one plain simulation."""


def figures(words: str = "") -> Iterator[Figure]:
    for name, case in CASES.items():
        if words not in name:
            continue
        document = DiffusionDocument.model_validate(case.document())
        assert document.costs
        posterior = document.build().learn(History("new", Events()))
        find = partial(posterior.threshold_policy, document.costs.build())
        policy, parts = find(), int(_STEPS * case.step / case.horizon)
        (level,) = policy.levels
        assert level is not None
        error, excess = cost_errors(case, level, policy.cost_rate, parts)
        detail = f"level {level:.4g} in {1000 * cpu_seconds(find, 1):.0f} ms; {parts:,} parts"
        yield Figure(f"{name}: error of the stated cost, %", 100 * error, detail, -3, 3)
        warnings = " ".join(policy.warnings)
        yield Figure(f"{name}: excess cost of the level, %", 100 * excess, warnings, at_most=2)


if __name__ == "__main__":
    report(figures(" ".join(sys.argv[1:])))
