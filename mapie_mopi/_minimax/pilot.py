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
from .backfit import Regression, as_additive, intercept_only, regress
from .blocks import Block
from .curves import curve_block
from .dictionary import Dictionary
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
    radius, extra = pilot_radius(shape, theta), []
    if dictionary.automatic and np.ptp(radius[-1]) > 1e-9:
        # Rounded, so that values which differ by rounding error alone share a knot.
        features = dictionary.features.with_column(folds.held_out(radius).round(9))
        link = curve_block(features, [features.matrix.shape[1] - 1], 1.0)
        extra = [] if link is None else [link]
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
    extra: list[Block] | None = None,
) -> Regression:
    """Fit, but keep a constant unless the fit does better on the rows it never saw."""
    fitted = regress(dictionary, folds, loss, extra)
    margins = np.broadcast_to(margins, fitted.values.shape)
    before, after = folds.held_out(margins), folds.held_out(margins - fitted.values)
    spread = upper_spread(after)
    if fitted.parts and loss.least(after, spread) < loss.least(before, spread):
        return fitted
    return _constant(intercept_only(folds, loss).intercept, len(before))


def _fit_axes(
    shape: NormShape, y: Array, dictionary: Dictionary, folds: Folds, outputs: list[Regression]
) -> None:
    """Fill in `outputs`: each axis's scale and centre, then the ellipsoid's triangle."""
    axes = _Axes(dictionary, folds)
    residuals = [np.broadcast_to(column, (N_FOLDS + 1, len(y))) for column in y.T]
    scales = [axes.log_scale(residual) for residual in residuals]
    if shape.learn_center:
        for j, residual in enumerate(residuals):
            outputs[shape.centres.start + j], scales[j] = axes.centre(residual, scales[j])
            residuals[j] = residual - outputs[shape.centres.start + j].values
    if len(scales) > 1:
        # When the axes grow and shrink together, one shared scale is learned from them all.
        common = axes.log_scale(np.sqrt(np.mean(np.square(residuals), axis=0)))
        shared = [common + axes.log_scale(r * np.exp(-common.values)) for r in residuals]
        scales = min(scales, shared, key=lambda own: sum(map(axes.loss, residuals, own)))
    outputs[shape.scales] = scales

    if isinstance(shape, Ellipsoid) and shape.rotates:
        innovations: list[Array] = []
        for j, (residual, scale) in enumerate(zip(residuals, scales)):
            rest = residual * np.exp(-scale.values)
            for k, innovation in enumerate(innovations):
                slope = outputs[shape.row(j).start + k] = axes.slope(rest, innovation)
                rest = rest - slope.values * innovation
            diagonal = outputs[shape.diagonal.start + j] = axes.log_scale(rest, 0.01)
            innovations.append(rest * np.exp(-diagonal.values))


@dataclass(frozen=True)
class _Axes:
    """The regressions that make up a region. Each must help on held-out rows to be kept."""

    dictionary: Dictionary
    folds: Folds

    def log_scale(self, residual: Array, floor: float = 1e-3) -> Regression:
        logs = np.log(np.abs(residual) + floor)
        return _if_helpful(self.dictionary, self.folds, _likelihood(logs), logs)

    def loss(self, residual: Array, scale: Regression) -> float:
        """Return the held-out negative log likelihood, up to constants."""
        logs = self.folds.held_out(np.log(np.abs(residual) + 1e-3))
        likelihood = _likelihood(logs)
        margins = logs - self.folds.held_out(scale.values)
        return likelihood.least(margins, 1.0) + likelihood.alpha * float(logs.mean())

    def centre(self, residual: Array, scale: Regression) -> tuple[Regression, Regression]:
        """Return a centre and the scale around it, refitting each given the other."""
        best = _constant(0.0, residual.shape[1]), scale
        for _ in range(2):
            # A few rows with all the weight would make the backfitting diverge.
            log_scale = best[1].values.mean(axis=0)
            precision = np.exp(-log_scale.clip(min=np.median(log_scale) - 3.5))[None]
            loss = Squares(residual * precision, precision)
            centre = regress(self.dictionary, self.folds, loss, self.dictionary.centre_blocks)
            options = best, (centre, self.log_scale(residual - centre.values))
            best = min(options, key=lambda own: self.loss(residual - own[0].values, own[1]))
        return best

    def slope(self, response: Array, regressor: Array) -> Regression:
        regressor = regressor.clip(-_RESIDUAL_LIMIT, _RESIDUAL_LIMIT)
        loss = Squares(response, regressor, _RESIDUAL_LIMIT)

        def error(fitted: Regression) -> float:
            rest = self.folds.held_out(response - fitted.values * regressor)
            return float(np.mean(rest.clip(-_RESIDUAL_LIMIT, _RESIDUAL_LIMIT) ** 2))

        constant, varying = (
            intercept_only(self.folds, loss),
            regress(self.dictionary, self.folds, loss),
        )
        return (
            varying if error(varying) < (1 - 4 / response.shape[1]) * error(constant) else constant
        )
