"""Plain numerics: prior and history to posterior, residual life and advice.

The names here are public: they give replacement advice for a lifetime law of your own. All else
in the package is internal.
"""

from app.core.costs import Costs
from app.core.errors import ModelError
from app.core.replacement import best_delay, risk_limit
from app.core.residual_life import ResidualLife

__all__ = ["Costs", "ModelError", "ResidualLife", "best_delay", "risk_limit"]
