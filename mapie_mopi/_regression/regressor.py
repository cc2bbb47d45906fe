"""The cross-fitted regressor, which serves the pilot, its correction and the estimate of Z."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._features.function_class import Basis
from .._features.terms import Additive, Term
from .._threads import started
from .._typing import Array
from .folds import Folds
from .losses import Loss, SmoothPinball, upper_spread


@dataclass
class Regression:
    """The values of every fit, and the last fit as a sum of terms with their coefficients."""

    values: Array  # (fits, n)
    parts: list[tuple[Term, Array]]
    intercept: float

    @classmethod
    def constant(cls, value: float, folds: Folds) -> "Regression":
        return cls(np.full(folds.mask.shape, value), [], float(value))

    def __add__(self, other: "Regression") -> "Regression":
        parts = self.parts + other.parts
        return Regression(self.values + other.values, parts, self.intercept + other.intercept)

    def __rmul__(self, share: float) -> "Regression":
        parts = [(term, share * coefficients) for term, coefficients in self.parts if share]
        return Regression(share * self.values, parts, share * self.intercept)


def as_additive(outputs: list[Regression]) -> Additive:
    """Join regressions into one model, which expands each term once for all its outputs."""
    merged: dict[Term, Array] = {}
    for j, output in enumerate(outputs):
        for term, coefficients in output.parts:
            shared = merged.setdefault(term, np.zeros((len(coefficients), len(outputs))))
            shared[:, j] += coefficients
    intercepts = np.array([output.intercept for output in outputs])
    return Additive(list(merged), list(merged.values()), intercepts)


class Scoring:
    """Fisher scoring of every fit at once. It starts from the best constant."""

    def __init__(self, folds: Folds, loss: Loss) -> None:
        self.folds = folds
        self.loss = loss
        self.weights = folds.mask if loss.weights is None else folds.mask * loss.weights
        self.total = self.weights.sum(axis=1)
        self.intercept = np.broadcast_to(loss.start, self.total.shape).astype(float)
        self.values = self.intercept[:, None].repeat(folds.mask.shape[1], axis=1)
        for _ in range(3):
            self.linearise()

    def linearise(self) -> None:
        """Take the working residual (fits, n) at the current values, and refit the intercept."""
        self.gradient, curvature, self.reach = self.loss.descent(self.values, self.folds)
        self.residual = self.gradient * self.folds.mask
        self.residual *= 1 / curvature
        step = self.residual.sum(axis=1) / self.total
        self.residual -= step[:, None] * self.weights
        step = step.clip(-self.reach, self.reach)
        self.intercept += step
        self.values += step[:, None]

    def result(self, parts: list[tuple[Term, Array]]) -> Regression:
        return Regression(self.values.copy(), parts, float(self.intercept[-1]))


class Regressor:
    """Minimises losses over functions of the basis's features. A learner overrides `fit`."""

    n_jobs: int | None = None  # threads, which never change a result

    def __init__(self, basis: Basis, folds: Folds) -> None:
        self.basis = basis
        self.folds = folds

    def fit(self, loss: Loss) -> Regression:
        raise NotImplementedError

    def fit_constant(self, loss: Loss) -> Regression:
        return Scoring(self.folds, loss).result([])

    def fit_all(self, losses: Sequence[Loss]) -> list[Regression]:
        with started([partial(self.fit, loss) for loss in losses], self.n_jobs) as results:
            return [result() for result in results]

    def fit_if_helpful(self, loss: SmoothPinball) -> Regression:
        """Fit, but keep a constant unless the fit does better on the rows it never saw."""
        return self.if_helpful(loss, self.fit(loss))

    def if_helpful(self, loss: SmoothPinball, fitted: Regression) -> Regression:
        margins = np.broadcast_to(loss.response, fitted.values.shape)
        before = self.folds.out_of_fold(margins)
        after = self.folds.out_of_fold(margins - fitted.values)
        spread = upper_spread(after)
        if fitted.parts and loss.least(after, spread) < loss.least(before, spread):
            return fitted
        return Regression.constant(self.fit_constant(loss).intercept, self.folds)
