"""Reduce a wide or sparse matrix to a few dense columns, without ever making it dense."""

from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils.extmath import randomized_svd

from .._persistence import record
from .._typing import Array

MOST_COLUMNS = 64
_N_COMPONENTS = 16
_N_SCREENED = 32
_ROUNDING = 1e-6  # a fainter component is rounding error, which standardising would blow up


@record("compression")
class Compression:
    """A linear map to the leading principal components and the columns that matter alone."""

    fill: Array
    projection: Array

    @classmethod
    def fit(cls, matrix: Any, targets: Array | None) -> "Compression":
        """Fit on a dense or sparse matrix; `targets` (n, t) picks the columns kept whole."""
        width = matrix.shape[1]
        if sparse.issparse(matrix):
            fill = np.zeros(width)
        else:
            finite = is_usable(matrix)
            fill = np.where(finite, matrix, 0).sum(axis=0) / np.maximum(finite.sum(axis=0), 1)
        if width <= MOST_COLUMNS:
            return cls(fill, np.eye(width))
        matrix = _filled(matrix, fill)
        if sparse.issparse(matrix):
            # Scaling would blow up rare words.
            scale = np.ones(width)
            squares = matrix.multiply(matrix)
        else:
            squares = matrix**2
            scale = np.sqrt(squares.mean(axis=0))
            scale[scale == 0] = 1
        # A sparse matrix is not centred, which would fill it, so one component goes to its mean.
        scaled = matrix if sparse.issparse(matrix) else matrix / scale
        _, values, basis = randomized_svd(
            scaled, _N_COMPONENTS, n_oversamples=0, n_iter=3, random_state=0
        )
        basis = basis[values >= _ROUNDING * values[0]].T

        kept = np.zeros(0, dtype=int)
        if targets is not None:
            strength = np.maximum(_association(matrix, targets), _association(squares, targets))
            # Beyond what the best of `width` noise columns would reach.
            bar = 2 * np.log(2 * width * targets.shape[1]) + 2
            n_kept = min(_N_SCREENED, (strength > bar).sum())
            kept = np.argsort(-strength, kind="stable")[:n_kept]
        picks = np.zeros((width, len(kept)))
        picks[kept, np.arange(len(kept))] = 1
        return cls(fill, np.hstack([picks, basis / scale[:, None]]))

    @classmethod
    def without(cls, columns: list[int], matrix: Any, targets: Array | None) -> "Compression":
        """Fit a map that never reads these columns of a sparse matrix."""
        if not columns:
            return cls.fit(matrix, targets)
        kept = np.ones(matrix.shape[1])
        kept[columns] = 0
        fitted = cls.fit(matrix @ sparse.diags_array(kept), targets)
        return cls(fitted.fill, fitted.projection * kept[:, None])

    def transform(self, matrix: Any) -> Array:
        # Transposed, each new column is contiguous, as the scaler and the terms read it.
        return np.asarray(self.projection.T @ _filled(matrix, self.fill).T).T


def is_usable(values: Array) -> Array:
    """Tell which numbers are neither missing nor so large that their moments would overflow."""
    return (values > -1e60) & (values < 1e60)


def most_associated(matrix: Any, targets: Array, count: int) -> list[int]:
    """Return the columns of a sparse matrix that correlate best with one of the targets."""
    strength = _association(_filled(matrix, np.zeros(0)), targets)
    return np.argsort(-strength, kind="stable")[:count].tolist()


def _filled(matrix: Any, fill: Array) -> Any:
    if sparse.issparse(matrix):
        matrix = sparse.csr_array(matrix, dtype=float, copy=True)
        matrix.data[~is_usable(matrix.data)] = 0
        return matrix
    centred = matrix - fill
    centred[~is_usable(matrix)] = 0
    return centred


def _association(matrix: Any, targets: Array) -> Array:
    """Return each column's largest squared z-score of correlation with a target."""
    n = len(targets)
    targets = targets - targets.mean(axis=0)
    targets = targets / np.maximum(np.linalg.norm(targets, axis=0), 1e-300)
    squares = matrix.multiply(matrix) if sparse.issparse(matrix) else matrix**2
    variance = np.ones(n) @ squares / n - (np.ones(n) @ matrix / n) ** 2
    strength = ((matrix.T @ targets) ** 2).max(axis=1)
    return np.divide(strength, variance, out=np.zeros(len(variance)), where=variance > 0)
