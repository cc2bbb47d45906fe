"""Read X, y, Z, `groups=` and the weights by the rules of `fit`, for the audit and the scorers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._data.arrays import as_array
from ..._data.clusters import cluster_column
from ..._data.conditioning import TRUE_CLASS, names_columns
from ..._data.containers import check_aligned
from ..._data.rows import Rows, read_rows
from ..._data.table import Column, column_names, read_typed_table
from ..statistics.sampling import Design, read_design
from .attributes import Attribute, attribute_of, refuse_repeated_names


@dataclass(frozen=True)
class RowArguments:
    """The `rows`, how they were drawn, and the labels of `groups=` if it was given."""

    rows: Rows
    design: Design
    ids: Column | None

    def attributes(self, predicted: Sequence[Any]) -> list[Attribute]:
        """Return the columns of Z, given each method's predicted labels or None."""
        rows = self.rows
        if rows.awaited:
            rows = rows.with_predicted(as_array(shared_prediction(predicted)))
        attributes = list(map(attribute_of, rows.z_columns))
        refuse_repeated_names(attributes)
        return attributes

    def is_id(self, column: Column) -> bool:
        return self.ids is not None and np.array_equal(column.values, self.ids.values)


def read_row_arguments(
    X: Any,
    y: Any,
    Z: Any,
    groups: Any,
    sample_weight: Any,
    has_labels: bool,
    sets: Mapping[str, Any] | None = None,
) -> RowArguments:
    """Z and X may be None. Any `sets` are only checked against the other inputs."""
    inputs = {"y": y, "X": X, "sample_weight": sample_weight, **(sets or {})}
    n = check_aligned(**inputs)
    ids = None if groups is None else cluster_column(groups, **inputs)
    is_named = names_columns(Z, X, n)
    rows = read_rows(
        X,
        y,
        Z,
        None if ids is None else ids.values,
        read_y=as_array,
        has_classes=has_labels or is_named,
        allow_infinite_z=True,
    )
    # Z was matched with X alone, but the others may have a pandas index where X has none.
    if isinstance(Z, Mapping):
        inputs |= {f"Z[{name!r}]": values for name, values in Z.items()}
    elif not is_named:
        inputs["Z"] = Z
    check_aligned(**inputs, groups=None if names_columns(groups, X, n) else groups)
    if is_named and not has_labels and TRUE_CLASS not in (column_names(X) or ()):
        rows = _with_numeric_target(rows, y)
    return RowArguments(rows, read_design(n, sample_weight, rows.clusters), ids)


def shared_prediction(predicted: Sequence[Any]) -> Any:
    """Return the labels that every method predicts."""
    first = predicted[0]
    if first is None or not all(np.array_equal(labels, first) for labels in predicted):
        raise ValueError(
            "Z names 'predicted_class', which needs predicted labels that all methods share. "
            "Pass the predicted labels themselves as Z."
        )
    return first


def _with_numeric_target(rows: Rows, y: Any) -> Rows:
    """Where Z names the true value of a regression, let it be cut into bins like any number."""
    if all(column.name != TRUE_CLASS for column in rows.z_columns):
        return rows
    target, *others = read_typed_table(y, "y")
    if others:
        raise ValueError("Z names 'true_class', but y has several columns. Pass one of them as Z.")
    target = replace(target, name=TRUE_CLASS)
    columns = [target if column.name == TRUE_CLASS else column for column in rows.z_columns]
    return replace(rows.with_z(columns), awaited=rows.awaited)
