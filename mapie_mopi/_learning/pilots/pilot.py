"""The pilot: the set's scale and shape, from which the minimax step starts.

The minimax objective sees only the rows near the boundary, and gives one equation per value of
Z, too few to identify an ellipsoid. A likelihood uses every row and identifies all of theta.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..._features.encoder import Features
from ..._features.function_class import Basis, FunctionClass
from ..._features.terms import Additive
from ..._regression.folds import Folds
from ..._regression.losses import quantile_loss
from ..._regression.regressor import Regression, Regressor, as_additive
from ..._shapes.shape import Shape
from ..._typing import Array


class Model(Protocol):
    def predict(self, features: Features) -> Array: ...


class Objective(Protocol):
    """The minimax objective, for a pilot that trains on it in batches of rows."""

    def slopes(self, rows: Array, margins: Array) -> Array: ...
    def error(self, rows: Array, margins: Array) -> float: ...


@dataclass(frozen=True)
class Pilot:
    """The constant pilot: the best set that does not depend on X."""

    regressor: Regressor

    def fit(
        self, shape: Shape, y: Array, level: float, objective: Callable[[Array], Objective]
    ) -> tuple[Model, Array]:
        """Return a model of theta, and theta (fits, n, P) on the learning rows."""
        start = shape.start(y)
        return Additive([], [], start), np.tile(start, (*self.regressor.folds.mask.shape, 1))

    def correct(self, shape: Shape, y: Array, theta: Array, level: float) -> Regression:
        """Return the change of the offset that takes it to the quantile at `level`."""
        quantile = float(np.quantile(shape.margin(theta[-1], y), level))
        return Regression.constant(quantile, self.regressor.folds)


class RegressionPilot(Pilot):
    """Each parameter is a regression. The correction serves noise that is no scale family."""

    def fit(
        self, shape: Shape, y: Array, level: float, objective: Callable[[Array], Objective]
    ) -> tuple[Model, Array]:
        outputs = shape.fit_pilot(shape.without_ties(y), self.regressor)
        return as_additive(outputs), np.stack([output.values for output in outputs], axis=2)

    def correct(self, shape: Shape, y: Array, theta: Array, level: float) -> Regression:
        margins = shape.margin(theta, shape.without_ties(y))
        return self.regressor.fit_if_helpful(quantile_loss(margins, 1 - level))


class Learner(FunctionClass):
    """A shape model with its own way to fit the pilot. A subclass supplies `_regressor`."""

    _is_span = False  # whether H is the span of the basis, which the step must not leave

    def _for(self, shape: Shape) -> "Learner":
        """Return the learner that serves this shape."""
        return self

    def _regressor(self, basis: Basis, folds: Folds) -> Regressor:
        raise NotImplementedError

    def _pilot(self, regressor: Regressor, by_likelihood: bool, seed: int) -> Pilot:
        return (RegressionPilot if by_likelihood else Pilot)(regressor)
