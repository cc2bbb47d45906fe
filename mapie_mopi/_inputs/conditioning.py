"""Find and check Z, and list its groups."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Array
from .._warnings import warn
from .encoder import Encoder
from .groups import group_codes, warn_of_lookalikes
from .rows import check_aligned, listing
from .sources import Source
from .table import Column, column_names, find_columns, read_table


def names_columns(Z: Any, X: Any) -> bool:
    """Tell whether Z names columns of X, rather than holding one value per row."""
    if isinstance(Z, str):
        return True
    names = column_names(X)
    return (
        isinstance(Z, list | tuple | pd.Index)
        and names is not None
        and 0 < len(Z) != len(X)
        and all(isinstance(item, str) for item in Z)
        and any(item in names for item in Z)
    )


def read_z(Z: Any, source: Source) -> Source:
    """Return the source that the weight functions read. Without a Z, it is X itself."""
    if Z is None:
        return source
    if names_columns(Z, source.data):
        if column_names(source.data) is None and not isinstance(source.data, pd.Series):
            raise ValueError(
                f"Z asks for the column {Z!r}, but X has no column names. Pass the values "
                "themselves, such as Z=X[:, 0], or make X a data frame."
            )
        columns = read_table(source.data, "X", find_columns(source.data, Z, "Z"))
        Z = pd.DataFrame({column.name: _series(column) for column in columns})
    else:
        check_aligned(X=source.data, Z=Z)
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


@dataclass(frozen=True)
class Group:
    name: str
    rows: Array


def list_groups(encoder: Encoder, source: Source, intersections: bool) -> list[Group]:
    """Return the groups that all the rows form in the encoder's group columns."""
    columns = [encoder.columns(source)[1][j] for j in encoder.grouped]
    coded = [group_codes(column) for column in columns]
    named = []
    for column, (codes, labels) in zip(columns, coded):
        warn_of_lookalikes(column.name, labels)
        named.append((codes, [f"{column.name}={label}" for label in labels]))
    if intersections and len(named) > 1:
        cells, codes = np.unique([part[0] for part in named], axis=1, return_inverse=True)
        names = [" & ".join(part[1][k] for part, k in zip(named, cell)) for cell in cells.T]
        named = [(codes.ravel(), names)]
    return [
        Group(name, rows)
        for codes, names in named
        for name, rows in zip(names, split_by(codes, len(names)))
    ]


def split_by(codes: Array, n_groups: int) -> list[Array]:
    """Return the rows that hold each code."""
    edges = np.bincount(codes, minlength=n_groups).cumsum()[:-1]
    return np.split(np.argsort(codes, kind="stable"), edges)


def within(groups: list[Group], rows: Array, n: int) -> list[Group]:
    """Return the groups' members among `rows`, as positions in `rows`."""
    position = np.full(n, -1)
    position[rows] = np.arange(len(rows))
    inside = [position[group.rows] for group in groups]
    return [replace(group, rows=own[own >= 0]) for group, own in zip(groups, inside)]


def small_groups(groups: list[Group], needed: int) -> str:
    """Name the groups that have fewer rows than `needed`."""
    small = [group for group in groups if len(group.rows) < needed]
    return listing(f"{group.name} ({_count(group.rows)})" for group in small)


def warn_of_small_groups(groups: list[Group], needed: int) -> None:
    if names := small_groups(groups, needed):
        warn(
            f"Some groups have fewer than the {needed} rows that this level needs: {names}. Their "
            "coverage cannot be evened out or checked. Merge them, or collect more rows."
        )


def _count(rows: Array) -> str:
    return "1 row" if len(rows) == 1 else f"{len(rows)} rows"


def _series(column: Column) -> pd.Series:
    return pd.Series(column.values, dtype=None if column.is_numeric else "category")
