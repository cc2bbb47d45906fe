"""Find the columns that act together, from what a sum of curves leaves unexplained."""

import numpy as np
from scipy.special import chdtri

from ...._typing import Array

# These bound the time: the search is quadratic in the columns, and in their waves.
_MOST_COLUMNS = 48
_MOST_WAVY_COLUMNS = 12
_N_WAVES = 5
_MOST_PAIRS = 4
_FALSE_ALARMS = 0.05  # the chance that pure noise gives any pair
_INDEX_MARGIN = 2.5  # how far past noise a whole sum of columns must be
_INDEX_Z_SCORE = 1.5  # the same for one column in it


class InteractionSearch:
    """Score tests on the products of a few functions of each column."""

    def __init__(self, matrix: Array, columns: Array, predicted: Array) -> None:
        self.matrix = matrix
        self.columns = columns[:_MOST_COLUMNS]
        # A prediction may be a sum of the other columns, so it stays out of any new sum.
        self.summable = np.flatnonzero(~np.isin(self.columns, predicted))
        straight = np.tanh(matrix[:, self.columns] / 2)
        straight -= straight.mean(axis=0)
        bent = straight**2 - (straight**2).mean(axis=0)
        bent -= straight * (bent * straight).sum(axis=0) / (straight**2).sum(axis=0)
        bent[:, np.abs(bent).max(axis=0) < 1e-9] = 0
        self.straight = straight[:, self.summable]
        self.both = np.hstack([straight, bent])

        # Waves in the ranks see patches that are too small for those two functions.
        continuous = [j for j in self.columns if len(np.unique(matrix[:200, j])) > 10]
        self.continuous = np.array(continuous[:_MOST_WAVY_COLUMNS], dtype=int)
        ranks = matrix[:, self.continuous].argsort(axis=0, kind="stable").argsort(axis=0)
        angles = np.pi * ranks / len(matrix)
        self.waves = np.hstack([np.cos(k * angles) for k in range(1, _N_WAVES + 1)])

    def pairs(self, residual: Array) -> list[Array]:
        """Return the few pairs of columns that interact broadly."""
        return _strongest_pairs(self.columns, self.both, residual)

    def patchy_pairs(self, residual: Array) -> list[Array]:
        """Return the few pairs of columns that interact on a finer scale."""
        return _strongest_pairs(self.continuous, self.waves, residual)

    def index(self, fitted: Array, residual: Array) -> tuple[Array, Array] | None:
        """Return the columns and weights of a sum along which the response bends, if any."""
        if len(self.summable) < 2:
            return None
        scores = _z_scores(self.straight, residual)
        np.fill_diagonal(scores, 0)
        values, vectors = np.linalg.eigh(scores)
        top = np.abs(values).argmax()
        # A symmetric matrix of pure noise has eigenvalues up to twice the root of its size.
        kept = np.abs(values[top] * vectors[:, top]) > _INDEX_Z_SCORE
        if abs(values[top]) < 2 * len(values) ** 0.5 + _INDEX_MARGIN or kept.sum() < 2:
            return None
        columns = self.columns[self.summable[kept]]
        return columns, _refine(self.matrix[:, columns], vectors[kept, top], fitted + residual)


def _strongest_pairs(columns: Array, basis: Array, residual: Array) -> list[Array]:
    """Return the pairs that explain more than the best of all pairs would by chance."""
    width = len(columns)
    if width < 2:
        return []
    size = basis.shape[1] // width
    first, second = np.triu_indices(width, 1)
    scores = _z_scores(basis, residual).reshape(size, width, size, width)
    strength = (scores**2).sum(axis=(0, 2))[first, second]
    best = np.argsort(-strength, kind="stable")[:_MOST_PAIRS]
    best = best[strength[best] > chdtri(size**2, _FALSE_ALARMS / len(strength))]
    return [columns[[first[k], second[k]]] for k in best]


def _z_scores(basis: Array, residual: Array) -> Array:
    """Return the z-score of the residual's correlation with each product of two columns."""
    squares = basis**2
    variances = squares.T @ ((residual**2 + residual.var())[:, None] * squares) / 2
    return basis.T @ (residual[:, None] * basis) / np.sqrt(variances + 1e-300)


def _refine(rows: Array, weights: Array, response: Array) -> Array:
    """Improve a direction by Gauss-Newton steps, with a broken line as the link."""
    for _ in range(4):
        index = rows @ weights
        knots = np.quantile(index, np.linspace(0, 1, 9)[:-1])
        hinges = np.column_stack([np.ones(len(index)), (index[:, None] - knots).clip(min=0)])
        link = np.linalg.lstsq(hinges, response, rcond=1e-8)[0]
        slope = (index[:, None] > knots) @ link[1:]
        design = np.hstack([slope[:, None] * rows, hinges])
        step = np.linalg.lstsq(design, response - hinges @ link, rcond=1e-6)[0][: len(weights)]
        weights = weights + step - weights * (step @ weights) / (weights @ weights)
        weights /= np.linalg.norm(weights)
    return weights * np.sign(weights[np.abs(weights).argmax()])
