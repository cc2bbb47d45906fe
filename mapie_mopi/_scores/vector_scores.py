"""Scores for vector targets: they name the shape of the joint region."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from .._data.arguments import check_choice, check_flag, check_integer, require
from .._data.arrays import read_numbers
from .._persistence import Persistent
from .._shapes.box import Box
from .._shapes.custom import Custom
from .._shapes.ellipsoid import Ellipsoid
from .._shapes.norms import undo_pretrained
from .._shapes.shape import RegionShape, Shape, typical_size
from .._typing import Array

MOST_OUTPUTS = 200
_LARGEST_LOG = 600  # of a volume that can still be summed
_MOST_FULL_OUTPUTS = 20
_MOST_AUTO_FULL_OUTPUTS = 8
_MOST_CUSTOM_OUTPUTS = 6


@dataclass(frozen=True)
class RegionTask:
    """Residual vectors, and the function that fits a shape to some of their rows."""

    response: Array
    plain_shape: Callable[[Array], Shape]
    is_fixed: bool
    volumes: Callable[[Any, Array, Array], Array]
    size: Callable[[Any, Array, Array], float] | None = None  # of a shape, some rows and theta

    def prepare(self, rows: Array) -> tuple[Shape, Array, Callable[[Array], float]]:
        shape = self.plain_shape(rows)
        size = shape.mean_size if self.size is None else partial(self.size, shape, rows)
        return shape, shape.encode(self.response[rows]), size

    def sizes(self, shape: Any, rows: Array) -> Callable[[Array], Array]:
        return partial(self.volumes, shape, rows)


class VectorScore(Persistent, BaseEstimator):
    """Names a shape of region. A subclass supplies `_shape`."""

    _shape_model = "auto"  # what "auto" stands for
    _is_norm = False  # whether the region for one output is the usual interval
    _takes_bounds = False

    def _check(self, n_outputs: int) -> None:
        """Refuse invalid settings, or too many outputs."""
        if n_outputs > MOST_OUTPUTS:
            raise ValueError(
                f"y has {n_outputs} outputs, and the limit is {MOST_OUTPUTS}. Reduce them first, "
                "for instance to their principal components."
            )

    def _pretrained(self, X: Any, m: int, d: int) -> Array | None:
        """Return the user's scales (m, d) or lower Cholesky factors (m, d, d), if any."""
        return None

    def _shape(self, residuals: Array, least_scale: Array) -> Shape:
        raise NotImplementedError

    def _task(self, X: Any, y: Array, y_pred: Array, bounds: Array | None) -> RegionTask:
        """Return the task. Its sizes count only what lies within the `bounds` (n, 2, d)."""
        if bounds is not None and not self._takes_bounds:
            raise ValueError(
                f"bounds would cut the regions of {type(self).__name__} out of shape. Use "
                "conformity_score='box', or leave bounds out."
            )
        self._check(y.shape[1])
        pretrained = self._pretrained(X, *y.shape)
        residuals = undo_pretrained(pretrained, y - y_pred)

        def fit_shape(rows: Array) -> Shape:
            # A constant output has residuals of zero, or of rounding error.
            size = typical_size(y[rows]) if pretrained is None else np.ones(y.shape[1])
            return self._shape(residuals[rows], 1e-12 * np.where(size > 0, size, 1))

        def cut_sides(shape: RegionShape, rows: Array, theta: Array) -> Array:
            given = None if pretrained is None else pretrained[rows]
            centres = y_pred[rows] + shape.centre(theta, given)
            half = shape.half_widths(theta, theta[:, :1], given)[..., 0]
            limits = np.asarray(bounds)[rows].swapaxes(0, 1)
            low, high = np.clip([centres - half, centres + half], *limits)
            return high - low

        def size(shape: RegionShape, rows: Array, theta: Array) -> float:
            return float((cut_sides(shape, rows, theta) ** (1 / y.shape[1])).prod(axis=1).mean())

        def volumes(shape: RegionShape, rows: Array, theta: Array) -> Array:
            """Return the volumes in units of a typical residual, which keeps them within range."""
            if bounds is not None:
                return (cut_sides(shape, rows, theta) / units).prod(axis=1)
            logs = y.shape[1] * shape.log_radius(theta)
            if pretrained is not None:
                given = pretrained[rows]
                logs += np.log(given if given.ndim == 2 else np.einsum("mjj->mj", given)).sum(
                    axis=1
                )
                logs -= np.log(units).sum()
            return np.exp(logs.clip(max=_LARGEST_LOG))

        units = typical_size(y - y_pred).clip(min=1e-300)
        is_fixed = pretrained is not None or (y.shape[1] == 1 and self._is_norm)
        return RegionTask(residuals, fit_shape, is_fixed, volumes, None if bounds is None else size)


