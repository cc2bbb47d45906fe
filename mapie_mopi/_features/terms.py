"""Terms: the fitted pieces that every linear function class is made of.

A term expands encoded rows into a thin matrix, dense or sparse. A function in the class is that
matrix times a vector of coefficients. Prediction goes through its plan, which spares the matrix.
"""

import operator
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cached_property, reduce
from itertools import starmap
from typing import Any

import numpy as np
from scipy import sparse

from .._persistence import record
from .._typing import Array
from .encoder import Features
from .places import ColumnPlaces

Plan = Callable[[Features], Array]


class Term:
    def expand(self, features: Features) -> Any:
        raise NotImplementedError

    def plan(self, coefficients: Array) -> Plan:
        """Return what computes `expand(features) @ coefficients`, transposed: (outputs, n)."""
        return lambda features: (self.expand(features) @ coefficients).T


def expand_dense(terms: list[Term], features: Features) -> Array:
    """Return the expansions of several terms side by side."""
    parts = [term.expand(features) for term in terms]
    dense = [part.toarray() if sparse.issparse(part) else part for part in parts]
    return np.concatenate([np.empty((len(features), 0)), *dense], axis=1)


@record("linear")
class LinearTerm(Term):
    """Some columns as they are."""

    columns: Array

    def expand(self, features: Features) -> Array:
        return features.matrix[:, self.columns]


@record("groups")
class GroupTerm(Term):
    """One indicator per group; a row in no known group gets none."""

    columns: list[int]
    cells: Array  # (groups, columns): the codes that make each group

    def index(self, features: Features) -> Array:
        """Return each row's group, or -1."""
        numberings, groups = self._numberings
        rows = np.zeros(len(features), dtype=np.intp)
        for j, (width, keys) in zip(self.columns, numberings):
            codes = features.codes[:, j]
            wanted = np.where((rows < 0) | (codes < 0) | (codes >= width), -1, rows * width + codes)
            # The keys have no gaps if the groups are those of one column, and need no search.
            rows = wanted if keys[-1] < len(keys) else keys.searchsorted(wanted)
            rows = np.where(keys.take(rows, mode="clip") == wanted, rows, -1)
        return groups[rows]

    @cached_property
    def _numberings(self) -> tuple[list[tuple[int, Array]], Array]:
        """Renumber the cells after each column, so that a combined code cannot overflow."""
        numberings = []
        cells = np.zeros(len(self.cells), dtype=int)
        for known in self.cells.T:
            keys, cells = np.unique(cells * (known.max() + 1) + known, return_inverse=True)
            numberings.append((int(known.max()) + 1, keys))
        return numberings, np.append(np.argsort(cells), -1)

    def plan(self, coefficients: Array) -> Plan:
        table = np.pad(coefficients.T, [(0, 0), (0, 1)])
        return lambda features: table.take(self.index(features), axis=1)

    def expand(self, features: Features) -> Any:
        index = self.index(features)
        return sparse.csr_array(
            ((index >= 0).astype(float), index.clip(min=0), np.arange(len(index) + 1)),
            shape=(len(index), len(self.cells)),
        )


@record("curve")
class CurveTerm(Term):
    """A broken line, flat beyond its outer knots.

    Its argument is the "product" of some columns, their "norm", or their sum with given weights.
    """

    columns: Array
    combine: Array | str
    knots: Array

    def argument(self, features: Features) -> Array:
        if self.column is not None:
            return features.matrix[:, self.column]
        values = features.matrix[:, self.columns]
        if not isinstance(self.combine, str):
            return values @ self.combine
        return values.prod(axis=1) if self.combine == "product" else np.linalg.norm(values, axis=1)

    @cached_property
    def column(self) -> int | None:
        """The argument, if it is one column as it is."""
        is_plain = len(self.columns) == 1 and isinstance(self.combine, str)
        return int(self.columns[0]) if is_plain and self.combine == "product" else None

    def plan(self, coefficients: Array) -> Plan:
        evaluate = _curves([0], [self.knots], [coefficients])
        return lambda features: evaluate(Features(self.argument(features)[:, None], features.codes))

    def expand(self, features: Features) -> Any:
        n = len(features)
        size = len(self.knots)
        position = np.interp(self.argument(features), self.knots, np.arange(size))
        index = np.empty((n, 2), dtype=np.int32)
        weights = np.empty((n, 2))
        index[:, 0] = np.minimum(position, size - 2)
        index[:, 1] = index[:, 0] + 1
        weights[:, 1] = position - index[:, 0]
        weights[:, 0] = 1 - weights[:, 1]
        pointers = np.arange(0, 2 * n + 1, 2, dtype=np.int32)
        return sparse.csr_array((weights.ravel(), index.ravel(), pointers), shape=(n, size))


