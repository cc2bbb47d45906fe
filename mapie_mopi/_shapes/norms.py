"""Boxes and ellipsoids: balls of a norm, with a scale and perhaps a centre for each output."""

import numpy as np
from scipy.linalg import solve_triangular
from sklearn.covariance import ledoit_wolf_shrinkage

from .._persistence import record
from .._typing import Array
from .base import Shape, typical_size

_TINY = 1e-12


class NormShape(Shape):
    """theta holds the log radius, d log scales, d centres if learned, then any other part.

    `base` is a constant lower-triangular factor that the residuals are first divided by.
    """

    base: Array
    learn_center: bool

    @property
    def n_outputs(self) -> int:
        return len(self.base)

    @property
    def scales(self) -> slice:
        return slice(1, 1 + self.n_outputs)

    @property
    def centres(self) -> slice:
        return slice(self.scales.stop, self.scales.stop + self.learn_center * self.n_outputs)

    def encode(self, response: Array) -> Array:
        return solve_triangular(self.base, response.T, lower=True).T

    def start(self, y: Array) -> Array:
        return np.zeros(self.centres.stop)

    def standardised(self, theta: Array, y: Array) -> Array:
        centred = y - theta[..., self.centres] if self.learn_center else y
        return centred * np.exp(-theta[..., self.scales])

    def log_radius(self, theta: Array) -> Array:
        return theta[..., 0] + theta[..., self.scales].mean(axis=-1)

    def log_radius_gradient(self, theta: Array, rng: np.random.Generator) -> Array:
        # The log radius is linear in theta.
        return np.broadcast_to(self.log_radius(np.eye(theta.shape[1])), theta.shape)

    def units(self, theta: Array) -> Array | float:
        if not self.learn_center:
            return 1.0
        units = np.ones_like(theta)
        units[..., self.centres] = np.exp(theta[..., self.scales])
        return units

    def centre(self, theta: Array) -> Array:
        """Return the centres (n, d), as residuals."""
        if not self.learn_center:
            return np.zeros((len(theta), self.n_outputs))
        return theta[:, self.centres] @ self.base.T

    def _chain(self, theta: Array, standardised: Array, slope: Array) -> Array:
        """Return the gradient, given the margin's `slope` in the standardised residuals."""
        gradient = np.zeros_like(theta)
        gradient[:, 0] = -1
        gradient[:, self.scales] = -slope * standardised
        if self.learn_center:
            gradient[:, self.centres] = -slope * np.exp(-theta[:, self.scales])
        return gradient


@record("box")
class Box(NormShape):
    base: Array
    learn_center: bool

    @classmethod
    def fit(cls, residuals: Array, learn_center: bool, least_scale: Array) -> "Box":
        return cls(np.diag(np.maximum(typical_size(residuals), least_scale)), learn_center)

    def margin(self, theta: Array, y: Array) -> Array:
        largest = np.abs(self.standardised(theta, y)).max(axis=-1)
        return np.log(largest.clip(min=_TINY)) - theta[..., 0]

    def gradient(self, theta: Array, y: Array) -> Array:
        standardised = self.standardised(theta, y)
        rows, side = np.arange(len(y)), np.abs(standardised).argmax(axis=1)
        largest, slope = standardised[rows, side], np.zeros_like(standardised)
        slope[rows, side] = largest / (largest**2 + _TINY**2)
        return self._chain(theta, standardised, slope)

    def half_widths(self, theta: Array) -> Array:
        """Return the half-widths (n, d) at an offset of zero."""
        return np.exp(theta[:, self.scales]) * np.diag(self.base)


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
            determined = np.diag(factor) < 0.25 * np.linalg.norm(factor, axis=1)
            whitening = np.where(determined[:, None], np.linalg.inv(factor), np.eye(len(scale)))
            factor = np.tril(np.linalg.inv(whitening))
        return cls(scale[:, None] * factor, learn_center, rotates)

    @property
    def diagonal(self) -> slice:
        return slice(self.centres.stop, self.centres.stop + self.rotates * self.n_outputs)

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
        return 0.5 * np.log((whitened**2).sum(axis=-1).clip(min=_TINY**2)) - theta[..., 0]

    def gradient(self, theta: Array, y: Array) -> Array:
        standardised = self.standardised(theta, y)
        whitened = self._whiten(theta, standardised)
        slope = whitened / (whitened**2).sum(axis=1, keepdims=True).clip(min=_TINY**2)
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

    def log_radius(self, theta: Array) -> Array:
        return super().log_radius(theta) + theta[..., self.diagonal].sum(axis=-1) / self.n_outputs

    def factors(self, theta: Array) -> Array:
        """Return F, (n, d, d) and lower triangular, at an offset of zero."""
        scales = np.exp(theta[:, self.scales])
        if not self.rotates:
            return self.base * scales[:, None, :]
        lower = np.exp(theta[:, self.diagonal, None]) * np.eye(self.n_outputs)
        for j in range(1, self.n_outputs):
            lower[:, j, :j] = theta[:, self.row(j)]
        return self.base @ (scales[:, :, None] * lower)

    def _whiten(self, theta: Array, standardised: Array) -> Array:
        if not self.rotates:
            return standardised
        whitened, inverse = np.empty_like(standardised), np.exp(-theta[..., self.diagonal])
        for j in range(self.n_outputs):
            explained = (theta[..., self.row(j)] * whitened[..., :j]).sum(axis=-1)
            whitened[..., j] = (standardised[..., j] - explained) * inverse[..., j]
        return whitened


def _second_moment_factor(scaled: Array) -> Array:
    """Return the Cholesky factor of the second moment of residuals of about unit size."""
    n, d = scaled.shape
    if n == 0:
        return np.eye(d)
    # Shortening the wildest rows, whole, limits their say and keeps any collinearity.
    scaled = scaled / np.maximum(np.sqrt((scaled**2).mean(axis=1, keepdims=True)) / 4, 1)
    moment = scaled.T @ scaled / n
    if n < 10 * d:
        shrinkage = ledoit_wolf_shrinkage(scaled, assume_centered=True) if n > d else 1.0
        moment = (1 - shrinkage) * moment + shrinkage * np.diag(np.diag(moment))
    silent = np.diag(moment) < 1e-6
    return np.linalg.cholesky(moment + np.diag(np.where(silent, 1.0, 1e-10 * np.diag(moment))))


def undo_pretrained(pretrained: Array | None, residuals: Array) -> Array:
    """Divide residuals (n, d) by scales (n, d), or by lower-triangular factors (n, d, d)."""
    if pretrained is None or pretrained.ndim == 2:
        return residuals if pretrained is None else residuals / pretrained
    solution = np.empty_like(residuals)
    for j in range(residuals.shape[1]):
        known = np.einsum("nk,nk->n", pretrained[:, j, :j], solution[:, :j])
        solution[:, j] = (residuals[:, j] - known) / pretrained[:, j, j]
    return solution
