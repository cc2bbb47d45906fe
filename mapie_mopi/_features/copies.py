"""Find the columns of X that repeat y or `groups=`. Neither is of any use on a new row."""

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

_FIRST_ROWS, _SPREAD_ROWS = 800, 200  # more only cost time
_MOST_SUSPECTS = 8  # of a sparse matrix, only the columns most like a barred one are compared
_LEAST_ROWS = 20  # fewer may agree by chance
# A copy may have been rounded: then some of its values tie, but none is out of order.
_LEAST_DISTINCT_SHARE, _LEAST_DISTINCT = 0.5, 10


def is_copy(column: Column, source: Source) -> bool:
    """Tell whether a column is a barred one: relabelled, or through a monotone function."""
    if not source.barred:
        return False
    rows = source.once(_compared_rows)
    if len(rows := rows[~pd.isna(column.values[rows])]) < _LEAST_ROWS:
        return False
    column = column.take(rows)
    for barred in (own.take(rows) for own in source.barred):
        if not barred.is_numeric:
            n_labels = len(pd.unique(barred.values))
            # Any measurement of a person divides the rows as the person's label does.
            may_be = barred.name == "y" or not (column.is_numeric or holds_numbers(column))
            if may_be and 1 < n_labels <= len(rows) - _LEAST_ROWS and same_groups(column, barred):
                return True
        elif (column.is_numeric or holds_numbers(column)) and _follows(
            numbers_of(column)[0].astype(float), barred.values
        ):
            # Where y has next to no noise, the model's prediction is in its order too.
            numeric = [own.values[rows] for own in source.predictions if own.is_numeric]
            if not any(_follows(own, barred.values) for own in numeric) or np.allclose(
                numbers_of(column)[0], barred.values, atol=0
            ):
                return True
    return False


def sparse_copies(matrix: Any, source: Source) -> list[int]:
    """Return the columns of a sparse matrix that are barred ones, without making it dense."""
    if not source.barred:
        return []
    ranks = [pd.factorize(own.values, sort=True)[0] for own in source.barred]
    suspects = most_associated(matrix, np.column_stack(ranks), _MOST_SUSPECTS * len(ranks))
    dense = matrix[:, suspects] @ np.eye(len(suspects))
    return [j for j, own in zip(suspects, dense.T) if is_copy(Column(j, own), source)]


def warn_of_leaks(selection: Selection, source: Source) -> None:
    """Warn if X has a copy of y that the user's function or transformer may pass on."""
    if all(isinstance(step, list) for step in selection.steps):
        return
    source = replace(source, barred=[own for own in source.barred if own.name == "y"])
    columns = source.columns(Selection([]))[: -len(source.predictions) or None]
    if names := [repr(column.name) for column in columns if is_copy(column, source)]:
        warn(
            f"The column {listing(names)} of X repeats y. If the function or transformer given as "
            "features= or columns= reads it, new rows will not be covered. Drop it from X."
        )


def _compared_rows(source: Source) -> Array:
    """Return the first rows, and some that differ from the first: y may be sorted, or mostly 0."""
    unlike = [np.flatnonzero(own.values != own.values[0]) for own in source.barred]
    spread = [rows[:: len(rows) // _SPREAD_ROWS + 1] for rows in unlike]
    return np.unique(np.concatenate([np.arange(min(len(source), _FIRST_ROWS)), *spread]))


def _follows(values: Array, target: Array) -> bool:
    """Tell whether the values are a monotone function of the target that loses little of it."""
    order = np.argsort(target)
    with np.errstate(invalid="ignore", over="ignore"):
        steps, rises = np.diff(values[order]), np.diff(target[order]) > 0
    if (steps > 0).any() and (steps < 0).any():
        return False
    n_steps, n_rises = int(np.count_nonzero(steps)), int(rises.sum())
    enough = n_steps >= min(n_rises, max(_LEAST_DISTINCT_SHARE * n_rises, _LEAST_DISTINCT))
    return n_steps > 0 and enough and not steps[~rises].any()
