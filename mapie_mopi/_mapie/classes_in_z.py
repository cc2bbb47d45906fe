"""Find the true and the predicted class in a classifier's Z."""

from typing import Any

import numpy as np

from .._data.arguments import is_one_of
from .._data.codes import same_groups
from .._data.conditioning import as_table, frame_of, named_columns, names_columns
from .._data.containers import check_aligned
from .._data.table import Column, column_names, read_table
from .._features.group_functions import Groups
from .._typing import Array

TRUE_CLASS, PREDICTED_CLASS = "true_class", "predicted_class"


def named_with_classes(Z: Any, X: Any, y: Array, predicted: Array) -> Any:
    """Return the columns that Z names as a frame: those of X, and either kind of class."""
    classes = {TRUE_CLASS: y, PREDICTED_CLASS: predicted}
    taken = column_names(X) or []
    known = {k: Column(k, own.astype(object)) for k, own in classes.items() if k not in taken}
    names: list[Any] = [Z] if np.isscalar(Z) or isinstance(Z, tuple) else list(Z)
    names = list(Z) if isinstance(Z, tuple) and set(Z) & set(known) else names
    parts = [[known[name]] if name in known else named_columns(name, X) for name in names]
    return frame_of([column for part in parts for column in part], X)


def read_classes_in_z(
    Z: Any, X: Any, y: Array, predicted: Array, conditioning: Any
) -> tuple[Any, bool]:
    """Return Z with its classes as labels, and whether each class should get its own threshold.

    If so, the true class comes first.
    """
    if Z is None:
        return None, False
    true = Column(TRUE_CLASS, y.astype(object))
    if names_columns(Z, X):
        Z = named_with_classes(Z, X, y, predicted)
    check_aligned(X=X, Z=(Z := as_table(Z, X)))
    columns = read_table(Z, "Z")
    are_true = [same_groups(column, true) and column.name != PREDICTED_CLASS for column in columns]
    # Other classes of functions were asked for on purpose, as for classes that have an order.
    is_whole = isinstance(conditioning, Groups) and conditioning.columns is None
    if not any(are_true) or not (is_whole or is_one_of(conditioning, ("auto", "groups"))):
        return Z, False
    first = Column(columns[are_true.index(True)].name, true.values)
    return frame_of([first, *(c for c, same in zip(columns, are_true) if not same)], X), True
