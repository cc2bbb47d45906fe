"""What every method is given, and what it hands back."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.preprocessing import StandardScaler

Array = np.ndarray


@dataclass(frozen=True)
class Rows:
    """Features, targets and the conditioning variable. `Z=None` means Z = X."""

    X: Any
    y: Array
    Z: Array | None = None

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, index: slice | Array) -> "Rows":
        X = self.X.iloc[index] if isinstance(self.X, pd.DataFrame) else self.X[index]
        return Rows(X, self.y[index], None if self.Z is None else self.Z[index])


@dataclass(frozen=True)
class Sets:
    """Prediction sets of the first `len(covered)` test rows.

    `size` is a width, a volume or a number of labels. Intervals also keep their `bounds`.
    """

    covered: Array
    size: Array
    bounds: Array | None = None

    @classmethod
    def from_bounds(cls, bounds: Array, y: Array) -> "Sets":
        low, high = bounds.T
        y = y[: len(bounds)]
        return cls((low <= y) & (y <= high), np.maximum(high - low, 0), bounds)


@dataclass(frozen=True)
class Law:
    """The law of a simulated y given X: a mixture of location-scale components.

    `loc`, `scale` and `weight` have shape (n_rows, n_components), and `component` is the one
    each row was drawn from. With Z masked the components are the values of Z.
    """

    loc: Array
    scale: Array
    weight: Array
    component: Array
    noise: Any = stats.norm

    def _by_component(self, bounds: Array) -> Array:
        loc = self.loc[: len(bounds)]
        scale = self.scale[: len(bounds)]
        low, high = (self.noise.cdf((bounds[:, [side]] - loc) / scale) for side in (0, 1))
        return np.maximum(high - low, 0)

    def coverage(self, bounds: Array) -> Array:
        """Return the probability that each interval covers, given the row's X and Z."""
        return self._by_component(bounds)[np.arange(len(bounds)), self.component[: len(bounds)]]

    def coverage_given_x(self, bounds: Array) -> Array:
        """Return the probability that each interval covers, given the row's X alone."""
        return (self._by_component(bounds) * self.weight[: len(bounds)]).sum(axis=1)


@dataclass(frozen=True, eq=False)
class Problem:
    """One draw of a case. Methods may read `test.X`, but never `test.y`, `test.Z` or `law`.

    `score` is one of `benchmarks.scores`, around a model fitted on `train`. `basis` maps X to
    the functions of Z that can be seen at prediction time, and must span the constant.
    `groups` maps X to Z, where Z is a visible grouping. `oracle` builds the sets of the true
    distribution, where that is known. `bounds` is the range of y.
    """

    train: Rows
    calibration: Rows
    test: Rows
    score: Any
    seed: int
    level: float = 0.9
    law: Law | None = None
    basis: Callable[[Array], Array] | None = None
    groups: Callable[[Array], Array] | None = None
    oracle: Callable[[], Sets] | None = None
    bounds: tuple[float, float] | None = None

    def scores(self) -> Array:
        return self.score(self.calibration)

    def sets(self, thresholds: Array) -> Sets:
        """Return the sublevel sets of the score for the first `len(thresholds)` test rows."""
        return self.score.sets(self.test[: len(thresholds)], np.asarray(thresholds, dtype=float))

    @cached_property
    def point_predictions(self) -> Array:
        """The model's predictions of the test rows, for measures. Methods pay for their own."""
        return self.score.model.predict(self.test.X)

    @cached_property
    def encoded(self) -> tuple[Array, Array]:
        """Calibration and test X as standardised numbers, for methods that need them."""
        X = self.calibration.X
        X_test = self.test.X
        if isinstance(X, pd.DataFrame):
            X, X_test = (pd.get_dummies(part, dtype=float) for part in (X, X_test))
            X, X_test = (part.fillna(X.median()).to_numpy(dtype=float) for part in (X, X_test))
        scaler = StandardScaler().fit(X)
        return scaler.transform(X), scaler.transform(X_test)

    def finite_basis(self, X: Array) -> Array:
        """Return `basis`, or the linear functions of X where Z cannot be seen."""
        X = np.atleast_2d(X)
        return np.column_stack([np.ones(len(X)), X]) if self.basis is None else self.basis(X)

    def bandwidth(self, relative: float) -> float:
        """Scale a bandwidth with the typical distance between standardised rows."""
        return relative * float(np.sqrt(self.encoded[0].shape[1]))

    def halves(self) -> tuple[slice, slice]:
        """Calibration rows to learn from and to conformalize on, for peers that need both."""
        middle = len(self.calibration) // 2
        return slice(middle), slice(middle, None)
