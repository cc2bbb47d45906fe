"""The pilot's losses."""

import numpy as np

from .._typing import Array
from .folds import Folds
from .objective import Surrogate

# The spread of log |N(0, 1)|, so that Gaussian noise has a spread of 1.
_GAUSSIAN_SPREAD = 1.067


def upper_spread(margins: Array) -> float:
    """Return a robust width of the upper half of the margins, where the boundary lies."""
    middle, top = len(margins) // 2, int(0.95 * len(margins))
    ordered = np.partition(margins, [middle, top])
    return max(float(ordered[top] - ordered[middle]) / _GAUSSIAN_SPREAD, 0.05)


class SmoothPinball:
    """The quantile loss, smoothed by a sigmoid whose width follows the margins' spread.

    On log magnitudes, a width of 1/2 makes it the likelihood of a Student scale with
    1 / alpha - 1 degrees of freedom: it learns from every row, yet outliers have a bounded
    say. A narrow width targets the quantile itself, whatever the shape of the noise.
    """

    weights: Array | None = None
    least_noise, tolerance = 1e-6, 1.0

    def __init__(self, response: Array, alpha: float, width: float) -> None:
        self.response = np.ascontiguousarray(np.atleast_2d(response).T)
        self.alpha, self.width = alpha, width
        self.start = np.quantile(self.response, 1 - alpha, axis=0)
        self.reach = np.inf

    def descent(self, values: Array, folds: Folds) -> tuple[Array, Array]:
        margins = self.response - values
        spread = upper_spread(margins[:, -1])
        self.reach, width = 1.5 * spread, self.width * spread
        miss = Surrogate("sigmoid", width)(margins)
        slope = np.einsum("nv,nv->v", miss * (1 - miss), folds.mask) / folds.counts / width
        return miss - self.alpha, np.maximum(slope, 0.2 * min(self.alpha, 1 - self.alpha) / spread)

    def least(self, margins: Array, spread: float) -> float:
        """Return the mean loss of the margins at their best constant shift."""
        width = self.width * spread
        margins = margins - np.quantile(margins, 1 - self.alpha)
        for _ in range(4):
            miss = Surrogate("sigmoid", width)(margins)
            step = width * (miss.mean() - self.alpha) / (np.mean(miss * (1 - miss)) + 1e-12)
            margins = margins - np.clip(step, -2 * width, 2 * width)
        return float(np.mean(width * np.logaddexp(0, margins / width) - self.alpha * margins))


class Squares:
    """Least squares for response = value * regressor, with residuals capped at `limit`."""

    start = np.zeros(1)
    reach = np.inf

    def __init__(
        self, response: Array, regressor: Array | None = None, limit: float = np.inf
    ) -> None:
        self.response = np.ascontiguousarray(np.atleast_2d(response).T)
        self.regressor = 1.0 if regressor is None else np.ascontiguousarray(regressor.T)
        self.weights = None if regressor is None else (regressor**2).mean(axis=0) + 1e-12
        self.limit = limit
        self.least_noise, self.tolerance = 1e-6, 1.0
        if regressor is None:
            # A plain regression serves as a proxy, which gives a direction and may be rough.
            self.least_noise += 0.1 * float(response.std())
            self.tolerance += 0.003 * response.size

    def descent(self, values: Array, folds: Folds) -> tuple[Array, Array]:
        residual = (self.response - values * self.regressor).clip(-self.limit, self.limit)
        return self.regressor * residual, np.ones(1)
