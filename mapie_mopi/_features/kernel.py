"""The Gaussian kernel: the F of the paper's Lemma 3.2, and the H of its Appendix D."""

from functools import cached_property
from typing import Any

import numpy as np

from .._data.arguments import check_integer, check_number
from .._data.containers import CACHED_CELLS, chunks
from .._persistence import record
from .._typing import Array
from .encoder import Features
from .function_class import Basis, FunctionClass
from .linear import Linear
from .terms import Plan, Term

MOST_LANDMARKS = 2000  # their kernel matrix is diagonalised
# Bandwidths, as shares of the typical distance between rows. Tuning chooses among those of H.
_F_BANDWIDTHS = (0.5,)
_H_BANDWIDTHS = (0.5, 1.0, 0.25)
_DAMPING_ROWS = 100  # the automatic gamma is this over n, so rough functions count as rows come
_ROWS_PER_LANDMARK = 16  # more only cost time


class GaussianKernel(FunctionClass):
    """Smooth functions: the space of a Gaussian kernel on the standardised columns.

    Parameters
    ----------
    columns : names, positions or callable, default=None
        The part of the input to read. A callable maps the input to one or more columns.
    bandwidth : float or "auto", default="auto"
        The b of exp(-distance**2 / (2 * b**2)), in standard deviations. "auto" follows the
        spread of the rows, and is tuned when the class is the `shape_model`.
    n_landmarks : int, default=64
        Rank of the approximation that replaces the n by n kernel matrix. At most 2,000.
    damping : float, default=1e-3
        The paper's gamma, used when the class is the `conditioning`: the larger it is, the
        less the rough functions of Z count.
    """

    def __init__(
        self,
        columns: Any = None,
        bandwidth: float | str = "auto",
        n_landmarks: int = 64,
        damping: float = 1e-3,
    ) -> None:
        self.columns = columns
        self.bandwidth = bandwidth
        self.n_landmarks = n_landmarks
        self.damping = damping

    def _check(self) -> None:
        super()._check()
        check_number(self.bandwidth, "bandwidth", also=("auto",))
        check_integer(self.n_landmarks, "n_landmarks", most=MOST_LANDMARKS)
        check_number(self.damping, "damping")

    def _span_f(self, basis: Basis) -> None:
        basis.damped += self._terms(basis.features, basis.columns, _F_BANDWIDTHS)

    def _span_h(self, basis: Basis) -> None:
        basis.damped = self._terms(basis.features, basis.columns, _H_BANDWIDTHS)
        basis.alternatives = bool(basis.damped)

    def _terms(self, features: Features, columns: Array, shares: Any) -> list[tuple[Any, float]]:
        if self.bandwidth == "auto":
            terms = KernelTerm.fit(features, columns, self.n_landmarks, shares)
        else:
            terms = KernelTerm.fit(features, columns, self.n_landmarks, [1], float(self.bandwidth))
        return [(term, self.damping) for term in terms]


class AutomaticConditioning(Linear):
    """Groups for labels and few integers; a kernel and an undamped line for other numbers."""

    _grouping = "few"

    def _span_f(self, basis: Basis) -> None:
        kernel = GaussianKernel(damping=_DAMPING_ROWS / len(basis.features))
        basis.damped += kernel._terms(basis.features, basis.numbers, _F_BANDWIDTHS)
        super()._span_f(basis)


@record("kernel")
class KernelTerm(Term):
    """Nystroem features of a Gaussian kernel: their inner products approximate it."""

    columns: Array
    landmarks: Array
    bandwidth: float
    mixing: Array

    @classmethod
    def fit(
        cls, features: Features, columns: Array, n_landmarks: int, shares: Any, unit: float = 0.0
    ) -> list["KernelTerm"]:
        """Return a term for each bandwidth, given in `unit` or in the rows' typical distance."""
        if len(columns) == 0:
            return []
        rows = features.matrix[:, columns]
        terms = []
        landmarks = _landmarks(rows, n_landmarks)
        distances = _squared_distances(landmarks, landmarks)
        unit = unit or float(np.sqrt(2 * rows.var(axis=0).sum())) or 1.0
        for bandwidth in (share * unit for share in shares):
            values, vectors = np.linalg.eigh(np.exp(-0.5 * distances / bandwidth**2))
            kept = values > 1e-8 * values[-1]
            terms.append(cls(columns, landmarks, bandwidth, vectors[:, kept] / values[kept] ** 0.5))
        return terms

    def expand(self, features: Features) -> Array:
        return self._mixed(self.mixing, features)

    def plan(self, coefficients: Array) -> Plan:
        weights = self.mixing @ coefficients
        return lambda features: self._mixed(weights, features).T

    def _mixed(self, weights: Array, features: Features) -> Array:
        rows = features.matrix[:, self.columns]
        # With these two columns, one product gives -distance**2 / (2 * bandwidth**2).
        rows = np.column_stack([rows, np.vecdot(rows, rows), np.ones(len(rows))])
        result = np.empty((len(rows), weights.shape[1]))
        for part in chunks(len(rows), CACHED_CELLS // len(weights) + 1):
            exponents = rows[part] @ self._exponents
            np.matmul(np.exp(exponents, out=exponents), weights, out=result[part])
        return result

    @cached_property
    def _exponents(self) -> Array:
        landmarks = self.landmarks
        rows = [-2 * landmarks.T, np.ones(len(landmarks)), np.vecdot(landmarks, landmarks)]
        return np.vstack(rows) / (-2 * self.bandwidth**2)


def _squared_distances(rows: Array, landmarks: Array) -> Array:
    distances = rows @ (-2 * landmarks.T)
    distances += np.einsum("ij,ij->i", rows, rows)[:, None]
    distances += np.einsum("ij,ij->i", landmarks, landmarks)
    return distances


def _landmarks(rows: Array, count: int) -> Array:
    """Return the centres of `count` clusters; the rows are already in random order."""
    rows = rows[: _ROWS_PER_LANDMARK * count]
    # Start from rows far apart, which reaches the thin parts of the data too.
    chosen = [0]
    nearest = np.full(len(rows), np.inf)
    norms = np.einsum("ij,ij->i", rows, rows)
    while len(chosen) < count:
        last = chosen[-1]
        np.minimum(nearest, norms - 2 * (rows @ rows[last]) + norms[last], out=nearest)
        farthest = int(np.argmax(nearest.round(9)))
        if nearest[farthest] < 1e-9:
            break
        chosen.append(farthest)
    owner = _squared_distances(rows, rows[chosen]).round(9).argmin(axis=1)
    members = owner == np.arange(len(chosen))[:, None]
    members = members[members.any(axis=1)]
    return members @ rows / members.sum(axis=1, keepdims=True)
