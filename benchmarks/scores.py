"""Pretrained conformity scores, and the sets that a threshold on each one gives."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import gammaln

from benchmarks.problem import Array, Rows, Sets


@dataclass(frozen=True)
class Absolute:
    """The absolute residual, whose sets are intervals."""

    model: Any

    def __call__(self, rows: Rows) -> Array:
        return np.abs(rows.y - self.model.predict(rows.X))

    def sets(self, rows: Rows, thresholds: Array) -> Sets:
        center = self.model.predict(rows.X)
        return Sets.from_bounds(np.column_stack([center - thresholds, center + thresholds]), rows.y)


def mahalanobis(residuals: Array, covariance: Array) -> Array:
    """Return each residual's norm under a covariance of shape (d, d) or (n, d, d)."""
    whitened = np.linalg.inv(np.linalg.cholesky(covariance)) @ residuals[..., None]
    return np.linalg.norm(whitened[..., 0], axis=1)


def ellipsoids(residuals: Array, covariance: Array, radius: Array | float) -> Sets:
    """Return the sets of residuals whose Mahalanobis norm is at most `radius`."""
    n_rows, d = residuals.shape
    log_ball = d / 2 * np.log(np.pi) - gammaln(d / 2 + 1)
    unit_volume = np.exp(log_ball + np.linalg.slogdet(covariance)[1] / 2)
    volume = np.broadcast_to(unit_volume * np.maximum(radius, 0) ** d, n_rows)
    return Sets(mahalanobis(residuals, covariance) <= radius, volume)


@dataclass(frozen=True)
class Ellipsoid:
    """The Mahalanobis norm of the residual, under a constant covariance or a function of X."""

    model: Any
    covariance: Array | Callable[[Array], Array]

    def _covariance(self, X: Array) -> Array:
        return self.covariance(X) if callable(self.covariance) else self.covariance

    def __call__(self, rows: Rows) -> Array:
        return mahalanobis(rows.y - self.model.predict(rows.X), self._covariance(rows.X))

    def sets(self, rows: Rows, thresholds: Array) -> Sets:
        return ellipsoids(rows.y - self.model.predict(rows.X), self._covariance(rows.X), thresholds)


@dataclass(frozen=True)
class Box:
    """The largest residual over the outputs, each in units of its `scale(X)`."""

    model: Any
    scale: Callable[[Array], Array]

    def __call__(self, rows: Rows) -> Array:
        return np.abs((rows.y - self.model.predict(rows.X)) / self.scale(rows.X)).max(axis=1)

    def sets(self, rows: Rows, thresholds: Array) -> Sets:
        sides = 2 * np.maximum(thresholds, 0)[:, None] * self.scale(rows.X)
        return Sets(self(rows) <= thresholds, sides.prod(axis=1))


@dataclass(frozen=True)
class Lac:
    """One minus the label's probability. Labels are 0 to n_classes - 1."""

    model: Any

    def by_label(self, X: Any) -> Array:
        return 1 - self.model.predict_proba(X)

    def __call__(self, rows: Rows) -> Array:
        return self.by_label(rows.X)[np.arange(len(rows)), rows.y]

    def sets(self, rows: Rows, thresholds: Array) -> Sets:
        return label_sets(self.by_label(rows.X) <= thresholds[:, None], rows.y)


class MassAbove(Lac):
    """The paper's APS score: the total probability of the labels that are more likely."""

    def by_label(self, X: Any) -> Array:
        proba = self.model.predict_proba(X)
        return (proba[:, None, :] * (proba[:, None, :] > proba[:, :, None])).sum(axis=2)


def label_sets(included: Array, y: Array) -> Sets:
    """Return the sets of a boolean table of shape (n_rows, n_classes)."""
    return Sets(included[np.arange(len(y)), y], included.sum(axis=1))
