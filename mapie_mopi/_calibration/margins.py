"""How far outside their unshifted sets some rows lie. A level is a quantile of these margins."""

import numpy as np

from .._data.containers import chunks
from .._data.sources import Source
from .._learning.minimax.step import ShapeFunction
from .._shapes.shape import Shape
from .._typing import Array
from .groups import split_by
from .solutions import ClassSolution


def constant_margins(shape: Shape, start: Array, response: Array) -> Array:
    y = shape.encode(response)
    return shape.margin(np.broadcast_to(start, (len(y), len(start))), y)


def learned_margins(function: ShapeFunction, source: Source, response: Array, rows: Array) -> Array:
    """Return the margins (levels, rows) of rows that the function never saw."""
    shape, margins = function.shape, np.empty((len(function.steps), len(rows)))
    for part in chunks(len(rows), source.chunk_rows):
        theta, offsets = function.evaluate(source.take(rows[part]))
        margins[:, part] = shape.margin(theta, shape.encode(response[rows[part]])) - offsets.T
    return margins


def class_margins(
    solution: ClassSolution, source: Source, response: Array, labels: Array, rows: Array
) -> Array:
    """Return the margins (levels, n) of these rows' true labels, and NaN for the other rows."""
    margins = np.full((len(solution.levels), len(labels)), np.nan)
    for scale, own in zip(solution.scales, split_by(labels[rows], len(solution.scales))):
        margins[:, rows[own]] = scale.encode(response[rows[own]])[:, 0]
    for part in (rows[own] for own in chunks(len(rows), source.chunk_rows)):
        offsets = solution.unshifted(source.take(part))
        margins[:, part] -= offsets[np.arange(len(part)), labels[part]].T
    return margins
