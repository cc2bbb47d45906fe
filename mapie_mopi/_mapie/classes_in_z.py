"""Find the true class in a classifier's Z."""

from typing import Any

from .._data.arguments import is_one_of
from .._data.codes import same_groups
from .._data.conditioning import PREDICTED_CLASS, TRUE_CLASS
from .._data.rows import Rows
from .._data.table import Column
from .._features.group_functions import Groups


def with_true_class_first(rows: Rows, conditioning: Any) -> tuple[Rows, bool]:
    """Tell whether each class should get its own threshold. If so, it is Z's first column."""
    # Other classes of functions were asked for on purpose, as for classes that have an order.
    reads_all_of_z = isinstance(conditioning, Groups) and conditioning.columns is None
    if not (reads_all_of_z or is_one_of(conditioning, ("auto", "groups"))):
        return rows, False
    true_class = Column(TRUE_CLASS, rows.y.astype(object))
    copies: list[Column] = []
    others: list[Column] = []
    for column in rows.z_columns:
        is_copy = column.name != PREDICTED_CLASS and same_groups(column, true_class)
        if is_copy:
            copies.append(column)
        else:
            others.append(column)
    if not copies:
        return rows, False
    return rows.with_z([Column(copies[0].name, true_class.values), *others]), True
