"""Make rows that take each column from another row, in the container and types that X has."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import narwhals as nw
import numpy as np
import pandas as pd
from pandas.api.types import is_integer_dtype
from scipy import sparse

from .._data.containers import n_rows, take_rows
from .._data.other_rows import after_other_rows
from .._data.schema import Schema
from .._data.table import read_table
from .._typing import Array

MOST_COLUMNS = 1000  # each costs two predictions for every order


@dataclass(frozen=True)
class Pool:
    """The rows of X, after those of any background, and the columns that they can exchange.

    What is no table, such as a list of texts, is a single column. A list of rows or a sparse
    matrix is held as an array, and turned back into the form of `X` for the estimator.
    """

    X: Any
    table: Any
    names: pd.Index
    rows: Array
    background: Array

    @classmethod
    def of(cls, X: Any, background: Any) -> Self:
        schema = _checked_schema(X)
        names = pd.Index(schema.names or range(schema.width or 1), tupleize_cols=False)
        if isinstance(X, pd.DataFrame):
            names = X.columns
        table = X if background is None else _after_background(X, background)
        everyone = np.arange(n_rows(table, "X"))
        rows = everyone[-n_rows(X, "X") :]
        if len(names) > 1:
            table = _indexable(table)
        return cls(X, table, names, rows, rows if background is None else everyone[: rows[0]])

    @property
    def has_background(self) -> bool:
        """Tell whether the background is other rows than those of X."""
        return bool(self.rows[0] > 0)

    def take(self, rows: Array) -> Any:
        if len(self.names) == 1:
            return take_rows(self.table, rows)
        return self.mixed(rows, rows, np.ones((len(rows), len(self.names)), dtype=bool))

    def codes(self) -> Array:
        """Return numbers (rows, d) that are equal where two rows hold the same value."""
        if len(self.names) == 1:
            return np.arange(self.rows[-1] + 1)[:, None]
        columns = read_table(self.table, "X")
        return np.column_stack([pd.factorize(column.values)[0] for column in columns])

    def mixed(self, first: Array, second: Array, from_first: Array) -> Any:
        """Return rows that take the marked columns (m, d) from `first`, the rest from `second`."""
        sources = np.where(from_first, first[:, None], second[:, None])
        if isinstance(self.table, pd.DataFrame):
            return _mixed_pandas(self.table, sources, first)
        frame = nw.from_native(self.table, eager_only=True, pass_through=True)
        if frame is not self.table:
            columns = [series[rows] for series, rows in zip(frame.iter_columns(), sources.T)]
            return columns[0].to_frame().with_columns(*columns[1:]).to_native()
        array = self.table[sources, np.arange(len(self.names))]
        if sparse.issparse(self.X):
            return type(self.X)(array)
        return array.tolist() if isinstance(self.X, Sequence) else array


def _checked_schema(X: Any) -> Schema:
    if n_rows(X, "X") == 0:
        raise ValueError("X has 0 rows, so there is nothing to explain. Pass some rows.")
    if len(getattr(X, "shape", ())) > 2:
        raise ValueError(
            f"X has shape {tuple(X.shape)}, so it has no columns to explain by. Pass a table, and "
            "reshape it inside the model."
        )
    schema = Schema.of(X)
    if (schema.width or 1) > MOST_COLUMNS:
        raise ValueError(
            f"X has {schema.width} columns, and at most {MOST_COLUMNS} can be explained. If they "
            "encode fewer columns, put the encoder in a pipeline and pass the original table."
        )
    return schema


def _after_background(X: Any, background: Any) -> Any:
    if isinstance(background, int | np.integer):
        raise TypeError(
            f"background must hold rows like those of X, but it is the number {background}. "
            f"Pass the rows themselves, such as X[:{background}]."
        )
    if n_rows(background, "background") == 0:
        raise ValueError("background has 0 rows. Pass some rows, or leave it out to use X.")
    return after_other_rows(X, background, "background")


def _indexable(table: Any) -> Any:
    if sparse.issparse(table):
        return table.toarray()
    if isinstance(table, Sequence):
        return np.array(table, dtype=object)
    is_bare = isinstance(table, np.matrix) or not hasattr(table, "shape")
    return np.asarray(table) if is_bare else table


def _mixed_pandas(table: pd.DataFrame, sources: Array, first: Array) -> pd.DataFrame:
    # An index of dates may be read by the model. Row numbers are not, and should not repeat.
    index = pd.RangeIndex(len(first)) if is_integer_dtype(table.index) else table.index[first]
    columns = [
        column.take(rows).reset_index(drop=True)
        for (_, column), rows in zip(table.items(), sources.T)
    ]
    return pd.concat(columns, axis=1).set_axis(index).set_axis(table.columns, axis=1)
