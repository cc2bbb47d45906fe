"""What the minimax step needs to know of a shape.

A row's set is {y : margin(theta, y) <= 0}: the paper's T(h(x), y), with theta for h(x). The
first parameter is always an offset that is subtracted from the margin, so one shift of it fixes
the level of any shape. For thresholds, boxes and ellipsoids it is a log radius.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .._typing import Array


class Shape:
    """A family of sets, for `theta` (..., n, P) and encoded responses `y` (n, d)."""

    def encode(self, response: Array) -> Array:
        """Return the response without its unit, as (n, d)."""
        raise NotImplementedError

    def start(self, y: Array) -> Array:
        """Return good constant parameters (P,), up to the offset."""
        raise NotImplementedError

    def margin(self, theta: Array, y: Array) -> Array:
        raise NotImplementedError

    def gradient(self, theta: Array, y: Array) -> Array:
        """Return the derivative of the margin in theta, (n, P)."""
        raise NotImplementedError

    def log_radius(self, theta: Array) -> Array:
        """Return the log of the set's size per dimension, up to a constant."""
        raise NotImplementedError

    def log_radius_gradient(self, theta: Array, rng: np.random.Generator) -> Array:
        """Return its derivative in theta, or an estimate of it."""
        raise NotImplementedError

    def units(self, theta: Array) -> Array | float:
        """Return how far a unit step moves each parameter."""
        return 1.0

    def mean_size(self, theta: Array) -> float:
        return float(np.exp(self.log_radius(theta)).mean())


class Task(Protocol):
    """One response to calibrate, with one entry per row."""

    @property
    def response(self) -> Array: ...

    def prepare(self, rows: Array) -> tuple[Shape, Callable[[Array], float]]:
        """Return the shape fitted to these rows, and the mean size of their sets at a theta."""


@dataclass(frozen=True)
class RegionTask:
    """Residual vectors, and the function that fits a shape to some of their rows."""

    response: Array
    fit_shape: Callable[[Array], Shape]
    is_fixed: bool  # the constant shape takes nothing from the rows

    def prepare(self, rows: Array) -> tuple[Shape, Callable[[Array], float]]:
        shape = self.fit_shape(rows)
        return shape, shape.mean_size


def typical_size(values: Array) -> Array:
    """Return a robust magnitude of each column, positive even if nearly all of it is zero."""
    if len(values) == 0:
        return np.ones(values.shape[1:])
    magnitudes = np.abs(values)
    usual, high = np.quantile(magnitudes, [0.75, 0.9], axis=0)
    size = np.where(usual > 1e-9 * high, usual, np.asarray(high))
    return np.where(size > 0, size, magnitudes.mean(axis=0))
