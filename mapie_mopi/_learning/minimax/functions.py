"""Functions of Z on some rows, at a cost that grows with the groups that a row is in."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from ..._typing import Array

_FEW_GROUPS = 16  # these are stored densely: sparse matrices slow a small fit by a tenth or more


@dataclass(frozen=True)
class Functions:
    """The matrix `members @ by_group + values @ by_value`, with a column for each function.

    It is kept in factors, because whitening would fill in the zeros of the sparse `members`.
    """

    members: Any  # (n, groups)
    values: Array  # (n, k)
    by_group: Array  # (groups, functions)
    by_value: Array  # (k, functions)

    @classmethod
    def of_values(cls, values: Array) -> "Functions":
        n, width = values.shape
        return cls(np.empty((n, 0)), values, np.empty((0, width)), np.eye(width))

    @classmethod
    def of_members(cls, members: sparse.csr_array) -> "Functions":
        n, width = members.shape
        return cls(_joined([members]), np.empty((n, 0)), np.eye(width), np.empty((0, width)))

    @classmethod
    def of_groups(cls, members: sparse.csr_array, heights: Array, constants: Array) -> "Functions":
        """Return a function for each group: its constant, raised by its height in the group."""
        ones = np.ones((members.shape[0], 1))
        return cls(_joined([members]), ones, np.diag(heights), constants[None])

    @classmethod
    def side_by_side(cls, parts: Sequence["Functions"]) -> "Functions":
        return cls(
            _joined([part.members for part in parts]),
            np.hstack([part.values for part in parts]),
            block_diag(*(part.by_group for part in parts)),
            block_diag(*(part.by_value for part in parts)),
        )

    @property
    def count(self) -> int:
        return self.by_value.shape[1]

    def take(self, rows: Array | slice) -> "Functions":
        return Functions(self.members[rows], self.values[rows], self.by_group, self.by_value)

    def mixed(self, mixing: Array) -> "Functions":
        """Return the functions that the columns of `mixing` combine from these."""
        return Functions(self.members, self.values, self.by_group @ mixing, self.by_value @ mixing)

    def scaled(self, factor: float) -> "Functions":
        return Functions(self.members, self.values, factor * self.by_group, factor * self.by_value)

    def combined(self, coefficients: Array) -> Array:
        """Return one combination of the functions, at each row."""
        of_groups = self.members @ (self.by_group @ coefficients)
        return of_groups + self.values @ (self.by_value @ coefficients)

    def means(self, columns: Array) -> Array:
        """Return the mean product of each function with `columns`, which are (n,) or (n, d)."""
        of_groups = self.by_group.T @ (self._rows_of_groups @ columns)
        return (of_groups + self.by_value.T @ (self.values.T @ columns)) / len(columns)

    def gram(self) -> Array:
        """Return the mean product of each pair of functions."""
        overlaps = self._rows_of_groups @ self.members
        of_groups = self.by_group.T @ (overlaps @ self.by_group)
        of_values = self.by_value.T @ (self.values.T @ self.values) @ self.by_value
        across = self.by_group.T @ (self._rows_of_groups @ self.values) @ self.by_value
        return (of_groups + of_values + across + across.T) / len(self.values)

    def to_array(self) -> Array:
        return self.members @ self.by_group + self.values @ self.by_value

    @cached_property
    def _rows_of_groups(self) -> Any:
        return self.members.T


def whitening(gram: Array, ridge: Array | float = 0.0) -> Array:
    """Return the mixing that makes functions with this Gram matrix orthonormal, but for a ridge."""
    total = gram + np.diag(np.broadcast_to(ridge, len(gram)))
    scale = np.sqrt(np.diag(total))
    scale[scale == 0] = 1
    values, vectors = np.linalg.eigh(total / np.outer(scale, scale))
    kept = values > 1e-10 * values.max(initial=0)
    mixing = vectors[:, kept] / np.sqrt(values[kept]) / scale[:, None]
    if np.any(ridge):
        values, vectors = np.linalg.eigh(mixing.T @ gram @ mixing)
        mixing = (mixing @ vectors[:, values > 1e-7])[:, ::-1]
    return mixing


def whiten(design: Array, ridge: Array | float = 0.0) -> Array:
    """Return the same mixing for the columns of a matrix, leaving out empty directions."""
    return whitening(design.T @ design / len(design), ridge)


def _joined(members: list[Any]) -> Any:
    if sum(part.shape[1] for part in members) > _FEW_GROUPS:
        return sparse.hstack([sparse.csr_array(part) for part in members], format="csr")
    return np.hstack([part.toarray() if sparse.issparse(part) else part for part in members])
