"""Intervals whose two ends are learned: the shortest, or one tail at a time.

A response has the columns y, a lower and an upper end to start from. Without initial ends, both
are the model's prediction. Bounds that differ from row to row are two more columns.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._data.sources import Source
from .._features.terms import CurveTerm
from .._persistence import record
from .._regression.losses import likelihood
from .._regression.regressor import Regression, Regressor
from .._typing import Array
from .norms import log_scale
from .shape import Shape, Sizes
from .target import TIE_SPREAD, Target
from .threshold import Threshold

_FLOOR = 1e-3  # in scales: it keeps the log of a zero finite
_CURVATURE = 2.0  # a tail's scale turns from linear to logarithmic at half the scale
# The centre is chosen among these multiples of the scale, in bins of the prediction.
_CENTRES = np.linspace(-1.5, 1.5, 31)
_ROWS_PER_BIN = 250
_MOST_BINS = 12
_PULL = 6.0  # moving it by one scale must save this many rows' worth of width


@record("shortest_interval")
class ShortestInterval(Shape):
    """theta holds the log radius over the scale, the log scale, and the centre over the scale.

    The centre is held within the bounds. At a bound, the interval is one-sided.
    """

    target: Target
    level: float

    def encode(self, response: Array) -> Array:
        """Return the target's columns, then each row's unit."""
        y = self.target.columns(response)
        if self.target.mode is not None:
            is_other = response[:, 0] != self.target.mode
            y[is_other, 3] = y[is_other, 3].clip(min=TIE_SPREAD)
        return np.column_stack([y, self.target.frame(response[:, 1:])[1]])

    def start(self, y: Array) -> Array:
        return np.zeros(3)

    def margin(self, theta: Array, y: Array) -> Array:
        return np.log(np.maximum(np.abs(self._gap(theta, y)), y[:, 3]) + _FLOOR) - theta[..., 0]

    def gradient(self, theta: Array, y: Array) -> Array:
        gap = self._gap(theta, y)
        centre = theta[:, 2] * np.exp(theta[:, 1])
        is_free = (y[:, 1] < centre) & (centre < y[:, 2])
        slope = np.sign(gap) * (np.abs(gap) > y[:, 3]) / (np.abs(gap) + _FLOOR)
        by_scale = -slope * (gap + theta[:, 2] * is_free)
        return np.column_stack([-np.ones(len(y)), by_scale, -slope * is_free])

    def rough_radius(self, theta: Array) -> Array:
        return theta[..., 0] + theta[..., 1]

    def ends(self, theta: Array, offsets: Array, initial: Array) -> list[Array]:
        """Return the lower and upper ends (m, L), before they are cut."""
        middle, unit = self.target.frame(initial)
        scale = unit * np.exp(theta[:, 1])
        centre = (middle + theta[:, 2] * scale).clip(*self.target.limits(initial))[:, None]
        radius = scale[:, None] * (np.exp(offsets) - _FLOOR).clip(min=0)
        ends = [centre - radius, centre + radius]
        if self.target.mode is None:
            return ends
        # So small a radius only tells the rows at the mode apart, and holds no other y.
        is_point = radius < TIE_SPREAD * scale[:, None]
        point = np.clip(self.target.mode, *ends)
        return [np.where(is_point, point, end) for end in ends]

    def confined(self, theta: Array, offsets: Array, source: Source) -> tuple[Array, Array]:
        furthest = (1 + self.target.reach / self.target.units(source)) * np.exp(-theta[:, 1])
        theta = theta.copy()
        theta[:, 2] = np.minimum(np.maximum(theta[:, 2], -furthest), furthest)
        return theta, np.minimum(offsets, np.log(furthest)[:, None])

    def without_ties(self, y: Array) -> Array:
        """Spread whole values over their step. Their ties would lure the ends onto them."""
        if not self.target.step or self.target.mode is not None:
            return y
        spread = self.target.step * np.random.default_rng(0).uniform(-0.5, 0.5, size=len(y))
        values = (y[:, 0] + spread / y[:, 4]).clip(y[:, 1], y[:, 2])
        return np.column_stack([values, y[:, 1:]])

    def fit_pilot(self, y: Array, regressor: Regressor) -> list[Regression]:
        """Fit the scale, then the centre, then the radius around it; or keep the middle."""
        zero = Regression.constant(0, regressor.folds)
        out_of_fold = regressor.folds.out_of_fold
        scale = log_scale(y[:, 0], regressor)
        centre = self._fit_centre(y, out_of_fold(scale.values), regressor)
        moved = np.stack([zero.values, scale.values, centre.values], axis=2)
        radius = regressor.fit_if_helpful(likelihood(self.margin(moved, y)))

        def width(outputs: list[Regression]) -> float:
            theta = np.column_stack([out_of_fold(output.values) for output in outputs])
            return self._width(theta, y, np.array([self.level]))

        return min([zero, scale, zero], [radius, scale, centre], key=width)

    @staticmethod
    def centre_and_radius(theta: Array, y: Array) -> tuple[Array, Array]:
        """Return them in each row's frame."""
        scale = np.exp(theta[:, 1])
        return (theta[:, 2] * scale).clip(y[:, 1], y[:, 2]), scale * np.exp(theta[:, 0])

    def _gap(self, theta: Array, y: Array) -> Array:
        scale = np.exp(theta[..., 1])
        return (y[:, 0] - (theta[..., 2] * scale).clip(y[:, 1], y[:, 2])) / scale

    def _width(self, theta: Array, y: Array, levels: Array) -> float:
        """Return the mean width within the bounds, once each level is fixed on these rows."""
        offsets = theta[:, 0] + np.quantile(self.margin(theta, y), levels)[:, None]
        centre = (theta[:, 2] * np.exp(theta[:, 1])).clip(y[:, 1], y[:, 2])
        radius = np.exp(offsets + theta[:, 1])
        above = np.minimum(radius, y[:, 2] - centre)
        below = np.minimum(radius, centre - y[:, 1])
        return float(np.mean(above + below))

    def _fit_centre(self, y: Array, log_scales: Array, regressor: Regressor) -> Regression:
        """Return a broken line in the prediction, through each bin's best centre."""
        features = regressor.basis.features
        encoder = regressor.basis.encoder
        column = encoder.n_numbers - len(encoder.predicted)
        place = features.matrix[:, column] if encoder.predicted else np.zeros(len(y))
        n_bins = np.clip(len(y) // _ROWS_PER_BIN, 1, _MOST_BINS)
        edges = np.unique(np.quantile(place, np.arange(1, n_bins) / n_bins))
        bins = edges.searchsorted(place)
        knots = []
        centres = []
        # Neighbouring levels steady the choice.
        levels = self.level + min(self.level, 1 - self.level) * np.linspace(-0.3, 0.3, 5)
        for rows in (bins == k for k in np.unique(bins)):
            theta = np.column_stack([np.zeros(rows.sum()), log_scales[rows], np.zeros(rows.sum())])
            widths = [self._width(np.add(theta, [0, 0, m]), y[rows], levels) for m in _CENTRES]
            costs = widths * (1 + _PULL * _CENTRES**2 / rows.sum())
            centres.append(_CENTRES[np.argmin(costs)])
            knots.append(place[rows].mean())
        if len(knots) == 1:
            return Regression.constant(centres[0], regressor.folds)
        term = CurveTerm(np.array([column]), "product", np.array(knots))
        values = Regression.constant(0, regressor.folds).values + term.expand(features) @ centres
        return Regression(values, [(term, np.array(centres))], 0.0)


@record("tail")
class Tail(Shape):
    """The upper end, or with a `sign` of -1 the lower. theta holds its place and the log scale."""

    target: Target
    sign: int

    def encode(self, response: Array) -> Array:
        y = self.target.columns(response)
        unit = self.target.frame(response[:, 1:])[1]
        initial_end = response[:, 2] if self.sign > 0 else response[:, 1]
        beyond = self.sign * (response[:, 0] - initial_end) / unit
        return np.column_stack([beyond, y[:, 0], y[:, 3]])

    def start(self, y: Array) -> Array:
        return np.zeros(2)

    def margin(self, theta: Array, y: Array) -> Array:
        return np.arcsinh(_CURVATURE * (y[:, 0] * np.exp(-theta[..., 1]) + y[:, 2])) - theta[..., 0]

    def gradient(self, theta: Array, y: Array) -> Array:
        scaled = _CURVATURE * y[:, 0] * np.exp(-theta[:, 1])
        slope = -scaled / np.hypot(1, scaled + _CURVATURE * y[:, 2])
        return np.column_stack([-np.ones(len(y)), slope])

    def rough_radius(self, theta: Array) -> Array:
        return theta[..., 0] + theta[..., 1]

    def ends(self, theta: Array, offsets: Array, initial: Array) -> list[Array]:
        """Return this end (m, L), before it is cut."""
        scale = self.target.frame(initial)[1] * np.exp(theta[:, 1]) / _CURVATURE
        start = initial[:, 1 if self.sign > 0 else 0]
        return [start[:, None] + self.sign * scale[:, None] * np.sinh(offsets)]

    def confined(self, theta: Array, offsets: Array, source: Source) -> tuple[Array, Array]:
        """Hold the scale too, which multiplies the final shift, without moving the ends."""
        furthest = np.reshape(_CURVATURE * self.target.reach / self.target.units(source), (-1, 1))
        scale = np.exp(theta[:, 1:])
        beyond = np.minimum(np.maximum(scale * np.sinh(offsets), -furthest), furthest)
        scale = np.minimum(scale, furthest / _CURVATURE)
        return np.hstack([theta[:, :1], np.log(scale)]), np.arcsinh(beyond / scale)

    def fit_pilot(self, y: Array, regressor: Regressor) -> list[Regression]:
        """Fit the scale of the errors. The correction then finds each level's quantile."""
        return [Regression.constant(0, regressor.folds), log_scale(y[:, 1], regressor)]


@record("plain_ends")
class PlainEnds(Threshold):
    """The initial ends moved by a constant, for when nothing is learned."""

    target: Target
    sign: int

    def encode(self, response: Array) -> Array:
        beyond = (response[:, 1:3] - response[:, :1]) * [1, -1]
        return beyond[:, self._sides].max(axis=1, keepdims=True)

    def ends(self, theta: Array, offsets: Array, initial: Array) -> list[Array]:
        return [initial[:, [side]] + (2 * side - 1) * offsets for side in self._sides]

    @property
    def _sides(self) -> list[int]:
        return [int(self.sign > 0)] if self.sign else [0, 1]


@dataclass(frozen=True)
class IntervalTask:
    """The shortest interval if `sign` is 0, and otherwise one tail."""

    response: Array
    bounds: Array
    level: float
    sign: int
    is_fixed = True

    def plain_shape(self, rows: Array) -> Shape:
        return PlainEnds(Target(self.bounds), self.sign)

    def prepare(self, rows: Array) -> tuple[Shape, Array, Sizes]:
        response = self.response[rows]
        # Steps narrow an interval but lengthen its misses, which equal tails keep short.
        target = Target.fit(response, self.bounds, may_step=not self.sign)
        shape = Tail(target, self.sign) if self.sign else ShortestInterval(target, self.level)
        return shape, shape.encode(response), self.sizes(shape, rows)

    def sizes(self, shape: Any, rows: Array) -> Sizes:
        """Return the widths as they are served: within the bounds, and on y's steps."""
        response = self.response[rows]
        initial = response[:, 1:]
        # A tail is sized as the whole interval, with the other end as plain as can be.
        other = initial[:, [0 if self.sign > 0 else 1]]
        share = 0.5 - self.sign * self.level / 2
        other = other + np.quantile(response[:, :1] - other, share)
        limits = shape.target.limits(initial)

        def widths(theta: Array) -> Array:
            ends = shape.ends(theta, theta[:, :1], initial)
            if self.sign:
                ends.append(other)
            low, high = np.array(shape.target.on_steps(*ends))[..., 0].clip(*limits)
            return np.abs(high - low)

        return widths
