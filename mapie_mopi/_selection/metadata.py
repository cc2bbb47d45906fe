"""Read Z and `groups=` as `fit` does, for the audit's code, which takes no positions."""

from typing import Any

import pandas as pd

from .._data.clusters import cluster_column
from .._data.conditioning import named_columns, names_columns, z_source


def as_in_fit(Z: Any, groups: Any, X: Any) -> tuple[Any, Any]:
    """Return values in place of a `groups` that names a column, and a Z that holds positions."""
    if names_columns(groups, X):
        groups = cluster_column(groups, X=X).values
    if names_columns(Z, X):
        Z = list(Z) if isinstance(Z, list | tuple | pd.Index) else [Z]
        if not any(isinstance(name, str) for name in Z):
            Z = z_source(named_columns(Z, X), X).data
    return Z, groups
