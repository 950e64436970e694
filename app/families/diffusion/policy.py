"""The replacement level of a diffusion model, in the signal's own units."""

from app.core.advice.costs import Costs, ThresholdPolicy
from app.core.environment.load_path import LoadPath
from app.core.environment.outlook import Outlook
from app.core.errors import ModelError
from app.core.passage import threshold_costs
from app.core.passage.problem import Passage
from app.families.diffusion.inference.parameters import DiffusionLaw
from app.families.diffusion.prior import SignalPrior


def threshold_policy(
    prior: SignalPrior,
    new: DiffusionLaw,
    now: DiffusionLaw | None,
    outlook: Outlook,
    costs: Costs,
    horizon: float,
) -> ThresholdPolicy:
    """`new` is the part's law from new, and `now` its law at its latest reading, if it has one."""
    if new.mean_gap <= 0:
        raise ModelError(
            "The signal starts at or past the threshold, so no level can be chosen. Correct "
            "the first reading or the threshold."
        )
    problem = Passage(new, LoadPath.empty(new.load.size), outlook, time_scale=prior.time_scale)
    start = new.filtered.level
    risen = None if now is None else new.sign * (now.filtered.level - start)
    found = threshold_costs(problem, costs, horizon)
    return found.policy(lambda rises: prior.transform.inverse(start + new.sign * rises), risen)
