"""Joint prediction regions for vector targets."""

from typing import Any

import numpy as np

from .._data.arguments import require
from .._data.arrays import read_matrix, read_numbers
from .._persistence import Persistent
from .._shapes.norms import undo_pretrained
from .._shapes.shape import RegionShape
from .._typing import Array
from .._warnings import warn
from .precision import in_boxes, precision_of


class Regions(Persistent):
    """The regions of m rows at L levels, in d dimensions, as `predict_region` returns them.

    Indexing with a position, a slice or a mask gives the regions of those rows.

    Attributes
    ----------
    confidence_level : ndarray of shape (L,)
        The level along the last axis of every result.
    """

    _bounds: Array | None = None  # (m, 2, d), which cut boxes; (2, d) in format 2

    def __init__(
        self,
        shape: RegionShape,
        confidence_level: Array,
        predictions: Array,
        theta: Array,
        offsets: Array,
        pretrained: Array | None,
        bounds: Array | None = None,
    ) -> None:
        self._bounds = bounds
        self.confidence_level = confidence_level
        self._shape = shape
        self._predictions = predictions
        self._theta = theta
        self._offsets = offsets
        self._pretrained = pretrained

    def __len__(self) -> int:
        return len(self._predictions)

    def __getitem__(self, rows: Any) -> "Regions":
        try:
            index = np.atleast_1d(np.arange(len(self))[rows])
            if index.ndim > 1:
                raise IndexError("too many dimensions")
        except IndexError as error:
            raise IndexError(
                f"rows must select among {len(self)} regions ({error}). Pass a position, a slice, "
                "a list of positions or a mask."
            ) from error
        parts: list[Any] = [None if part is None else part[index] for part in self._parts()]
        return self._like(parts)

    def __repr__(self) -> str:
        return (
            f"Regions({type(self._shape).__name__.lower()}, rows={len(self)}, "
            f"outputs={self._predictions.shape[1]}, levels={self.confidence_level.tolist()})"
        )

    def contains(self, Y: Any) -> Array:
        """Tell whether each row of Y, of shape (m, d), lies in its region. Returns (m, L)."""
        given = Y
        Y = read_matrix(given, "Y")
        if Y.shape != self._predictions.shape:
            raise ValueError(
                f"Y has shape {Y.shape} but the regions have shape {self._predictions.shape}. "
                "Pass one target vector for each region."
            )
        if len(Y) == 0:
            return np.zeros(self._offsets.shape, dtype=bool)
        if self._bounds is not None:
            return in_boxes(Y, self.bounding_boxes(), precision_of(given))
        y = self._shape.encode(undo_pretrained(self._pretrained, Y - self._predictions))
        return self._shape.margin(self._theta, y)[:, None] <= self._offsets

    def log_volume(self) -> Array:
        """Return the natural log of each volume, (m, L). A custom set's is an estimate."""
        if self._bounds is not None:
            with np.errstate(divide="ignore"):
                return np.log(2 * self.half_widths).sum(axis=1)
        thetas = [np.column_stack([offset, self._theta[:, 1:]]) for offset in self._offsets.T]
        logs = np.column_stack([self._shape.log_volume(theta) for theta in thetas])
        if (given := self._pretrained) is not None:
            scales = given if given.ndim == 2 else np.einsum("mjj->mj", given)
            logs += np.log(scales).sum(axis=1, keepdims=True)
        return logs

    def volume(self) -> Array:
        """Return each volume, (m, L). With many outputs it may overflow: use `log_volume`."""
        logs = self.log_volume()
        with np.errstate(over="ignore"):
            volumes = np.exp(logs)
        if (np.isfinite(logs) & ((volumes == 0) | np.isinf(volumes))).any():
            warn(
                "Some volumes are beyond the range of a float, and are given as 0 or infinity. "
                "Use log_volume, or change the unit of y."
            )
        return volumes

    @property
    def centers(self) -> Array:
        """The centres, (m, d): the model's predictions, unless `learn_center` moved them.

        A box that `bounds` has cut is no longer centred on them: see `bounding_boxes`.
        """
        return self._predictions + self._shape.centre(self._theta, self._pretrained)

    @property
    def covariances(self) -> Array:
        """For ellipsoids, the S of {y : (y - c)' inv(S) (y - c) <= 1}, (m, d, d, L)."""
        return self._shape.covariances(*self._rows()[1:])

    @property
    def half_widths(self) -> Array:
        """Half the sides of each box, or of each ellipsoid's bounding box, (m, d, L)."""
        if self._bounds is not None:
            return np.diff(self.bounding_boxes(), axis=2)[:, :, 0] / 2
        try:
            return self._shape.half_widths(*self._rows()[1:])
        except ValueError as error:
            raise AttributeError(f"These regions have no half_widths. {error}") from None

    def bounding_boxes(self) -> Array:
        """Return the lower and upper bound of each output, (m, d, 2, L).

        Together they cover the whole vector with at least the region's probability.
        """
        centres = self.centers[:, :, None]
        half_widths = self._shape.half_widths(*self._rows()[1:])
        boxes = np.stack([centres - half_widths, centres + half_widths], axis=2)
        limits = self._limits()
        return boxes if limits is None else boxes.clip(*limits.swapaxes(0, 1)[..., None, None])

    def support(self, direction: Any) -> Array:
        """Return the largest value of `direction @ y` in each region, (m, L).

        This is the worst case of a linear cost. `direction` has shape (d,) or (m, d).
        """
        direction = read_numbers(direction, "direction")
        if direction.shape not in (self._predictions.shape, self._predictions.shape[1:]):
            raise ValueError(
                f"direction has shape {direction.shape}. Pass shape {self._predictions.shape[1:]}, "
                f"or {self._predictions.shape} for one direction per region."
            )
        if self._bounds is not None:
            low, high = np.moveaxis(self.bounding_boxes(), 2, 0)
            weights = direction[..., None]
            return (weights * np.where(weights > 0, high, np.where(weights < 0, low, 0))).sum(
                axis=1
            )
        at_centre = (direction * self.centers).sum(axis=1, keepdims=True)
        return at_centre + self._shape.support(*self._rows()[1:], direction)

    def plot(
        self, rows: Any = 0, outputs: tuple[int, int] = (0, 1), ax: Any = None, **style: Any
    ) -> Any:
        """Outline some regions, at every level, in the plane of two outputs.

        Boxes and ellipsoids are projected on the plane. A custom set is cut through its centre.

        Parameters
        ----------
        rows : int, slice or list of int, default=0
            The regions to draw.
        outputs : pair of int, default=(0, 1)
            The outputs on the horizontal and the vertical axis.
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.
        **style
            Passed to `Axes.plot`.

        Returns
        -------
        ax : matplotlib Axes
        """
        d = self._predictions.shape[1]
        pair = np.ravel(outputs).tolist()
        valid = all(isinstance(j, int) and 0 <= j < d for j in pair)
        if len(pair) != 2 or pair[0] == pair[1] or not valid:
            raise ValueError(f"outputs must be two different positions below {d}, not {outputs}.")
        chosen = self[rows]
        if np.isinf(chosen._offsets).any():
            raise ValueError("These regions are infinite and cannot be drawn. Add rows.")
        pyplot = require("matplotlib.pyplot", "plot", "Plotting")
        ax = pyplot.subplots()[1] if ax is None else ax
        for row in range(len(chosen)):
            colour: dict[str, Any] = {}
            for outline in chosen[row]._outlines(pair):
                (line,) = ax.plot(*outline.T, **(colour | style))
                colour = {} if "c" in style else {"color": line.get_color()}
                style.pop("label", None)
        ax.set(xlabel=f"output {pair[0]}", ylabel=f"output {pair[1]}")
        return ax

    def _rows(self) -> tuple[Array, Array, Array, Array | None]:
        return self._predictions, self._theta, self._offsets, self._pretrained

    def _limits(self) -> Array | None:
        if self._bounds is None:
            return None
        return np.broadcast_to(self._bounds, (len(self), *self._bounds.shape[-2:]))

    def _parts(self) -> tuple[Array | None, ...]:
        """Return all that is kept for each row."""
        return *self._rows(), self._limits()

    @staticmethod
    def _concatenate(parts: list["Regions"]) -> "Regions":
        columns = zip(*(part._parts() for part in parts))
        joined: list[Any] = [
            None if arrays[0] is None else np.concatenate(arrays) for arrays in columns
        ]
        return parts[0]._like(joined)

    def _like(self, rows: list[Any]) -> "Regions":
        return Regions(self._shape, self.confidence_level, *rows)

    def _outlines(self, pair: list[int]) -> list[Array]:
        """Return the closed curves (points, 2) of a single row's regions."""
        limits = self._limits()
        low, high = (-np.inf, np.inf) if limits is None else limits[0][:, pair]
        return [
            (self.centers[0, pair] + curve).clip(low, high)
            for offset in self._offsets[0]
            for curve in self._shape.outlines(self._theta, offset, self._pretrained, pair)
        ]
