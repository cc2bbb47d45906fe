"""The inner maximisation over weight functions, in closed form.

For f = Phi @ beta, the paper's max_f mean(f * m - f**2) - gamma * |f|**2, where m is each row's
miss minus alpha, equals |B' m / n|**2 / 4 with B = Phi (Phi' Phi / n + Gamma)**(-1/2). Group
indicators give its first lemma, and Nystroem features its second. B is n by a few columns.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import chdtrc, ndtr

from .._function_classes.basis import Basis
from .._function_classes.terms import KernelTerm, LevelsTerm, expand_dense
from .._typing import Array

# A group of this many rows gets half the attention of a large one in tuning.
_HALF_WEIGHT_ROWS = 50
_MOST_PROXIES = 24
_PROXIES_PER_TERM = 8


@dataclass(frozen=True)
class Surrogate:
    """A smooth stand-in for the indicator that a margin is positive."""

    kind: str
    width: float

    def __call__(self, margins: Array) -> Array:
        if self.kind == "erf":
            return ndtr(margins / self.width)
        return 0.5 + 0.5 * np.tanh(margins / (2 * self.width))

    def slope(self, margins: Array) -> Array:
        if self.kind == "erf":
            return np.exp(-0.5 * (margins / self.width) ** 2) / (self.width * np.sqrt(2 * np.pi))
        value = self(margins)
        return value * (1 - value) / self.width


def whiten(design: Array, damping: Array | float = 0.0) -> Array:
    """Return M such that B = design @ M, leaving out the directions that have no weight."""
    gram = design.T @ design / len(design)
    total = gram + np.diag(np.broadcast_to(damping, len(gram)))
    scale = np.sqrt(np.diag(total))
    scale[scale == 0] = 1
    values, vectors = np.linalg.eigh(total / np.outer(scale, scale))
    kept = values > 1e-10 * values.max(initial=0)
    mixing = vectors[:, kept] / np.sqrt(values[kept]) / scale[:, None]
    if np.any(damping):
        weights, vectors = np.linalg.eigh(mixing.T @ gram @ mixing)
        mixing = (mixing @ vectors[:, weights > 1e-7])[:, ::-1]
    return mixing


class Weights:
    """The class F on the learning rows.

    `matrix` is B, with the constant in it undamped. `watch` is like B without the constant,
    but gives every sizeable group the same say; it serves to judge, not to solve.
    """

    def __init__(self, basis: Basis, damping: float) -> None:
        features, n = basis.features, len(basis.features)
        designs, dampings = [np.ones((n, 1))], [np.zeros(1)]
        watched: list[Array] = []
        self.groups: list[Array] = []
        self._targets: list[Array] = []
        for term in basis.terms:
            design = expand_dense([term], features)
            gamma = damping if isinstance(term, KernelTerm) else 0.0
            designs.append(design)
            dampings.append(np.full(design.shape[1], gamma))
            if isinstance(term, LevelsTerm):
                counts = design.sum(axis=0)
                attention = counts / (counts + _HALF_WEIGHT_ROWS)
                self.groups.append(term.index(features))
                self._targets.append(design[:, : 1 if len(counts) == 2 else None])
                watch = (design * n / counts - 1) * np.sqrt(attention / attention.sum())
            else:
                centred = design - design.mean(axis=0)
                watch = centred @ whiten(centred, gamma)
                weighty = watch[:, watch.var(axis=0) > 0.3][:, :_PROXIES_PER_TERM]
                self._targets.append(weighty if gamma else design)
            if np.abs(watch).max(initial=0) > 1e-9:
                watched.append(watch)
        design = np.hstack(designs)
        self.matrix = design @ whiten(design, np.concatenate(dampings))
        self.watch = np.hstack([np.empty((n, 0)), *watched]) / np.sqrt(len(watched) or 1)
        gram = self.watch.T @ self.watch / n
        self._trace, self._square_trace = float(np.trace(gram)), float((gram**2).sum())

    def proxy_targets(self) -> Array:
        """Return the leading functions of Z, whose means given X are where the optimum lies."""
        order = np.concatenate([np.arange(part.shape[1]) for part in self._targets])
        return np.hstack(self._targets)[:, np.argsort(order, kind="stable")[:_MOST_PROXIES]]

    def squared_error(self, miss: Array, rows: Any = slice(None)) -> float:
        """Return the mean squared difference in coverage across Z, sampling noise included."""
        miss = miss[rows]
        return float(np.sum(((miss - miss.mean()) @ self.watch[rows] / len(miss)) ** 2))

    def unit_noise(self, miss: Array) -> float:
        """Return what one degree of freedom of sampling noise adds to the squared error."""
        return float(miss.var()) / len(miss) * self._square_trace / max(self._trace, 1e-300)

    def imbalance(self, miss: Array) -> tuple[float, float]:
        """Return the root of that with the noise taken out, and the p-value of evenness."""
        noise = float(miss.var()) / len(miss) * self._trace
        if noise < 1e-15:
            return 0.0, 1.0
        error, freedom = self.squared_error(miss), self._trace**2 / self._square_trace
        return max(error - noise, 0) ** 0.5, float(chdtrc(freedom, freedom * error / noise))

    def persistence(self, before: Array, after: Array) -> float:
        """Return the p-value that none of the imbalance of `before` is left in `after`.

        Looking along that one direction has more power than looking along all of them.
        """
        n = len(before)
        before, after = before - before.mean(), after - after.mean()
        direction = self.watch @ (before @ self.watch / n)
        shared_noise = self._trace * (before @ after) / n**2
        error = np.sqrt(np.mean(direction**2) * after.var() / n)
        return float(ndtr((shared_noise - direction @ after / n) / error)) if error > 0 else 1.0

    def gap(self, miss: Array) -> float | None:
        """Return the best sizeable group's coverage minus the worst's, if there are groups."""
        rates: list[float] = []
        for index in self.groups:
            counts, misses = np.bincount(index + 1)[1:], np.bincount(index + 1, miss)[1:]
            rates.extend(misses[counts >= 30] / counts[counts >= 30])
        return float(np.ptp(rates)) if len(rates) > 1 else None
