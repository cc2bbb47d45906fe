"""Ellipsoids: the class C_ell of the paper's Section 2.4."""

import numpy as np
from scipy.special import gammaln
from sklearn.covariance import ledoit_wolf_shrinkage

from .._persistence import record
from .._regression.losses import Squares
from .._regression.regressor import Regression, Regressor
from .._typing import Array
from .norms import TINY, NormShape, at_radii, log_scale
from .shape import typical_size

_DETERMINED = 0.25  # an output with less than this share of its deviation left is collinear
_RESIDUAL_LIMIT = 2.5  # standardised residuals have a deviation near 0.55, so 4 or 5 of those
_INNOVATION_FLOOR = 0.01  # keeps the ellipsoid of collinear outputs from collapsing
_LONGEST_ROW = 4  # in typical residuals: longer rows are shortened, which limits their say
_ROWS_PER_OUTPUT = 10  # with fewer, the covariance is shrunk towards its diagonal


@record("ellipsoid")
class Ellipsoid(NormShape):
    """If `rotates`, theta ends with a lower-triangular L: its log diagonal, then the rest.

    The covariance is F F' for F = base @ diag(scales) @ L. Scales and L overlap on purpose:
    where only the scales vary with x, L is a constant and costs nothing to learn.
    """

    base: Array
    learn_center: bool
    rotates: bool

    @classmethod
    def fit(
        cls, residuals: Array, learn_center: bool, least_scale: Array, rotates: bool
    ) -> "Ellipsoid":
        scale = np.maximum(typical_size(residuals), least_scale)
        factor = _second_moment_factor(residuals / scale)
        if rotates:
            # Keep the outputs as the axes, which is where scales tend to be simple, except
            # those that earlier outputs all but determine.
            determined = np.diag(factor) < _DETERMINED * np.linalg.norm(factor, axis=1)
            whitening = np.where(determined[:, None], np.linalg.inv(factor), np.eye(len(scale)))
            factor = np.tril(np.linalg.inv(whitening))
        return cls(scale[:, None] * factor, learn_center, rotates)

    @property
    def n_rotated(self) -> int:
        """Return the number of rows of L."""
        return self.n_outputs if self.rotates else 0

    @property
    def diagonal(self) -> slice:
        return slice(self.centres.stop, self.centres.stop + self.n_rotated)

    def row(self, j: int) -> slice:
        """Return where theta holds the entries of row j of L that lie left of the diagonal."""
        first = self.diagonal.stop + j * (j - 1) // 2
        return slice(first, first + j)

    def start(self, y: Array) -> Array:
        if not self.rotates:
            return super().start(y)
        factor = _second_moment_factor(y)
        below = factor[np.tril_indices(self.n_outputs, -1)]
        return np.concatenate([super().start(y), np.log(np.diag(factor)), below])

    def margin(self, theta: Array, y: Array) -> Array:
        whitened = self._whiten(theta, self.standardised(theta, y))
        return 0.5 * np.log((whitened**2).sum(axis=-1).clip(min=TINY**2)) - theta[..., 0]

    def gradient(self, theta: Array, y: Array) -> Array:
        standardised = self.standardised(theta, y)
        whitened = self._whiten(theta, standardised)
        slope = whitened / (whitened**2).sum(axis=1, keepdims=True).clip(min=TINY**2)
        if not self.rotates:
            return self._chain(theta, standardised, slope)
        diagonal = np.exp(theta[:, self.diagonal])
        for j in reversed(range(self.n_outputs)):
            slope[:, j] /= diagonal[:, j]
            slope[:, :j] -= theta[:, self.row(j)] * slope[:, [j]]
        gradient = self._chain(theta, standardised, slope)
        gradient[:, self.diagonal] = -slope * whitened * diagonal
        for j in range(1, self.n_outputs):
            gradient[:, self.row(j)] = -slope[:, [j]] * whitened[:, :j]
        return gradient

    def rough_radius(self, theta: Array) -> Array:
        return super().rough_radius(theta) + theta[..., self.diagonal].sum(axis=-1) / self.n_outputs

    def fit_pilot(self, y: Array, regressor: Regressor) -> list[Regression]:
        """Fit the axes, then L row by row, as regressions of each axis on those before it."""
        axes = super().fit_pilot(y, regressor)
        diagonal = []
        below = []
        innovations: list[Array] = []
        for j in range(self.n_rotated):
            centre = axes[self.centres][j].values if self.learn_center else 0
            rest = (y[:, j] - centre) * np.exp(-axes[self.scales][j].values)
            for innovation in innovations:
                below.append(_slope(rest, innovation, regressor))
                rest = rest - below[-1].values * innovation
            diagonal.append(log_scale(rest, regressor, _INNOVATION_FLOOR))
            innovations.append(rest * np.exp(-diagonal[-1].values))
        return axes + diagonal + below

    def half_widths(self, theta: Array, offsets: Array, given: Array | None) -> Array:
        return at_radii(np.linalg.norm(self._factors(theta, given), axis=2), offsets)

    def support(self, theta: Array, offsets: Array, given: Array | None, direction: Array) -> Array:
        turned = (direction[..., None] * self._factors(theta, given)).sum(axis=1)
        return at_radii(np.linalg.norm(turned, axis=1), offsets)

    def covariances(self, theta: Array, offsets: Array, given: Array | None) -> Array:
        factors = self._factors(theta, given)
        return at_radii(factors @ factors.swapaxes(1, 2), 2 * offsets)

    def outlines(self, theta: Array, offset: float, given: Array | None, pair: list[int]) -> list:
        angle = np.linspace(0, 2 * np.pi, 200)
        axes, lengths, _ = np.linalg.svd(self._factors(theta, given)[0, pair], full_matrices=False)
        return [np.exp(offset) * np.column_stack([np.cos(angle), np.sin(angle)]) * lengths @ axes.T]

    def _factors(self, theta: Array, given: Array | None) -> Array:
        """Return F, (m, d, d) and lower triangular, at an offset of zero."""
        scales = np.exp(theta[:, self.scales])
        factors = self.base * scales[:, None, :]
        if self.rotates:
            lower = np.exp(theta[:, self.diagonal, None]) * np.eye(self.n_outputs)
            for j in range(1, self.n_outputs):
                lower[:, j, :j] = theta[:, self.row(j)]
            factors = factors @ lower
        return factors if given is None else given @ factors

    def _log_unit_volume(self) -> float:
        return self.n_outputs / 2 * np.log(np.pi) - gammaln(self.n_outputs / 2 + 1)

    def _whiten(self, theta: Array, standardised: Array) -> Array:
        if not self.rotates:
            return standardised
        whitened = np.empty_like(standardised)
        inverse = np.exp(-theta[..., self.diagonal])
        for j in range(self.n_outputs):
            explained = (theta[..., self.row(j)] * whitened[..., :j]).sum(axis=-1)
            whitened[..., j] = (standardised[..., j] - explained) * inverse[..., j]
        return whitened