class EllipsoidScore(VectorScore):
    """Ellipsoids whose size, aspect ratio and orientation vary with X.

    Parameters
    ----------
    learn_center : bool, default=False
        Also move the centre away from the model's prediction.
    covariance : array of shape (d, d) or callable, default=None
        A covariance of the residuals to start from, fitted on other rows. A callable maps X to
        an array of shape (m, d, d).
    covariance_type : {"auto", "full", "diagonal"}, default="auto"
        "full" lets every correlation vary with X, for up to 20 outputs. "diagonal" varies one
        scale per output and keeps the correlations constant. "auto" is "full" up to 8 outputs.
    """

    _is_norm = True

    def __init__(
        self, learn_center: bool = False, covariance: Any = None, covariance_type: str = "auto"
    ) -> None:
        self.learn_center = learn_center
        self.covariance = covariance
        self.covariance_type = covariance_type

    def _check(self, n_outputs: int) -> None:
        super()._check(n_outputs)
        check_flag(self.learn_center, "learn_center")
        check_choice(self.covariance_type, "covariance_type", ("auto", "full", "diagonal"))
        if self.covariance_type == "full" and n_outputs > _MOST_FULL_OUTPUTS:
            raise ValueError(
                f"covariance_type='full' takes at most {_MOST_FULL_OUTPUTS} outputs, and y has "
                f"{n_outputs}. Use covariance_type='diagonal'."
            )

    def _pretrained(self, X: Any, m: int, d: int) -> Array | None:
        if self.covariance is None:
            return None
        covariance = _evaluate(self.covariance, "covariance", X, (m, d, d))
        try:
            factor = np.linalg.cholesky(covariance)
            variances = np.diagonal(covariance, axis1=-2, axis2=-1)
            unit = np.sqrt(variances[..., None] * variances[..., None, :])
            if (np.abs(covariance - covariance.swapaxes(-1, -2)) > 1e-4 * unit).any():
                raise np.linalg.LinAlgError("not symmetric")
        except np.linalg.LinAlgError as error:
            raise ValueError(
                "covariance must be symmetric and positive definite in every row. Add a small "
                "multiple of the identity, or leave it out."
            ) from error
        return np.broadcast_to(factor, (m, d, d))

    def _shape(self, residuals: Array, least_scale: Array) -> Shape:
        most = {"auto": _MOST_AUTO_FULL_OUTPUTS, "full": _MOST_FULL_OUTPUTS, "diagonal": 0}
        rotates = 1 < residuals.shape[1] <= most[self.covariance_type]
        return Ellipsoid.fit(residuals, bool(self.learn_center), least_scale, rotates)


class BoxScore(VectorScore):
    """Axis-aligned boxes, each of whose sides varies with X.

    Parameters
    ----------
    learn_center : bool, default=False
        Also move the centre away from the model's prediction.
    scale : array of shape (d,) or callable, default=None
        Scales of the residuals to start from, fitted on other rows. A callable maps X to an
        array of shape (m, d).
    """

    _is_norm = True
    _takes_bounds = True

    def __init__(self, learn_center: bool = False, scale: Any = None) -> None:
        self.learn_center = learn_center
        self.scale = scale

    def _check(self, n_outputs: int) -> None:
        super()._check(n_outputs)
        check_flag(self.learn_center, "learn_center")

    def _pretrained(self, X: Any, m: int, d: int) -> Array | None:
        if self.scale is None:
            return None
        scale = _evaluate(self.scale, "scale", X, (m, d))
        if (scale <= 0).any():
            raise ValueError("scale must be positive in every row. Clip it from below.")
        return np.broadcast_to(scale, (m, d))

    def _shape(self, residuals: Array, least_scale: Array) -> Shape:
        return Box.fit(residuals, bool(self.learn_center), least_scale)


class CustomScore(VectorScore):
    """Sets {y : T(h(x), y) <= 0} for your own T, written in PyTorch. Needs the `torch` extra.

    h is learned, by a network unless the calibrator names another `shape_model`, and so is an
    offset that takes the place of the 0 and fixes the level. Up to 6 outputs.

    The guarantee needs only that T be a fixed function of its two arguments: no randomness, no
    mixing of rows, nothing fitted on the conformalization rows. Learning also needs T to be
    differentiable in h, defined for every real h, and to grow as y moves away.

    Parameters
    ----------
    T : callable
        Maps float64 tensors h of shape (n, n_params) and y of shape (n, d) to a tensor of shape
        (n,). Here y is the target minus the prediction, each output divided by its typical size.
    n_params : int
        The length of h.
    initial : array of shape (n_params,), default=None
        The h to start from. None is all zeros.
    """

    _shape_model = "mlp"

    def __init__(self, T: Callable[[Any, Any], Any], n_params: int, initial: Any = None) -> None:
        self.T = T
        self.n_params = n_params
        self.initial = initial

    def _check(self, n_outputs: int) -> None:
        require("torch", "torch", "CustomScore")
        if not callable(self.T):
            raise ValueError(f"T must be a function of two tensors, h and y, not {self.T!r}.")
        check_integer(self.n_params, "n_params", most=1000)
        if self.initial is not None and np.shape(self.initial) != (self.n_params,):
            raise ValueError(f"initial must hold n_params={self.n_params} numbers, or be None.")
        if n_outputs > _MOST_CUSTOM_OUTPUTS:
            raise ValueError(
                f"CustomScore takes at most {_MOST_CUSTOM_OUTPUTS} outputs, since its volumes are "
                f"sampled, and y has {n_outputs}. Use 'ellipsoid' or 'box'."
            )

    def _shape(self, residuals: Array, least_scale: Array) -> Shape:
        initial = np.zeros(self.n_params) if self.initial is None else self.initial
        scale = np.maximum(typical_size(residuals), least_scale)
        return Custom(self.T, read_numbers(initial, "initial").copy(), scale)


NAMED_VECTOR_SCORES = {"ellipsoid": EllipsoidScore, "box": BoxScore}


def _evaluate(value: Any, name: str, X: Any, shape: tuple[int, ...]) -> Array:
    if callable(value) and shape[0] == 0:
        return np.ones(shape)
    array = read_numbers(value(X) if callable(value) else value, name)
    if array.shape != (shape if callable(value) else shape[1:]):
        raise ValueError(
            f"{name} gave shape {array.shape}. It must be an array of shape {shape[1:]}, or a "
            f"function of X that returns shape {shape}."
        )
    return array
