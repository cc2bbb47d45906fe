"""Sets of labels whose h(x) has an entry for each class: {k : score(x, k) <= h_k(x)}."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from .._persistence import record
from .._typing import Array
from .shape import Shape, Sizes
from .threshold import RawThreshold, fit_threshold


@record("class_thresholds")
class ClassThresholds(Shape):
    """theta holds the offset, then each class's threshold on its own scale.

    A row of y holds the true label's score on that scale, and the label's place among the classes.
    """

    scales: list[Shape]
    quantiles: Array

    def start(self, y: Array) -> Array:
        return np.append(0.0, self.quantiles)

    def margin(self, theta: Array, y: Array) -> Array:
        return y[:, 0] - theta[..., 0] - theta[..., np.arange(len(y)), 1 + y[:, 1].astype(int)]

    def gradient(self, theta: Array, y: Array) -> Array:
        gradient = np.zeros_like(theta)
        gradient[:, 0] = -1
        gradient[np.arange(len(y)), 1 + y[:, 1].astype(int)] = -1
        return gradient


@dataclass(frozen=True)
class ClassTask:
    """The scores of the true `labels`, and a function from rows to the values of all labels.

    The shape is for the `moving` classes, and starts from their quantiles at `level`.
    """

    response: Array
    labels: Array
    classes: Array
    probabilities: Array
    values_of: Callable[[Array], Array]
    moving: Array = field(default_factory=lambda: np.zeros(0, dtype=int))
    level: float = 0.5
    is_fixed = True

    def plain_shape(self, rows: Array) -> Shape:
        return RawThreshold()

    def sizes(self, shape: Shape, rows: Array) -> Sizes:
        """Return the number of labels under one threshold for all the classes."""
        values = self.values_of(rows)
        return lambda theta: (values <= shape.decode(theta[:, :1])).sum(axis=1)

    def prepare(self, rows: Array) -> tuple[Shape, Array, Callable[[Array], float]]:
        places = self.moving.searchsorted(self.labels[rows])
        values = self.values_of(rows)
        y = np.column_stack([self.response[rows], places])
        scales = []
        for j in range(len(self.moving)):
            in_class = places == j
            scale = fit_threshold(y[in_class, 0], "ranked")
            y[in_class, 0] = scale.encode(y[in_class, 0])[:, 0]
            scales.append(scale)
        quantiles = [np.quantile(y[places == j, 0], self.level) for j in range(len(scales))]
        encoded = np.hstack([scale.encode(values[:, k]) for scale, k in zip(scales, self.moving)])

        def size(theta: Array) -> float:
            return float((encoded <= theta[:, :1] + theta[:, 1:]).sum() / len(rows))

        return ClassThresholds(list(scales), np.array(quantiles)), y, size