def _second_moment_factor(scaled: Array) -> Array:
    """Return the Cholesky factor of the second moment of residuals of about unit size."""
    n, d = scaled.shape
    if n == 0:
        return np.eye(d)
    # Shortening rows whole keeps any collinearity.
    scaled = scaled / np.maximum(np.sqrt((scaled**2).mean(axis=1)) / _LONGEST_ROW, 1)[:, None]
    moment = scaled.T @ scaled / n
    if n < _ROWS_PER_OUTPUT * d:
        shrinkage = ledoit_wolf_shrinkage(scaled, assume_centered=True) if n > d else 1.0
        moment = (1 - shrinkage) * moment + shrinkage * np.diag(np.diag(moment))
    silent = np.diag(moment) < 1e-6
    return np.linalg.cholesky(moment + np.diag(np.where(silent, 1.0, 1e-10 * np.diag(moment))))


def _slope(response: Array, factor: Array, regressor: Regressor) -> Regression:
    """Regress one axis on another. The slope varies only if that beats four rows' worth of loss."""
    factor = factor.clip(-_RESIDUAL_LIMIT, _RESIDUAL_LIMIT)
    loss = Squares(response, factor, _RESIDUAL_LIMIT)
    constant = regressor.fit_constant(loss)
    varying = regressor.fit(loss)

    def error(fitted: Regression) -> float:
        rest = regressor.folds.out_of_fold(response - fitted.values * factor)
        return float(np.mean(rest.clip(-_RESIDUAL_LIMIT, _RESIDUAL_LIMIT) ** 2))

    return varying if error(varying) < (1 - 4 / response.shape[1]) * error(constant) else constant
