"""What one level adds to the pilot, in the same arithmetic at fit and at prediction."""

from functools import cached_property

import numpy as np

from ..._data.sources import Source
from ..._features.encoder import Encoder
from ..._features.terms import Additive, CurveTerm
from ..._persistence import record
from ..._shapes.shape import Shape, shifted
from ..._typing import Array
from ..pilots.pilot import Model
from .directions import Directions
from .solver import moved
from .trends import Trend

_TILT = 1.5  # log radii further than this from the pivot are favoured no more, and no less


@record("step")
class Step:
    """A change of the leading parameters, which are as many as `centre` has entries.

    The corrected pilot is pulled towards `centre` unless `pilot_share` is 1, then moved along
    the directions, then held within the range it had on the learning rows. With Z masked it
    also follows `trends`. Only fits saved in formats 1 and 2 have a `pivot`.
    """

    correction: Additive
    centre: Array
    pilot_share: float = 1.0
    directions: Directions | None = None
    pivot: float | None = None
    coefficients: Array | None = None
    low: Array | float = -np.inf
    high: Array | float = np.inf
    trends: tuple[Trend, ...] = ()

    def anchor(self, theta: Array, correction: Array) -> Array:
        """Return the point (..., n, P) that the move starts from, and is penalised against."""
        theta = shifted(theta, correction)
        moving = theta[..., : len(self.centre)]
        moving[:] = self.centre + self.pilot_share * (moving - self.centre)
        return theta

    def tilt(self, design: Array, radius: Array) -> Array:
        """Lengthen the directions where sets are small for their kind, and so cheap to grow."""
        if self.pivot is None:
            return design
        tilted = design * np.exp(-0.5 * (radius - self.pivot).clip(-_TILT, _TILT))[:, None]
        tilted[:, 0] = 1
        return tilted

    def move(self, shape: Shape, anchor: Array, change: Array | None) -> Array:
        theta = anchor if change is None else moved(shape, anchor, change)
        moving = theta[..., : len(self.centre)]
        np.minimum(np.maximum(moving, self.low, out=moving), self.high, out=moving)
        return theta

    def predict(self, shape: Shape, theta: Array, source: Source, encoder: Encoder) -> Array:
        features = source.encoded(encoder)
        if features.matrix.shape[1] in self._corrected_columns:  # format 1 adds the radius
            features = features.with_column(shape.rough_radius(theta))
        anchor = self.anchor(theta, self.correction.predict(features)[:, 0])
        if self.directions is None:
            return self.move(shape, anchor, None)
        radius = shape.rough_radius(anchor)
        change = self.tilt(self.directions.design(source), radius) @ self.coefficients
        for trend in self.trends:
            change += trend.evaluate(features, radius)
        return self.move(shape, anchor, change)

    @cached_property
    def _corrected_columns(self) -> set[int]:
        curves = [term for term in self.correction.terms if isinstance(term, CurveTerm)]
        return {int(j) for term in curves for j in term.columns}


@record("shape_function")
class ShapeFunction:
    """The paper's h: theta as a function of X, with one step for each distinct level.

    Thresholds have independent steps. Sets with more parameters share the first step's shape
    and differ in their offset alone, or they could not be nested.
    """

    shape: Shape
    encoder: Encoder
    pilot: Model
    steps: list[Step]

    def evaluate(self, source: Source) -> tuple[Array, Array]:
        """Return the first step's theta (n, P) with an offset of 0, and the offsets (n, steps)."""
        pilot = self.pilot.predict(source.encoded(self.encoder))
        first = self.steps[0].predict(self.shape, pilot, source, self.encoder)
        base = first if pilot.shape[1] > 1 else pilot
        others = [step.predict(self.shape, base, source, self.encoder) for step in self.steps[1:]]
        offsets = np.array([theta[:, 0] for theta in [first, *others]]).T
        first[:, 0] = 0
        return self.shape.confined(first, offsets, source)
