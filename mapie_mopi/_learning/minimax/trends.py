"""Directions that need no estimate of Z: broken lines in the set's radius and in the prediction.

Along them the step finds where sets are cheap to grow, and which end a group is missed at.
"""

from dataclasses import dataclass

import numpy as np

from ..._features.encoder import Encoder, Features
from ..._persistence import record
from ..._typing import Array

# Seven pieces make intervals 0.5% narrower than four on the masked tables. On the 433 learning rows
# of Communities they fit noise, and cost the worst group 0.006.
_ROWS_PER_PIECE = 300
_FEWEST_PIECES = 4
_MOST_PIECES = 7
_OUTER_RANK = 0.005
# In log radii, or in deviations of the prediction. The folds' fits differ by nearly as much.
_LEAST_SPACING = 0.1


@record("trend")
class Trend:
    """A broken line in a `column` of the features, or in the log radius if that is None.

    It has `heights` (knots, outputs), and is flat beyond its outer knots.
    """

    column: int | None
    knots: Array
    heights: Array

    def evaluate(self, features: Features, radius: Array) -> Array:
        """Return the outputs (n, outputs)."""
        values = radius if self.column is None else features.matrix[:, self.column]
        outputs = np.empty((len(values), self.heights.shape[1]))
        for j in range(outputs.shape[1]):
            outputs[:, j] = np.interp(values, self.knots, self.heights[:, j])
        return outputs


@dataclass(frozen=True)
class TrendBasis:
    """Trends whose outputs are the directions, and their `design` on the learning rows."""

    trends: list[Trend]
    design: Array

    @classmethod
    def fit(cls, encoder: Encoder, features: Features, radius: Array) -> "TrendBasis":
        arguments: dict[int | None, Array] = {None: radius}
        if encoder.predicted:
            column = encoder.n_numbers - len(encoder.predicted)
            arguments[column] = features.matrix[:, column]
        trends = []
        designs = [np.empty((len(radius), 0))]
        for place, values in arguments.items():
            knots = _knots(values)
            if len(knots) < 2:
                continue
            # The straight line has a unit variance, so it is penalised less than a bend.
            line = knots / values.clip(knots[0], knots[-1]).std()
            heights = np.column_stack([line, np.eye(len(knots))])
            design = Trend(place, knots, heights).evaluate(features, radius)
            trends.append(Trend(place, knots, heights - design.mean(axis=0)))
            designs.append(design - design.mean(axis=0))
        return cls(trends, np.hstack(designs))

    def combined(self, coefficients: Array) -> tuple[Trend, ...]:
        """Return the trends whose sum is `design @ coefficients`."""
        edges = np.cumsum([trend.heights.shape[1] for trend in self.trends])
        return tuple(
            Trend(trend.column, trend.knots, trend.heights @ part)
            for trend, part in zip(self.trends, np.split(coefficients, edges[:-1]))
        )


def _knots(values: Array) -> Array:
    """Return quantiles whose ranks crowd towards the ends, where the values lie far apart."""
    n_pieces = np.clip(len(values) // _ROWS_PER_PIECE, _FEWEST_PIECES, _MOST_PIECES)
    ranks = np.sin(np.linspace(0, np.pi / 2, n_pieces + 1)) ** 2
    first, *others = np.quantile(values, ranks.clip(_OUTER_RANK, 1 - _OUTER_RANK))
    knots = [first]
    for knot in others:
        if knot - knots[-1] >= _LEAST_SPACING:
            knots.append(knot)
    return np.array(knots)
