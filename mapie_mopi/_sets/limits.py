"""Intervals with one end that matters, together with the predictions that they are sized from."""

from typing import Any, NamedTuple

import numpy as np

from .._typing import Array


class Limits(NamedTuple):
    """`bounds` (n, 2, L) whose upper end is the limit, or with a `sign` of -1 whose lower end is.

    `points` are the predictions (n,), or None if they are not known.
    """

    bounds: Any
    points: Array | None
    sign: int

    @property
    def ends(self) -> Array:
        return self.bounds[:, 1 if self.sign > 0 else 0].astype(float, copy=False)

    def distances(self) -> Array:
        """Return how far each limit lies from its prediction, (n, L)."""
        if self.points is None:
            return np.full(self.ends.shape, np.inf)
        return np.abs(self.ends - self.points[:, None])


def limit_sign(bounds: Array) -> int:
    """Return 1 if all these intervals (n, 2, L) are open below alone, -1 if above, and else 0."""
    is_open_below = np.isneginf(bounds[:, 0]).all()
    is_open_above = np.isposinf(bounds[:, 1]).all()
    return int(is_open_below) - int(is_open_above)
