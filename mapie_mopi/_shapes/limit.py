"""A limit on one side: one tail of an interval, with the whole of alpha."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._typing import Array
from .interval import IntervalTask
from .shape import Sizes


@dataclass(frozen=True)
class LimitTask(IntervalTask):
    def sizes(self, shape: Any, rows: Array) -> Sizes:
        """Return how far each limit, cut to the bounds, lies beyond the prediction.

        At a low level plain limits lie near the prediction, and a cap on so small a size would
        forbid all learning. So they are taken to lie at least the median error beyond it.
        """
        initial = self.response[rows, 1:]
        limits = shape.target.limits(initial)
        errors = self.sign * (self.response[rows, 0] - initial[:, 0])
        head_start = max(np.median(np.abs(errors)) - np.quantile(errors, self.level), 0)

        def distances(theta: Array) -> Array:
            (end,) = shape.ends(theta, theta[:, :1], initial)
            beyond = self.sign * (end[:, 0].clip(*limits) - initial[:, 0])
            return (head_start + beyond).clip(min=0)

        return distances
