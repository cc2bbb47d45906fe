"""What each row's set costs, as a smooth function of theta.

The cost is the set's size, plus a charge for how far the row's y lies outside it. Size alone
would give up the rows that are hardest to cover, and miss them by any distance.
"""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ..._quantiles import SLACK
from ..._regression.losses import sigmoid, upper_spread
from ..._shapes.interval import ShortestInterval
from ..._shapes.shape import RegionShape, Shape, Sizes, shifted
from ..._typing import Array

# The charge for a miss, as a share of the interval score's. Without it, widths on the masked
# tables are the same, and the interval score is 6% worse.
_MISS_CHARGE = 0.2
_MISS_SMOOTHING = 0.1  # of the radius
# Sizes are tabulated at these changes of the offset, in spreads of the margins.
_CHANGES = np.linspace(-2, 2, 33)
_TABLE_SMOOTHING = 1.5  # in steps of that table: a count of labels has no slope of its own


class Cost(Protocol):
    """The rows' costs, in units of their mean size at the anchor."""

    @property
    def n_moving(self) -> int:
        """How many of the leading parameters it knows the effect of."""

    def take(self, rows: Array | slice) -> "Cost": ...
    def values(self, theta: Array) -> Array: ...
    def gradient(self, theta: Array) -> Array: ...


@dataclass(frozen=True)
class OffsetCost:
    """A `table` (n, steps) of each row's cost, at offsets from `first` on, `spacing` apart."""

    table: Array
    first: Array
    spacing: float
    n_moving = 1

    @classmethod
    def fit(
        cls,
        sizes: Sizes,
        anchor: Array,
        changes: Array,
        needed: Array | float = 0.0,
        charge: float = 0.0,
    ) -> "OffsetCost":
        """Tabulate the sizes at even `changes` of the offset, which are centred on zero.

        A set pays `charge` for each unit by which it falls short of the size that its y `needed`.
        """
        table = np.column_stack([sizes(shifted(anchor, change)) for change in changes])
        unit = float(table[:, len(changes) // 2].mean() or table.mean()) or 1.0
        table = table + charge * (np.reshape(needed, (-1, 1)) - table).clip(min=0)
        table = np.nan_to_num(table / unit, posinf=0)
        table = gaussian_filter1d(table, _TABLE_SMOOTHING, mode="nearest")
        return cls(table, anchor[:, 0] + changes[0], float(changes[1] - changes[0]))

    def take(self, rows: Array | slice) -> "OffsetCost":
        return replace(self, table=self.table[rows], first=self.first[rows])

    def values(self, theta: Array) -> Array:
        heights, rises, shares = self._pieces(theta)
        return heights + rises * shares

    def gradient(self, theta: Array) -> Array:
        return self._pieces(theta)[1][:, None] / self.spacing

    def _pieces(self, theta: Array) -> tuple[Array, Array, Array]:
        """Return the height and rise of each row's piece, and how far along it the row is."""
        places = (theta[:, 0] - self.first) / self.spacing
        pieces = places.clip(0, self.table.shape[1] - 2).astype(int)
        rows = np.arange(len(places))
        heights = self.table[rows, pieces]
        rises = self.table[rows, pieces + 1] - heights
        # Off the table, a set saves nothing by shrinking, and pays in full for growing.
        rises = np.where(places > pieces + 1, np.abs(rises), rises * (places >= 0))
        return heights, rises, places - pieces


@dataclass(frozen=True)
class IntervalCost:
    """The cost of a `ShortestInterval`, whose centre moves too. `weights` undo each row's frame."""

    y: Array
    weights: Array
    smoothing: Array
    charge: float
    n_moving = 3

    @classmethod
    def fit(cls, y: Array, anchor: Array, charge: float) -> "IntervalCost":
        centre, radius = ShortestInterval.centre_and_radius(anchor, y)
        units = y[:, 4]
        mean_width = float(np.mean(units * _widths(centre, radius, y))) or 1.0
        # A size grows at both ends, and a miss is at one.
        return cls(y, units / mean_width, _MISS_SMOOTHING * radius, 2 * charge)

    def take(self, rows: Array | slice) -> "IntervalCost":
        return IntervalCost(self.y[rows], self.weights[rows], self.smoothing[rows], self.charge)

    def values(self, theta: Array) -> Array:
        centre, radius = ShortestInterval.centre_and_radius(theta, self.y)
        beyond = (np.abs(self.y[:, 0] - centre) - radius) / self.smoothing
        distance = self.smoothing * (beyond.clip(min=0) + np.log1p(np.exp(-np.abs(beyond))))
        return self.weights * (_widths(centre, radius, self.y) + self.charge * distance)

    def gradient(self, theta: Array) -> Array:
        centre, radius = ShortestInterval.centre_and_radius(theta, self.y)
        y, lower_bound, upper_bound = self.y[:, :3].T
        grows_up = 1.0 * (centre + radius < upper_bound)
        grows_down = 1.0 * (centre - radius > lower_bound)
        charged = self.charge * sigmoid((np.abs(y - centre) - radius) / self.smoothing, 1.0)
        by_log_radius = radius * (grows_up + grows_down - charged)
        is_free = (lower_bound < centre) & (centre < upper_bound)
        by_centre = is_free * (grows_up - grows_down - charged * np.sign(y - centre))
        by_log_scale = by_log_radius + by_centre * centre
        slopes = np.column_stack([by_log_radius, by_log_scale, by_centre * np.exp(theta[:, 1])])
        return self.weights[:, None] * slopes


def cost_of(shape: Shape, y: Array, sizes: Sizes, anchor: Array, level: float) -> Cost:
    """Return the cost of sets near `anchor`, which has the level on these rows."""
    charge = _MISS_CHARGE / (1 - level)
    if isinstance(shape, ShortestInterval):
        return IntervalCost.fit(y, anchor, charge)

    def radii(theta: Array) -> Array:
        return np.exp(shape.rough_radius(theta))

    by_row = radii if isinstance(shape, RegionShape) else sizes
    margins = shape.margin(anchor, y)
    needed = by_row(shifted(anchor, margins + SLACK))
    return OffsetCost.fit(by_row, anchor, upper_spread(margins) * _CHANGES, needed, charge)


def _widths(centre: Array, radius: Array, y: Array) -> Array:
    return np.minimum(radius, y[:, 2] - centre) + np.minimum(radius, centre - y[:, 1])
