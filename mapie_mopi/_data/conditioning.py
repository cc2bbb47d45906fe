"""Find and check Z."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .containers import check_aligned, n_rows
from .sources import Source
from .table import Column, column_names, find_columns, read_table

_BESIDES_COLUMNS = 2  # a list of names may also hold the true class and the predicted one


def names_columns(Z: Any, X: Any) -> bool:
    """Tell whether Z names columns of X, rather than holding one value per row."""
    if isinstance(Z, str | int | np.integer):
        return not isinstance(Z, bool)
    if not isinstance(Z, list | tuple | pd.Index) or len(Z) == 0:
        return False
    kinds = str | int | np.integer | tuple
    is_short = len(Z) != n_rows(X, "X") and len(Z) <= Source(X).width + _BESIDES_COLUMNS
    return is_short and all(isinstance(z, kinds) for z in Z) and len(set(Z)) == len(Z)


def as_table(Z: Any, X: Any) -> Any:
    """Return a dictionary of columns as a data frame, and any other Z as it is."""
    if not isinstance(Z, Mapping):
        return Z
    columns = {}
    for name, values in Z.items():
        check_aligned(**{"X": X, f"Z[{name!r}]": values})
        if len(own := read_table(values, "Z")) != 1:
            raise ValueError(f"Z[{name!r}] has {len(own)} columns. Give each a key of its own.")
        columns[name] = own[0]
    return frame_of([replace(column, name=name) for name, column in columns.items()], X)


def frame_of(columns: list[Column], X: Any) -> pd.DataFrame:
    """Return columns as a frame that matches the rows of X, and keeps labels as labels."""
    series = [pd.Series(c.values, dtype=None if c.is_numeric else "category") for c in columns]
    frame = pd.DataFrame(dict(enumerate(series)), index=range(n_rows(X, "X")))
    frame.columns = pd.Index([column.name for column in columns], tupleize_cols=False)
    return frame.set_axis(X.index) if isinstance(X, pd.DataFrame | pd.Series) else frame


def named_columns(Z: Any, X: Any, argument: str = "Z") -> list[Column]:
    """Return the columns of X that Z names. An integer is a name if X has it, else a position."""
    names = column_names(X) or []
    is_one = np.isscalar(Z) or (isinstance(Z, tuple) and Z in names)
    wanted = [Z] if is_one else list(Z)
    if not names and not isinstance(X, pd.Series) and any(isinstance(z, str) for z in wanted):
        raise ValueError(
            f"{argument} asks for the column {Z!r}, but X has no column names. Pass the values "
            f"themselves, such as {argument}=X[:, 0], or make X a data frame."
        )
    wanted = [names.index(z) if z in names else z for z in wanted]
    return read_table(X, "X", find_columns(X, wanted, argument))


def read_z(Z: Any, source: Source) -> Source:
    """Return the source that the weight functions read. Without a Z, it is X itself."""
    if Z is None:
        return source
    if names_columns(Z, source.data):
        Z = frame_of(named_columns(Z, source.data), source.data)
    check_aligned(X=source.data, Z=(Z := as_table(Z, source.data)))
    columns = read_table(Z, "Z")
    if not columns:
        raise ValueError("Z has no columns. Pass at least one, or leave Z out to condition on X.")
    for column in columns:
        if column.is_numeric and np.isinf(column.values).any():
            raise ValueError(
                f"Z contains infinity in the column {column.name!r}. Replace it by a finite "
                "value, or by NaN to put those rows in the group of missing values."
            )
    return Source(Z, "Z")
