"""What the shapes of intervals know of y, and the frame in which they see it."""

import numpy as np

from .._data.sources import Source
from .._persistence import record
from .._typing import Array
from .shape import typical_size

INITIAL_WIDTH = "initial width"  # the name of that column among the predictions
_FAR = 1e300
_LEAST_WIDTH = 0.1  # of the typical error: added to initial ends, which may meet or cross
_HEAVY_TIE = 0.5  # a bound is an atom, and so is a value with this share of the rows
TIE_SPREAD = 0.1  # the width of an atom, in scales


@record("target")
class Target:
    """What is known of y: its `bounds`, its `atoms`, and any `step` between its values.

    If the bounds differ from row to row, they follow each row's initial ends as two more columns.
    """

    bounds: Array
    unit: float = 0.0  # added to the half widths of the initial ends
    atoms: tuple[float, ...] = ()
    step: float = 0.0
    origin: float = 0.0
    reach: float = np.inf  # the furthest that a y was from an initial end
    mode: float | None = None  # the value that most rows have, if there is one

    @classmethod
    def fit(cls, response: Array, bounds: Array, may_step: bool) -> "Target":
        y, low, high = response.T[:3]
        unit = float(typical_size(y - (low + high) / 2)) or 1.0
        values, counts = np.unique(y, return_counts=True)
        modes = values[counts >= _HEAVY_TIE * len(y)].tolist()
        is_whole = may_step and (values == values.round()).all() and np.abs(values).max() < 2**52
        step = float(np.gcd.reduce(np.diff(values).astype(np.int64))) if is_whole else 0.0
        if (high > low).any():
            unit *= _LEAST_WIDTH
        reach = float(np.abs(y[:, None] - response[:, 1:3]).max()) or np.inf
        mode = modes[0] if modes else None
        return cls(bounds, unit, tuple(modes), step, float(values[0]), reach, mode)

    def frame(self, ends: Array) -> tuple[Array, Array]:
        """Return each row's middle and unit."""
        half = np.maximum(ends[:, 1] - ends[:, 0], 0) / 2
        return (ends[:, 0] + ends[:, 1]) / 2, half + self.unit

    def limits(self, ends: Array) -> Array:
        """Return the lower and upper bounds: (2,), or (2, m) if each row has its own."""
        return ends[:, 2:].T if ends.shape[1] > 2 else self.bounds

    def units(self, source: Source) -> Array | float:
        """Return the units of `frame`, from the columns that the shape model is given."""
        widths = [column.values for column in source.predictions if column.name == INITIAL_WIDTH]
        return widths[0].clip(min=0) / 2 + self.unit if widths else self.unit

    def columns(self, response: Array) -> Array:
        """Return y and the bounds in each row's frame, and how far to push y outwards.

        Rows at an atom are spread at random, so that every group has a quantile at the level. A y
        between the steps can never be covered.
        """
        y = response[:, 0]
        middle, unit = self.frame(response[:, 1:])
        spread = TIE_SPREAD * np.random.default_rng(0).uniform(size=len(y))
        low, high = self.limits(response[:, 1:])
        push = np.where(np.isin(y, self.atoms) | (y <= low) | (y >= high), spread, 0.0)
        if self.step:
            push[(y - self.origin) % self.step != 0] = np.inf
        framed = [(value - middle) / unit for value in (y, low, high)]
        return np.column_stack([*framed, push])

    def on_steps(self, low: Array, high: Array) -> tuple[Array, Array]:
        """Move the ends inwards to the steps of y, if it has any."""
        if self.step:
            low, high = ((end - self.origin) / self.step for end in (low, high))
            # An infinite end is cut, so that it cannot cancel the other.
            nearest = np.round(np.maximum(low, -_FAR) / 2 + np.minimum(high, _FAR) / 2)
            low = np.ceil(low)
            high = np.floor(high)
            ends = np.where(low > high, nearest, [low, high])
            low, high = self.origin + self.step * ends
        return low, high
