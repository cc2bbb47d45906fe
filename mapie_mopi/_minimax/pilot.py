"""The pilot: the set's scale and shape, fitted by likelihood.

The minimax objective sees only the rows near the boundary, and gives one equation per value of
Z, too few to identify an ellipsoid. A likelihood uses every row and identifies all of theta.
"""

from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np

from .._function_classes.terms import Additive
from .._inputs.encoder import Features
from .._shapes.base import Shape
from .._shapes.norms import Ellipsoid, NormShape
from .._typing import Array
from .backfit import Regression, as_additive, regress
from .dictionary import Dictionary, curve_block
from .folds import N_FOLDS, Folds
from .losses import SmoothPinball, Squares, upper_spread

# A Student likelihood with about 16 degrees of freedom.
_likelihood = partial(SmoothPinball, alpha=0.06, width=0.5)
_QUANTILE_WIDTH = 0.15
# Standardised residuals have a deviation near 0.55, so this caps them at 4 or 5 deviations.
_RESIDUAL_LIMIT = 2.5


class Model(Protocol):
    def predict(self, features: Features) -> Array: ...


@dataclass(frozen=True)
class Pilot:
    model: Model
    theta: Array  # (versions, n, P)


def constant_pilot(start: Array, n: int) -> Pilot:
    return Pilot(Additive([], [], start), np.tile(start, (N_FOLDS + 1, n, 1)))


def fit_pilot(shape: Shape, y: Array, dictionary: Dictionary, folds: Folds) -> Pilot:
    start = shape.start(y)
    outputs = [_constant(value, len(y)) for value in start]
    if isinstance(shape, NormShape):
        _fit_axes(shape, y, dictionary, folds, outputs)
    else:
        margins = shape.margin(np.tile(start, (len(y), 1)), y)
        outputs[0] = _if_helpful(dictionary, folds, _likelihood(margins), margins)
    return Pilot(as_additive(outputs), np.stack([output.values for output in outputs], axis=2))


def fit_correction(
    shape: Shape, y: Array, theta: Array, alpha: float, dictionary: Dictionary, folds: Folds
) -> Regression:
    """Correct the offset towards the quantile itself, where the noise is not a scale family.

    The correction reads one more column than the pilot: the pilot's own log radius.
    """
    margins = shape.margin(theta, y)
    radius = folds.held_out(pilot_radius(shape, theta))
    features = dictionary.features.with_column(radius)
    link = curve_block(features, [features.matrix.shape[1] - 1], None, 1.0)
    extra = [link] if dictionary.automatic and link is not None and np.ptp(radius[:9]) > 0 else []
    return _if_helpful(
        dictionary, folds, SmoothPinball(margins, alpha, _QUANTILE_WIDTH), margins, extra
    )


def pilot_radius(shape: Shape, theta: Array) -> Array:
    return shape.log_radius(theta) if isinstance(shape, NormShape) else theta[..., 0]


def _constant(value: float, n: int) -> Regression:
    return Regression(np.full((N_FOLDS + 1, n), value), [], float(value))


def _if_helpful(
    dictionary: Dictionary,
    folds: Folds,
    loss: SmoothPinball,
    margins: Array,
    extra: list | None = None,
) -> Regression:
    """Fit, but keep a constant unless the fit does better on the rows it never saw."""
    fitted = regress(dictionary, folds, loss, extra)
    margins = np.broadcast_to(margins, fitted.values.shape)
    before, after = folds.held_out(margins), folds.held_out(margins - fitted.values)
    spread = upper_spread(after)
    if fitted.parts and loss.least(after, spread) < loss.least(before, spread):
        return fitted
    return _constant(float(loss.start[-1]), len(before))


def _fit_axes(
    shape: NormShape, y: Array, dictionary: Dictionary, folds: Folds, outputs: list[Regression]
) -> None:
    """Fill in `outputs`: each axis's scale and centre, then the ellipsoid's triangle."""

    def log_scale(residual: Array, floor: float = 1e-3) -> Regression:
        logs = np.log(np.abs(residual) + floor)
        return _if_helpful(dictionary, folds, _likelihood(logs), logs)

    residuals = [np.broadcast_to(column, (N_FOLDS + 1, len(y))) for column in y.T]
    scales = [log_scale(residual) for residual in residuals]
    if shape.learn_center:
        for j, column in enumerate(y.T):
            for _ in range(2):
                precision = np.exp(-scales[j].values)
                loss = Squares(column * precision, precision)
                centre = regress(dictionary, folds, loss, dictionary.centre_blocks)
                residuals[j] = column - centre.values
                scales[j] = log_scale(residuals[j])
            outputs[shape.centres.start + j] = centre
    if len(scales) > 1:
        # When the axes grow and shrink together, one shared scale is learned from them all.
        common = log_scale(np.sqrt(np.mean(np.square(residuals), axis=0)))
        shared = [common + log_scale(r * np.exp(-common.values)) for r in residuals]
        scales = min(scales, shared, key=lambda option: _axes_loss(residuals, option, folds))
    outputs[shape.scales] = scales

    if isinstance(shape, Ellipsoid) and shape.rotates:
        innovations: list[Array] = []
        for j, (residual, scale) in enumerate(zip(residuals, scales)):
            rest = residual * np.exp(-scale.values)
            for k, innovation in enumerate(innovations):
                regressor = innovation.clip(-_RESIDUAL_LIMIT, _RESIDUAL_LIMIT)
                slope = regress(dictionary, folds, Squares(rest, regressor, _RESIDUAL_LIMIT))
                outputs[shape.row(j).start + k] = slope
                rest = rest - slope.values * innovation
            diagonal = outputs[shape.diagonal.start + j] = log_scale(rest, 0.01)
            innovations.append(rest * np.exp(-diagonal.values))


def _axes_loss(residuals: list[Array], scales: list[Regression], folds: Folds) -> float:
    total = 0.0
    for residual, scale in zip(residuals, scales):
        margins = folds.held_out(np.log(np.abs(residual) + 1e-3) - scale.values)
        total += _likelihood(margins).least(margins, 1.0)
    return total
