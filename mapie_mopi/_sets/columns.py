"""Predictions and their sets as a table, in the library of X."""

from typing import Any

import narwhals as nw
import pandas as pd

from .._typing import Array
from .kinds import kind_of


def predicted_frame(estimator: Any, X: Any, options: dict[str, Any]) -> Any:
    """Return the table of an estimator for rows in memory."""
    return _table_like(X, kind_of(estimator).columns(estimator, X, options))


def _table_like(X: Any, columns: dict[str, Array]) -> Any:
    if isinstance(X, pd.DataFrame | pd.Series):
        return pd.DataFrame(columns, index=X.index.copy())
    frame = nw.from_native(X, eager_only=True, allow_series=True, pass_through=True)
    if frame is X and not isinstance(X, nw.DataFrame | nw.Series):
        return pd.DataFrame(columns)
    table = nw.from_dict(columns, backend=frame.implementation).to_native()
    if (index := nw.maybe_get_index(frame)) is not None:
        table.index = index
    return table
