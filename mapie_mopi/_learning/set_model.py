"""What learning leaves: the shape of the sets, and its parameters for any x.

A model knows nothing of the promise. Its offsets become sets once `Levels` have shifted them.
"""

from dataclasses import replace

import numpy as np

from .._data.containers import chunks
from .._data.sources import Source
from .._levels.groups import split_by
from .._persistence import record
from .._quantiles import SLACK
from .._shapes.shape import Shape
from .._typing import Array
from .minimax.step import ShapeFunction

_FAR = 1e3  # stands for an infinite margin, which MAPIE would not take


class SetModel:
    """Without a `function`, it has learned nothing that depends on x."""

    function: ShapeFunction | None

    def measure(
        self, source: Source, response: Array, labels: Array | None, rows: Array
    ) -> tuple[Array, Array]:
        """Return how far outside their unshifted sets some rows lie, and those sets' log sizes.

        The margins are (levels or 1, rows). The sizes (rows,) are known up to a constant.
        """
        raise NotImplementedError

    def offsets(self, source: Source) -> Array:
        """Return the offsets (n, classes or 1, levels or 1) before any shift."""
        raise NotImplementedError

    def thresholds(self, offsets: Array) -> Array:
        """Return the thresholds on the score that some offsets (n, classes or 1, L) stand for."""
        raise NotImplementedError


@record("shape_model")
class ShapeModel(SetModel):
    """One shape, whose parameters are a function of x, or else the constant `start`."""

    shape: Shape
    start: Array
    function: ShapeFunction | None = None

    def parameters(self, source: Source) -> tuple[Array, Array]:
        """Return theta (n, P) with an offset of zero, and the offsets (n, 1, levels or 1)."""
        if self.function is None:
            return self.start[None].repeat(len(source), axis=0), np.zeros((len(source), 1, 1))
        theta, offsets = self.function.evaluate(source)
        offsets += SLACK
        return theta, offsets[:, None]

    def with_shape(self, shape: Shape) -> "ShapeModel":
        return ShapeModel(shape, self.start, self.function and replace(self.function, shape=shape))

    def constant_margins(self, response: Array) -> Array:
        y = self.shape.encode(response)
        return self.shape.margin(np.broadcast_to(self.start, (len(y), len(self.start))), y)

    def measure(
        self, source: Source, response: Array, labels: Array | None, rows: Array
    ) -> tuple[Array, Array]:
        sizes = np.zeros(len(rows))
        if self.function is None:
            return self.constant_margins(response[rows])[None], sizes
        margins = np.empty((len(self.function.steps), len(rows)))
        for part in chunks(len(rows), source.chunk_rows):
            theta, offsets = self.function.evaluate(source.take(rows[part]))
            y = self.shape.encode(response[rows[part]])
            margins[:, part] = self.shape.margin(theta, y) - offsets.T
            sizes[part] = self.shape.rough_radius(theta) + offsets[:, 0]
        return margins, sizes

    def offsets(self, source: Source) -> Array:
        return self.parameters(source)[1]

    def thresholds(self, offsets: Array) -> Array:
        return self.shape.decode(offsets)

    def label_margins(self, source: Source, values: Array) -> Array:
        """Return the labels' values (n, K) on the learned scale, less the first level's offset."""
        margins = self.shape.encode(values.ravel()).reshape(values.shape)
        if self.function is None:
            return margins
        return margins - self.function.evaluate(source)[1][:, :1]


@record("class_model")
class ClassModel(SetModel):
    """A threshold for each class, on that class's own scale.

    That is its entry of `constants`, plus its entry of the function if it is among those `moving`.
    """

    scales: list[Shape]
    constants: Array
    moving: Array
    function: ShapeFunction | None
    common: Shape  # one scale for all the classes

    def measure(
        self, source: Source, response: Array, labels: Array | None, rows: Array
    ) -> tuple[Array, Array]:
        assert labels is not None
        values = np.empty(len(rows))
        for scale, places in zip(self.scales, split_by(labels[rows], len(self.scales))):
            values[places] = scale.encode(response[rows[places]])[:, 0]
        margins = np.empty((self._n_levels, len(rows)))
        for part in chunks(len(rows), source.chunk_rows):
            offsets = self._learned_offsets(source.take(rows[part]))
            of_true_class = offsets[np.arange(len(offsets)), labels[rows[part]]]
            margins[:, part] = values[part] - of_true_class.T
        return margins, np.zeros(len(rows))

    def offsets(self, source: Source) -> Array:
        return self._learned_offsets(source) + SLACK

    def thresholds(self, offsets: Array) -> Array:
        thresholds = [scale.decode(offsets[:, k]) for k, scale in enumerate(self.scales)]
        return np.stack(thresholds, axis=1)

    def common_margins(self, values: Array, thresholds: Array) -> Array:
        """Return how far the labels' values (n, K) lie above their thresholds, on one scale."""

        def encoded(scores: Array) -> Array:
            return self.common.encode(scores.ravel()).clip(-_FAR, _FAR).reshape(values.shape)

        return encoded(values) - encoded(thresholds)

    @property
    def _n_levels(self) -> int:
        return 1 if self.function is None else len(self.function.steps)

    def _learned_offsets(self, source: Source) -> Array:
        offsets = np.tile(self.constants[:, None], (len(source), 1, self._n_levels))
        if self.function is not None:
            theta, shared = self.function.evaluate(source)
            offsets[:, self.moving] += theta[:, 1:, None] + shared[:, None]
        return offsets
