"""The smooth stand-ins for a miss, of the paper's Section 3.2."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from ..._regression.losses import sigmoid, upper_spread
from ..._typing import Array

# The automatic width is this share of the spread at 1,000 rows, and shrinks like a kernel
# density's. The normal law needs 1.7 times the logistic's scale to look like it.
_WIDTH = {"sigmoid": 0.1, "erf": 0.17}


@dataclass(frozen=True)
class Surrogate:
    """A smooth indicator that a margin is positive, and the mean `rate` that it should have."""

    kind: str
    width: float
    rate: float = 0.0

    @classmethod
    def fit(cls, kind: str, width: float | None, level: float, margins: Array) -> "Surrogate":
        if width is not None:
            return cls(kind, width, 1 - level)
        width = _WIDTH[kind] * upper_spread(margins) * (1000 / len(margins)) ** 0.2
        # Smoothing inflates the rate of misses; aim at the inflated rate, not at alpha.
        misses = cls(kind, width)(margins - np.quantile(margins, level))
        return cls(kind, width, float(misses.mean()))

    def __call__(self, margins: Array) -> Array:
        return ndtr(margins / self.width) if self.kind == "erf" else sigmoid(margins, self.width)

    def slope(self, margins: Array) -> Array:
        if self.kind == "erf":
            return np.exp(-0.5 * (margins / self.width) ** 2) / (self.width * np.sqrt(2 * np.pi))
        value = self(margins)
        return value * (1 - value) / self.width
