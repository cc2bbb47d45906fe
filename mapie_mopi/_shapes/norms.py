"""What boxes and ellipsoids share: balls of a norm, with a scale and perhaps a centre per axis."""

import numpy as np
from scipy.linalg import solve_triangular

from .._regression.losses import Squares, likelihood
from .._regression.regressor import Regression, Regressor
from .._typing import Array
from .shape import RegionShape

TINY = 1e-12
_FLOOR = 1e-3  # in typical residuals: it keeps the log of a zero finite
_LOG_PRECISION_RANGE = 3.5  # a few rows with all the weight would make a centre's fit diverge


class NormShape(RegionShape):
    """theta holds the log radius, d log scales, d centres if learned, then any other part.

    `base` is a constant lower-triangular factor that the residuals are first divided by.
    """

    base: Array
    learn_center: bool

    @property
    def n_outputs(self) -> int:
        return len(self.base)

    @property
    def n_centres(self) -> int:
        return self.n_outputs if self.learn_center else 0

    @property
    def scales(self) -> slice:
        return slice(1, 1 + self.n_outputs)

    @property
    def centres(self) -> slice:
        return slice(self.scales.stop, self.scales.stop + self.n_centres)

    def encode(self, response: Array) -> Array:
        return solve_triangular(self.base, response.T, lower=True).T

    def start(self, y: Array) -> Array:
        return np.zeros(self.centres.stop)

    def standardised(self, theta: Array, y: Array) -> Array:
        centred = y - theta[..., self.centres] if self.learn_center else y
        return centred * np.exp(-theta[..., self.scales])

    def rough_radius(self, theta: Array) -> Array:
        return theta[..., 0] + theta[..., self.scales].mean(axis=-1)

    def units(self, theta: Array) -> Array | float:
        if not self.learn_center:
            return 1.0
        units = np.ones_like(theta)
        units[..., self.centres] = np.exp(theta[..., self.scales])
        return units

    def centre(self, theta: Array, given: Array | None) -> Array | float:
        if not self.learn_center:
            return 0.0
        shift = theta[:, self.centres] @ self.base.T
        if given is None:
            return shift
        return given * shift if given.ndim == 2 else np.einsum("mjk,mk->mj", given, shift)

    def log_volume(self, theta: Array) -> Array:
        constant = self._log_unit_volume() + np.log(np.diag(self.base)).sum()
        return constant + self.n_outputs * self.log_radius(theta)

    def fit_pilot(self, y: Array, regressor: Regressor) -> list[Regression]:
        """Fit each axis's scale, and its centre if that is learned."""
        residuals = [column + Regression.constant(0, regressor.folds).values for column in y.T]
        scales = log_scales(residuals, regressor)
        centres = []
        for j in range(self.n_centres):
            centre, scales[j] = _centre(residuals[j], scales[j], regressor)
            residuals[j] -= centre.values
            centres.append(centre)
        if len(scales) > 1:
            scales = _shared_if_better(residuals, scales, regressor)
        return [Regression.constant(0, regressor.folds), *scales, *centres]

    def _log_unit_volume(self) -> float:
        raise NotImplementedError

    def _chain(self, theta: Array, standardised: Array, slope: Array) -> Array:
        """Return the gradient, given the margin's `slope` in the standardised residuals."""
        gradient = np.zeros_like(theta)
        gradient[:, 0] = -1
        gradient[:, self.scales] = -slope * standardised
        if self.learn_center:
            gradient[:, self.centres] = -slope * np.exp(-theta[:, self.scales])
        return gradient


def log_scale(residual: Array, regressor: Regressor, floor: float = _FLOOR) -> Regression:
    return log_scales([residual], regressor, floor)[0]


def log_scales(residuals: list[Array], regressor: Regressor, floor: float = _FLOOR) -> list:
    losses = [likelihood(np.log(np.abs(residual) + floor)) for residual in residuals]
    return list(map(regressor.if_helpful, losses, regressor.fit_all(losses)))


def _deviance(residual: Array, scale: Regression, regressor: Regressor) -> float:
    """Return the out-of-fold negative log likelihood, up to constants."""
    logs = regressor.folds.out_of_fold(np.log(np.abs(residual) + _FLOOR))
    loss = likelihood(logs)
    margins = logs - regressor.folds.out_of_fold(scale.values)
    return loss.least(margins, 1.0) + loss.alpha * float(logs.mean())


def _centre(residual: Array, scale: Regression, regressor: Regressor) -> tuple[Regression, ...]:
    """Return a centre and the scale around it, refitting each given the other."""

    def deviance(pair: tuple[Regression, Regression]) -> float:
        centre, scale = pair
        return _deviance(residual - centre.values, scale, regressor)

    centre = Regression.constant(0.0, regressor.folds)
    for _ in range(2):
        logs = scale.values.mean(axis=0)
        precision = np.exp(-logs.clip(min=np.median(logs) - _LOG_PRECISION_RANGE))[None]
        new_centre = regressor.fit(Squares(residual * precision, precision))
        new_scale = log_scale(residual - new_centre.values, regressor)
        centre, scale = min((centre, scale), (new_centre, new_scale), key=deviance)
    return centre, scale


def _shared_if_better(residuals: list[Array], scales: list, regressor: Regressor) -> list:
    """When the axes grow and shrink together, learn one shared scale from them all."""
    common = log_scale(np.sqrt(np.mean(np.square(residuals), axis=0)), regressor)
    rests = log_scales([residual * np.exp(-common.values) for residual in residuals], regressor)
    shared = [common + rest for rest in rests]

    def deviance(candidates: list[Regression]) -> float:
        pairs = zip(residuals, candidates)
        return sum(_deviance(residual, scale, regressor) for residual, scale in pairs)

    return min(scales, shared, key=deviance)


def at_radii(values: Array, log_radii: Array) -> Array:
    """Multiply values (m, ...) by radii (m, L) along a new last axis; zero times infinity is 0."""
    radii = np.exp(log_radii).reshape(len(values), *[1] * (values.ndim - 1), log_radii.shape[1])
    return values[..., None] * np.where(values[..., None] == 0, 0, radii)


def undo_pretrained(pretrained: Array | None, residuals: Array) -> Array:
    """Divide residuals (n, d) by scales (n, d), or by lower-triangular factors (n, d, d)."""
    if pretrained is None:
        return residuals
    if pretrained.ndim == 2:
        return residuals / pretrained
    solution = np.empty_like(residuals)
    for j in range(residuals.shape[1]):
        known = np.einsum("nk,nk->n", pretrained[:, j, :j], solution[:, :j])
        solution[:, j] = (residuals[:, j] - known) / pretrained[:, j, j]
    return solution
