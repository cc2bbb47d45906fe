"""What a calibration leaves behind, and how it gives the sets of new rows."""

from dataclasses import dataclass

import numpy as np

from .._function_classes.terms import Additive, LevelsTerm
from .._inputs.encoder import Encoder
from .._inputs.sources import Source
from .._persistence import record
from .._shapes.base import Shape
from .._typing import Array
from .directions import Directions, favouring_small_sets
from .guarantee import SLACK, conformal_quantile
from .pilot import Model, pilot_radius
from .solver import moved


@record("step")
class Step:
    """What one level adds to the pilot.

    The corrected pilot is pulled towards `centre` unless `keep` is 1, then moved along the
    directions, then held within the range it had on the learning rows. With Z masked, the
    directions favour sets whose log radius is below `pivot`.
    """

    correction: Additive
    centre: Array
    keep: float
    directions: Directions | None
    pivot: float | None
    coefficients: Array
    low: Array
    high: Array

    def apply(self, shape: Shape, theta: Array, source: Source, encoder: Encoder) -> Array:
        theta, moving = theta.copy(), len(self.centre)
        features = source.encoded(encoder).with_column(pilot_radius(shape, theta))
        theta[:, :1] += self.correction.predict(features)
        theta[:, :moving] = self.centre + self.keep * (theta[:, :moving] - self.centre)
        if self.directions is not None:
            design = self.directions.design(source)
            if self.pivot is not None:
                design = favouring_small_sets(design, pilot_radius(shape, theta) - self.pivot)
            theta = moved(shape, theta, design @ self.coefficients)
        theta[:, :moving] = theta[:, :moving].clip(self.low, self.high)
        return theta


@record("surface")
class Surface:
    """The learned parameters as a function of X, with one step for each distinct level.

    Thresholds have independent steps. Sets with more parameters share the first step's shape
    and differ in their offset alone, or they could not be nested.
    """

    shape: Shape
    encoder: Encoder
    pilot: Model
    steps: list[Step]

    def evaluate(self, source: Source) -> tuple[Array, Array]:
        """Return the first step's theta (n, P), and every step's offset (n, steps)."""
        pilot = self.pilot.predict(source.encoded(self.encoder))
        first = self.steps[0].apply(self.shape, pilot, source, self.encoder)
        base = first if pilot.shape[1] > 1 else pilot
        others = [step.apply(self.shape, base, source, self.encoder) for step in self.steps[1:]]
        return first, np.column_stack([theta[:, 0] for theta in [first, *others]])


@record("partition")
class Partition:
    """Visible disjoint groups, each with its own sorted margins."""

    encoder: Encoder
    term: LevelsTerm
    margins: list[Array]

    def offsets(self, source: Source, levels: Array) -> Array:
        # The last row is for the groups that were never seen: nothing is known of them.
        groups = [*self.margins, np.zeros(0)]
        table = np.array([[conformal_quantile(own, level) for level in levels] for own in groups])
        return table[self.term.index(source.encoded(self.encoder))]


@record("solution")
class Solution:
    """Sets at the fitted `levels`: a learned surface, a partition, or else a constant.

    `margins` (levels, n) are those of the rows that fixed each level, sorted. They serve the
    levels that were not fitted.
    """

    shape: Shape
    start: Array
    surface: Surface | None
    partition: Partition | None
    levels: Array
    shifts: Array
    margins: Array
    shortage: str  # why some sets are infinite, if any are

    def evaluate(self, source: Source, levels: Array) -> tuple[Array, Array]:
        """Return theta (n, P) with an offset of zero, and the offsets (n, L) at `levels`."""
        theta = np.tile(self.start, (len(source), 1))
        if self.partition is not None:
            return theta, self.partition.offsets(source, levels)
        own = np.zeros((1, len(self.levels)))
        if self.surface is not None:
            theta, own = self.surface.evaluate(source)
            theta[:, 0], own = 0, own + SLACK

        extra = np.setdiff1d(levels, self.levels)
        nearest = np.abs(extra[:, None] - self.levels).argmin(axis=1)
        shifts = [conformal_quantile(self.margins[k], level) for k, level in zip(nearest, extra)]
        # A running maximum nests the sets and only ever enlarges one. Sorting would break the
        # guarantee of the level whose set shrank.
        every = np.concatenate([self.levels, extra])
        offsets = np.hstack([own + self.shifts, own[:, nearest] + shifts])
        order = np.argsort(every)
        offsets = np.maximum.accumulate(offsets[:, order], axis=1)
        offsets = offsets[:, every[order].searchsorted(levels)]
        return theta, np.broadcast_to(offsets, (len(source), len(levels)))


@dataclass(frozen=True)
class Report:
    """What happened at one level."""

    imbalance_before: float = 0.0
    imbalance_after: float = 0.0
    size_ratio: float = 1.0
    penalty: float = np.inf
    smoothing: float = 0.0
    bandwidth: float = 0.0
    converged: bool = True
    n_iter: int = 0
    complaint: str = ""
