"""Read Z as each row's probability of being in each group."""

from collections.abc import Sequence

import numpy as np

from ..._data.arrays import read_numbers
from ..._data.containers import listing
from ..._data.table import Column
from ..._typing import Array

# The noise of the estimates takes the fourth power of this many numbers.
MOST_GROUPS = 20
# Each probability may have been rounded to two decimals, but many such errors mostly cancel.
_ROUNDING = 0.005
_MOST_ROUNDING = 0.03


def read_probabilities(columns: Sequence[Column]) -> Array:
    """Return a matrix of shape (n_samples, n_groups) whose rows sum to exactly 1."""
    argument = "With fractional='probabilities'"
    if not 2 <= len(columns) <= MOST_GROUPS:
        raise ValueError(
            f"{argument}, Z needs a column for each of 2 to {MOST_GROUPS} groups, but it has "
            f"{len(columns)}. Add 1 - p as the second of two groups, or add up the rarest of many."
        )
    matrix = np.column_stack(
        [read_numbers(z.values, f"{argument}, column {z.name!r} of Z") for z in columns]
    )
    negative = [repr(z.name) for z, values in zip(columns, matrix.T) if (values < 0).any()]
    if negative:
        raise ValueError(
            f"{argument}, Z must hold probabilities, but the column(s) {listing(negative)} hold "
            "negative numbers. Pass probabilities, not scores or their logarithms."
        )
    sums = matrix.sum(axis=1)
    wrong = np.flatnonzero(~_are_one(sums, len(columns)))
    if len(wrong):
        raise ValueError(
            f"{argument}, each row of Z must sum to 1, but {len(wrong)} row(s) do not: the first "
            f"sums to {sums[wrong[0]]:g}. Divide percentages by 100, or add a column for all "
            "other groups. For groups that overlap, pass fractional=True."
        )
    return summing_to_one(matrix)


def summing_to_one(matrix: Array) -> Array:
    return matrix / matrix.sum(axis=1, keepdims=True)


def look_like_probabilities(columns: Sequence[Column]) -> bool:
    """Tell whether shares could be the probabilities of one group, or of all groups."""
    matrix = np.column_stack([read_numbers(column.values, "Z") for column in columns])
    if matrix.max() > 1 or np.isin(matrix, (0, 1)).all():
        return False
    return len(columns) == 1 or bool(_are_one(matrix.sum(axis=1), len(columns)).all())


def _are_one(sums: Array, n_groups: int) -> Array:
    return np.abs(sums - 1) <= min(_ROUNDING * n_groups, _MOST_ROUNDING) + 1e-6
