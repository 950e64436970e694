"""The scale on which a signal's path is straight: the signal itself, or its Box-Cox transform.

    level = (x ** power - 1) / power,   x = (value - origin) / scale

Power 0 is the logarithm (Box and Cox, 1964, "An Analysis of Transformations"). Paris' law of crack
growth, with exponent m, is straight at power 1 - m / 2.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import boxcox, inv_boxcox

from app.core.errors import ModelError
from app.core.support.arrays import Bools, Floats

_LARGEST = 1e60
"""Of a level, so that sums of squares and their products stay far from overflow."""


@dataclass(frozen=True)
class Identity:
    @property
    def value_range(self) -> tuple[float, float]:
        return (-np.inf, np.inf)

    def __call__(self, values: ArrayLike) -> Floats:
        return np.asarray(values, dtype=float)

    def slope(self, values: ArrayLike) -> Floats:
        return np.ones_like(values, dtype=float)

    def inverse(self, levels: ArrayLike) -> Floats:
        return np.asarray(levels, dtype=float)


@dataclass(frozen=True)
class BoxCox:
    """The Box-Cox transform of `(value - origin) / scale`, turned so that it always rises.

    A negative scale serves a signal that lies below its origin.
    """

    power: float
    origin: float = 0.0
    scale: float = 1.0

    @property
    def value_range(self) -> tuple[float, float]:
        return (self.origin, np.inf) if self.scale > 0 else (-np.inf, self.origin)

    def takes(self, values: Floats) -> Bools:
        return np.abs(self._levels(values)) < _LARGEST

    def __call__(self, values: ArrayLike) -> Floats:
        levels = self._levels(values)
        refused = ~(np.abs(levels) < _LARGEST)
        if refused.any():
            side = "above" if self.scale > 0 else "below"
            raise ModelError(
                f"The transform cannot take the value {np.extract(refused, values)[0]:g}: it needs "
                f"values clearly {side} {self.origin:g}. Correct the value, or move the "
                "transform's `origin`."
            )
        return np.asarray(np.sign(self.scale) * levels)

    def slope(self, values: ArrayLike) -> Floats:
        return np.asarray(self._ratios(values) ** (self.power - 1) / abs(self.scale))

    def inverse(self, levels: ArrayLike) -> Floats:
        """The values at these levels. A level that no value has gives a finite extreme."""
        turned = np.sign(self.scale) * np.asarray(levels, dtype=float)
        low, high = boxcox(np.array([1e-12, 1e12]), self.power)
        ratios = np.clip(inv_boxcox(np.clip(turned, low, high), self.power), 1e-12, 1e12)
        return np.asarray(self.origin + self.scale * np.nan_to_num(ratios, nan=1e12))

    def _levels(self, values: ArrayLike) -> Floats:
        ratios = self._ratios(values)
        return np.asarray(boxcox(np.where(ratios > 0, ratios, np.nan), self.power))

    def _ratios(self, values: ArrayLike) -> Floats:
        return np.asarray((np.asarray(values, dtype=float) - self.origin) / self.scale)


Transform = Identity | BoxCox
