"""Find the columns of X that repeat y or `groups=`. Neither is of any use on a new row."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._data.codes import same_groups
from .._data.containers import listing
from .._data.meanings import holds_numbers, numbers_of
from .._data.sources import Selection, Source
from .._data.table import Column
from .._typing import Array
from .._warnings import warn
from .compression import most_associated

# The rows that are compared. More only cost time.
_FIRST_ROWS = 800
_SPREAD_ROWS = 200
_MOST_SUSPECTS = 8  # of a sparse matrix, only the columns most like a forbidden one are compared
_LEAST_ROWS = 20  # fewer may agree by chance
# A copy may have been rounded: then some of its values tie, but none is out of order.
_LEAST_DISTINCT_SHARE = 0.5
_LEAST_DISTINCT = 10


def is_copy(column: Column, source: Source) -> bool:
    """Tell whether a column is a forbidden one: relabelled, or through a monotone function."""
    if not source.forbidden:
        return False
    rows = source.once(_compared_rows)
    rows = rows[~pd.isna(column.values[rows])]
    if len(rows) < _LEAST_ROWS:
        return False
    column = column.take(rows)
    for original in source.forbidden:
        if original.is_numeric:
            predictions = (other.values[rows] for other in source.predictions if other.is_numeric)
            if _copies_numbers(column, original.values[rows], predictions):
                return True
        elif _copies_labels(column, original.take(rows)):
            return True
    return False


def _copies_labels(column: Column, original: Column) -> bool:
    # Any measurement of a person divides the rows as the person's label does.
    if original.name != "y" and (column.is_numeric or holds_numbers(column)):
        return False
    n_labels = len(pd.unique(original.values))
    can_tell = 1 < n_labels <= len(original.values) - _LEAST_ROWS
    return can_tell and same_groups(column, original)


def _copies_numbers(column: Column, original: Array, predictions: Iterable[Array]) -> bool:
    if not (column.is_numeric or holds_numbers(column)):
        return False
    numbers, _ = numbers_of(column)
    if not _follows(numbers.astype(float), original):
        return False
    # Where y has next to no noise, the model's prediction is in its order too.
    if any(_follows(prediction, original) for prediction in predictions):
        return bool(np.allclose(numbers, original, atol=0))
    return True


def sparse_copies(matrix: Any, source: Source) -> list[int]:
    """Return the columns of a sparse matrix that are forbidden ones, without making it dense."""
    if not source.forbidden:
        return []
    ranks = [pd.factorize(column.values, sort=True)[0] for column in source.forbidden]
    suspects = most_associated(matrix, np.column_stack(ranks), _MOST_SUSPECTS * len(ranks))
    dense = matrix[:, suspects] @ np.eye(len(suspects))
    return [j for j, values in zip(suspects, dense.T) if is_copy(Column(j, values), source)]


def warn_of_leaks(selection: Selection, source: Source) -> None:
    """Warn if X has a copy of y that the user's function or transformer may pass on."""
    if all(isinstance(step, list) for step in selection.steps):
        return
    targets = [column for column in source.forbidden if column.name == "y"]
    source = replace(source, forbidden=targets)
    columns = source.columns(Selection([]))[: -len(source.predictions) or None]
    if names := [repr(column.name) for column in columns if is_copy(column, source)]:
        warn(
            f"The column {listing(names)} of X repeats y. If the function or transformer given as "
            "features= or columns= reads it, new rows will not be covered. Drop it from X."
        )


def _compared_rows(source: Source) -> Array:
    """Return the first rows, and some that differ from the first: y may be sorted, or mostly 0."""
    unlike = [np.flatnonzero(column.values != column.values[0]) for column in source.forbidden]
    spread = [rows[:: len(rows) // _SPREAD_ROWS + 1] for rows in unlike]
    return np.unique(np.concatenate([np.arange(min(len(source), _FIRST_ROWS)), *spread]))


def _follows(values: Array, target: Array) -> bool:
    """Tell whether the values are a monotone function of the target that loses little of it."""
    order = np.argsort(target)
    with np.errstate(invalid="ignore", over="ignore"):
        steps = np.diff(values[order])
        rises = np.diff(target[order]) > 0
    if (steps > 0).any() and (steps < 0).any():
        return False
    n_steps = int(np.count_nonzero(steps))
    n_rises = int(rises.sum())
    enough = n_steps >= min(n_rises, max(_LEAST_DISTINCT_SHARE * n_rises, _LEAST_DISTINCT))
    return n_steps > 0 and enough and not steps[~rises].any()
