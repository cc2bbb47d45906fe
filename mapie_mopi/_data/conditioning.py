"""Find Z among the forms that it may take: values, a dictionary, or names of columns of X."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .containers import check_aligned, listing, n_rows, take_rows
from .sources import Source
from .table import Column, column_names, find_columns, read_typed_table

TRUE_CLASS = "true_class"
PREDICTED_CLASS = "predicted_class"
_CLASS_NAMES = (TRUE_CLASS, PREDICTED_CLASS)


class Names(list):
    """A list that is known to name columns, even beside as many rows as it has names."""


def names_columns(Z: Any, X: Any, n: int | None = None) -> bool:
    """Tell whether Z, or `groups=`, names columns rather than holding one value per row.

    `n` is the number of rows, for when there is no X.
    """
    if isinstance(Z, str | int | np.integer | Names):
        return not isinstance(Z, bool)
    if not isinstance(Z, list | tuple | pd.Index) or len(Z) == 0:
        return False
    if X is not None:
        n = n_rows(X, "X")
    if len(Z) == n or len(Z) > Source(X).width + len(_CLASS_NAMES):
        return False
    # Names do not repeat, whereas labels that were cut to the wrong length do.
    may_be_names = all(isinstance(name, str | int | np.integer | tuple) for name in Z)
    return may_be_names and len(set(Z)) == len(Z)


def listed_names(names: Any, X: Any) -> list[Any]:
    """Return one name, or several, as a list. A tuple is one name if X has such a column."""
    is_one = np.isscalar(names) or (isinstance(names, tuple) and names in (column_names(X) or []))
    return [names] if is_one else list(names)


def named_columns(
    names: Any, X: Any, argument: str = "Z", others: Mapping[str, Column] | None = None
) -> list[Column]:
    """Return the named columns of X. `others` may be named too, where X has no such column."""
    taken = column_names(X) or []
    columns = []
    for name in listed_names(names, X):
        if others and name in others and name not in taken:
            columns.append(others[name])
        else:
            columns.append(_column_of(X, name, argument))
    return columns


def can_name(names: Any, X: Any, has_classes: bool) -> bool:
    """Tell whether X has all these columns."""
    wanted = [name for name in listed_names(names, X) if not (has_classes and name in _CLASS_NAMES)]
    try:
        named_columns(wanted, take_rows(X, slice(1)))
    except (TypeError, ValueError):
        return False
    return True


def given_columns(Z: Any, **rows: Any) -> list[Column]:
    """Return the columns of a table or a dictionary, which must match the `rows` of an input."""
    if not isinstance(Z, Mapping):
        check_aligned(**rows, Z=Z)
        return read_typed_table(Z, "Z")
    columns = []
    for name, values in Z.items():
        try:
            check_aligned(**rows, **{f"Z[{name!r}]": values})
        except ValueError as error:
            if n_rows(values, "Z") <= check_aligned(**rows):
                raise
            raise ValueError(
                f"{error} scikit-learn does not cut a dictionary into folds, so in a search or "
                "cross_validate pass pandas.DataFrame(Z), or names of columns of X."
            ) from None
        found = read_typed_table(values, "Z")
        if len(found) != 1:
            raise ValueError(f"Z[{name!r}] has {len(found)} columns. Give each a key of its own.")
        columns.append(replace(found[0], name=name))
    return columns


def z_source(columns: list[Column], like: Any) -> Source:
    """Return columns as a Z, whose frame has the index of the input that it is `like`."""
    series = [
        pd.Series(column.values, dtype=None if column.is_numeric else "category")
        for column in columns
    ]
    frame = pd.DataFrame(dict(enumerate(series)), index=range(n_rows(like, "X")))
    frame.columns = pd.Index([column.name for column in columns], tupleize_cols=False)
    if isinstance(like, pd.DataFrame | pd.Series):
        frame = frame.set_axis(like.index)
    return Source(frame, "Z", table=columns)


def check_z(columns: list[Column], allow_infinite: bool = False) -> None:
    if not columns:
        raise ValueError("Z has no columns. Pass at least one, or leave Z out to condition on X.")
    for column in columns:
        if not allow_infinite and column.is_numeric and np.isinf(column.values).any():
            raise ValueError(
                f"Z contains infinity in the column {column.name!r}. Replace it by a finite "
                "value, or by NaN to put those rows in the group of missing values."
            )


def _column_of(X: Any, name: Any, argument: str) -> Column:
    """An integer is a name if X has it, and otherwise a position."""
    if X is None:
        raise ValueError(
            f"{argument} is read as column names, and asks for {name!r}, but no X with column "
            f"names is given. Pass X, or one value of {argument} per row."
        )
    names = column_names(X) or []
    if not names and not isinstance(X, pd.Series) and isinstance(name, str):
        raise ValueError(
            f"{argument} asks for the column {name!r}, but X has no column names. Pass the values "
            f"themselves, such as {argument}=X[:, 0], or make X a data frame."
        )
    if names and isinstance(name, str) and name not in names:
        raise ValueError(
            f"{argument} asks for the column {name!r}, but the data has the columns "
            f"{listing(names)}. Give a name that X has; or, to keep the column out of X, pass its "
            f"values, as in {argument}=data[{name!r}]."
        )
    wanted = names.index(name) if name in names else name
    return read_typed_table(X, "X", find_columns(X, [wanted], argument))[0]
