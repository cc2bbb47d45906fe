"""Check the arguments of an audit on Dask, and read them within a partition."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._data.arrays import read_vector
from ..._data.clusters import cluster_column
from ..._data.conditioning import (
    PREDICTED_CLASS,
    TRUE_CLASS,
    listed_names,
    named_columns,
    names_columns,
)
from ..._data.containers import is_dask
from ..._data.dask_inputs import is_dask_array, n_partitions, stand_in, warn_of_shuffled_arrays
from ..._data.table import _raw_columns, column_names
from ..._typing import Array
from ..reading.outcomes import Method, with_review
from ..reading.row_arguments import shared_prediction

Part = dict[str, Any]  # one partition of each collection, under the name that messages use
_PREDICTED = f"Z[{PREDICTED_CLASS!r}]"


@dataclass(frozen=True)
class Reader:
    """How to read a partition. `z_names` gives the column for each entry of it, if Z has many."""

    methods: list[Callable[[Part], Method]]
    has_labels: bool
    z_names: dict[str, Any] | None
    review_above: float | None

    def outcomes(self, part: Part) -> list[Method]:
        return with_review([method(part) for method in self.methods], self.review_above)

    def z(self, part: Part, methods: list[Method] | None = None) -> pd.DataFrame:
        if self.z_names is None:
            return as_frame(_raw_columns(part["Z"], "Z"))
        if _PREDICTED in self.z_names and _PREDICTED not in part:
            predicted = [method.predicted for method in methods or self.outcomes(part)]
            part = part | {_PREDICTED: shared_prediction(predicted)}
        columns = [(name, one_column(part, key)) for key, name in self.z_names.items()]
        return as_frame(columns)

    def for_groups(self, collections: dict[str, Any]) -> dict[str, Any]:
        """Return the collections that it takes to tell the groups and the classes."""
        if _PREDICTED in (self.z_names or ()) and _PREDICTED not in collections:
            return collections
        needed = [*(self.z_names or ["Z"]), "sample_weight", *(["y"] if self.has_labels else [])]
        return {name: collection for name, collection in collections.items() if name in needed}


def is_lazy(*arguments: Any) -> bool:
    """Tell whether any argument is a Dask collection, or a dict that holds one."""
    return any(
        any(map(is_dask, argument.values())) if isinstance(argument, Mapping) else is_dask(argument)
        for argument in arguments
    )


def read_inputs(Z: Any, given: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any] | None]:
    """Return every collection by name, and the `z_names` of a `Reader`."""
    for name, value in {"y": given["y"], "Z": Z}.items():
        if value is None:
            raise ValueError(f"{name} is None. Pass a Dask collection with one value per row.")
    X = given["X"]
    is_named = names_columns(given["groups"], stand_in(X), 0)
    others = given | {"groups": None} if is_named else given
    collections = {name: value for name, value in others.items() if value is not None}
    _check_collections(collections)
    if is_named:
        cluster_column(given["groups"], X=stand_in(X), y=stand_in(given["y"]))  # Only to check it.
        collections["groups"] = _lazy_groups(given["groups"], X)
    if names_columns(Z, stand_in(X), 0):
        Z = _lazy_columns(Z, X, "Z", {TRUE_CLASS: given["y"], PREDICTED_CLASS: _PREDICTED})
    z_names = {f"Z[{name!r}]": name for name in Z} if isinstance(Z, Mapping) else None
    columns = {"Z": Z} if z_names is None else {key: Z[name] for key, name in z_names.items()}
    collections |= {
        key: collection for key, collection in columns.items() if collection is not _PREDICTED
    }
    _check_collections(collections)
    if not columns or (z_names is None and Z.ndim == 2 and Z.shape[1] == 0):
        raise ValueError("Z has no columns. Pass at least one attribute to audit.")
    warn_of_shuffled_arrays(collections)
    return collections, z_names


def weights_of(part: Part, n_rows: int) -> Array:
    given = part.get("sample_weight")
    return np.ones(n_rows) if given is None else read_vector(given, "sample_weight")


def one_column(part: Part, name: str) -> Any:
    columns = _raw_columns(part[name], name)
    if len(columns) != 1:
        raise ValueError(f"{name} has {len(columns)} columns. Pass a single column.")
    return columns[0][1]


def as_frame(columns: list[tuple[Any, Any]]) -> pd.DataFrame:
    """Return named columns as a frame of numbered rows, each with the type that it came in."""
    series = {j: pd.Series(values).reset_index(drop=True) for j, (_, values) in enumerate(columns)}
    names = pd.Index([name for name, _ in columns], dtype=object, tupleize_cols=False)
    return pd.DataFrame(series, copy=False).set_axis(names, axis=1)


def _check_collections(collections: dict[str, Any]) -> None:
    for name, collection in collections.items():
        if not is_dask(collection) or not getattr(collection, "ndim", 0):
            raise TypeError(
                f"{name} is {type(collection).__name__}, but this audit has Dask inputs, so each "
                "must be a Dask frame, series or array. Take them all from one Dask frame, or "
                "call .compute() on the others."
            )
    counts = {name: n_partitions(collection) for name, collection in collections.items()}
    for name, count in counts.items():
        if count != counts["y"]:
            raise ValueError(
                f"{name} has {count} partition(s) but y has {counts['y']}, and rows are matched "
                "partition by partition. Take them from one Dask frame, or repartition them alike."
            )


def _lazy_groups(names: Any, X: Any) -> Any:
    """Return the named column of X, or a table of them if they are several."""
    columns = _lazy_columns(names, X, "groups", {})
    if len(columns) == 1:
        return next(iter(columns.values()))
    if is_dask_array(X):
        return X[:, [int(name) for name in listed_names(names, stand_in(X))]]
    return X[list(columns)]


def _lazy_columns(names: Any, X: Any, argument: str, others: dict[str, Any]) -> dict[Any, Any]:
    """Return the collections that are named, under the names that they have in memory."""
    empty = stand_in(X)
    in_x = column_names(empty) or []
    columns = {}
    for name in listed_names(names, empty):
        if name in others and name not in in_x:
            columns[name] = others[name]
            continue
        (column,) = named_columns([name], empty, argument)
        if X.ndim == 1:
            columns[column.name] = X
        else:
            columns[column.name] = X[:, int(name)] if is_dask_array(X) else X[column.name]
    return columns
