"""Predictions and their sets as a table, in the library of X."""

from typing import Any

import narwhals as nw
import pandas as pd

from .kinds import kind_of
from .members import ChosenLabels


def predicted_frame(estimator: Any, X: Any, options: dict[str, Any]) -> Any:
    """Return the table of an estimator for rows in memory."""
    return _table_like(X, kind_of(estimator).columns(estimator, X, options))


def _table_like(X: Any, columns: dict[str, Any]) -> Any:
    if isinstance(X, pd.DataFrame | pd.Series):
        return pd.DataFrame(_for_pandas(columns), index=X.index.copy())
    frame = nw.from_native(X, eager_only=True, allow_series=True, pass_through=True)
    if frame is X and not isinstance(X, nw.DataFrame | nw.Series):
        return pd.DataFrame(_for_pandas(columns))
    backend = frame.implementation
    table = nw.from_dict(_for_backend(columns, backend), backend=backend).to_native()
    if (index := nw.maybe_get_index(frame)) is not None:
        table.index = index
    return table


def _for_pandas(columns: dict[str, Any]) -> dict[str, Any]:
    """Give labels that may be missing a type that allows it, whichever rows there are."""
    return {
        name: pd.array(column.classes.tolist()).take(column.positions, allow_fill=True)
        if isinstance(column, ChosenLabels)
        else column
        for name, column in columns.items()
    }


def _for_backend(columns: dict[str, Any], backend: Any) -> dict[str, Any]:
    if backend.is_pandas_like():
        return _for_pandas(columns)
    converted = dict(columns)
    for name, column in columns.items():
        if isinstance(column, ChosenLabels):
            choices = nw.new_series(name, [None, *column.classes.tolist()], backend=backend)
            converted[name] = choices[column.positions + 1]
    return converted