@record("joint")
class JointTerm(Term):
    """Several terms side by side. Only fits saved in format 1 have one."""

    terms: list[Term]

    def expand(self, features: Features) -> Array:
        return expand_dense(self.terms, features)


@record("additive")
class Additive:
    """A sum of terms, with several outputs."""

    terms: list[Term]
    coefficients: list[Array]
    intercept: Array

    def predict(self, features: Features) -> Array:
        values = self.intercept[:, None].repeat(len(features), axis=1).astype(float, copy=False)
        for outputs, plan in self._plans:
            values[outputs] += plan(features)
        return values.T

    @cached_property
    def _plans(self) -> list[tuple[Array | slice, Plan]]:
        """Each term's plan, for the outputs that use it."""
        plans: list[tuple[Array | slice, Plan]] = []
        lines = []
        curves = defaultdict(list)
        for term, coefficients in zip(self.terms, self.coefficients):
            used = tuple(np.flatnonzero(coefficients.any(axis=0)).tolist())
            outputs = self._outputs(used)
            if not isinstance(term, CurveTerm) or term.column is None:
                plans.append((outputs, term.plan(coefficients[:, outputs])))
            elif len(term.knots) == 2:
                lines.append((term.column, term.knots, coefficients))
            else:
                curves[used].append((term.column, term.knots, coefficients[:, outputs]))
        for used, alike in curves.items():
            plans.append((self._outputs(used), _curves(*zip(*alike))))
        if lines:
            columns, knots, heights = map(np.array, zip(*lines))
            plans.append((slice(None), _lines(columns, knots, heights)))
        return plans

    def _outputs(self, used: tuple[int, ...]) -> Array | slice:
        return slice(None) if len(used) == len(self.intercept) else np.array(used, dtype=int)


def _curves(columns: Sequence[int], knots: Sequence[Array], heights: Sequence[Array]) -> Plan:
    """Return one plan for the sum of a curve in each of these columns."""
    positions = np.array(columns)
    # One piece for each place among the knots, with a flat one at either end.
    place = ColumnPlaces(list(knots))
    starts = np.concatenate([np.append(xs[0], xs) for xs in knots])
    levels = np.hstack([np.pad(ys.T, [(0, 0), (1, 0)], mode="edge") for ys in heights])
    rises = (np.diff(ys.T) / np.diff(xs) for xs, ys in zip(knots, heights))
    slopes = np.hstack([np.pad(rise, [(0, 0), (1, 1)]) for rise in rises])

    def of_block(arguments: Array, pieces: Array) -> Array:
        values = slopes.take(pieces, 1)
        values *= arguments - starts.take(pieces)
        values += levels.take(pieces, 1)
        return values[:, 0] if len(pieces) == 1 else values.sum(axis=1)

    def evaluate(features: Features) -> Array:
        return reduce(operator.iadd, starmap(of_block, place.blocks(features.matrix, positions)))

    return evaluate


def _lines(columns: Array, knots: Array, heights: Array) -> Plan:
    """Return one plan for all the curves of two knots, such as those of one-hot columns."""
    low = knots[:, :1]
    high = knots[:, 1:]
    slopes = ((heights[:, 1] - heights[:, 0]) / (high - low)).T
    start = heights[:, 0].sum(axis=0)

    def evaluate(features: Features) -> Array:
        values = features.matrix.T[columns]
        np.minimum(np.maximum(values, low, out=values), high, out=values)
        values -= low
        return slopes @ values + start[:, None]

    return evaluate


@record("proxy")
class ProxyTerm(Term):
    """Estimates, from X, of functions of Z; kept within the range those functions have."""

    model: Additive
    low: Array
    high: Array

    def expand(self, features: Features) -> Array:
        return self.model.predict(features).clip(self.low, self.high)
