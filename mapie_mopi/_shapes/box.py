"""Boxes: the class C_box of the paper's Section 2.4."""

import numpy as np

from .._persistence import record
from .._typing import Array
from .norms import TINY, NormShape, at_radii
from .shape import typical_size


@record("box")
class Box(NormShape):
    base: Array
    learn_center: bool

    @classmethod
    def fit(cls, residuals: Array, learn_center: bool, least_scale: Array) -> "Box":
        return cls(np.diag(np.maximum(typical_size(residuals), least_scale)), learn_center)

    def margin(self, theta: Array, y: Array) -> Array:
        largest = np.abs(self.standardised(theta, y)).max(axis=-1)
        return np.log(largest.clip(min=TINY)) - theta[..., 0]

    def gradient(self, theta: Array, y: Array) -> Array:
        standardised = self.standardised(theta, y)
        rows = np.arange(len(y))
        side = np.abs(standardised).argmax(axis=1)
        largest = standardised[rows, side]
        slope = np.zeros_like(standardised)
        slope[rows, side] = largest / (largest**2 + TINY**2)
        return self._chain(theta, standardised, slope)

    def half_widths(self, theta: Array, offsets: Array, given: Array | None) -> Array:
        return at_radii(self._sides(theta, given), offsets)

    def support(self, theta: Array, offsets: Array, given: Array | None, direction: Array) -> Array:
        return at_radii((np.abs(direction) * self._sides(theta, given)).sum(axis=1), offsets)

    def outlines(self, theta: Array, offset: float, given: Array | None, pair: list[int]) -> list:
        corners = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1], [-1, -1]])
        return [np.exp(offset) * corners * self._sides(theta, given)[0, pair]]

    def _sides(self, theta: Array, given: Array | None) -> Array:
        return np.exp(theta[:, self.scales]) * np.diag(self.base) * (1 if given is None else given)

    def _log_unit_volume(self) -> float:
        return self.n_outputs * np.log(2)
