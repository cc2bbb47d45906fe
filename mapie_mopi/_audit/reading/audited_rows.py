"""The audited rows: their groups, classes, features and design."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..._data.arrays import as_array
from ..._data.containers import listing
from ..._data.table import column_names
from ..._typing import Array
from ..._warnings import warn
from ..statistics.sampling import Design, read_design
from .attributes import Attribute, read_attributes
from .bins import bins_by_column, with_quantities
from .groupings import Grouping, partitions, shares


@dataclass(frozen=True)
class Rows:
    """All that the audit knows of the rows, apart from their sets.

    Rows of weight 0 count for nothing, so only those at `kept` are here.
    """

    kept: Array
    n_given: int
    design: Design
    columns: list[Attribute]
    cuts: dict[Any, Any]  # the count or the edges of bins, by column
    groupings: list[Grouping]
    fractional: bool
    classes: Grouping | None
    features: list[Attribute] | None

    @property
    def binned(self) -> list[Attribute]:
        return [column for column in self.columns if column.name in self.cuts]


def read_rows(
    columns: list[Attribute],
    labels: Any,
    X: Any,
    bins: Any,
    fractional: Any,
    sample_weight: Any,
    groups: Any,
) -> Rows:
    """Return the rows, given the columns of Z and, for label sets, the true labels."""
    if not isinstance(fractional, bool | np.bool_):
        raise ValueError("fractional must be True or False. Pass the shares themselves as Z.")
    if fractional and bins is not None:
        raise ValueError("bins is given, but fractional=True cuts no column. Leave one out.")
    n_rows = len(columns[0].values)
    design = read_design(n_rows, sample_weight, groups)
    kept = np.flatnonzero(design.weights)
    if len(kept) < n_rows and not fractional:
        _warn_of_weightless_groups(columns, kept)
    columns = _taken(columns if fractional else with_quantities(columns, bins), kept)
    cuts = {} if fractional else bins_by_column(columns, bins)
    groupings = [shares(columns)] if fractional else partitions(columns, cuts)
    design = design.take(kept)
    classes = None
    if labels is not None:
        (truth,) = _taken(read_attributes(labels, "y"), kept)
        classes = Grouping.of_codes("class", *truth.levels())
    return Rows(
        kept=kept,
        n_given=n_rows,
        design=design,
        columns=columns,
        cuts=cuts,
        groupings=groupings,
        fractional=bool(fractional),
        classes=classes,
        features=None if X is None else _taken(read_features(X), kept),
    )


def is_table(X: Any) -> bool:
    """Tell whether a model's input has columns to search, unlike images or a sparse matrix."""
    if sparse.issparse(X):
        return False
    if column_names(X) is not None:
        return True
    try:
        return len(X.shape if hasattr(X, "shape") else as_array(X).shape) == 2
    except ValueError:
        return False


def read_features(X: Any) -> list[Attribute]:
    return [column.as_quantity() or column for column in read_attributes(X, "X")]


def _taken(columns: list[Attribute], rows: Array) -> list[Attribute]:
    return [column if len(rows) == len(column.values) else column.take(rows) for column in columns]


def _warn_of_weightless_groups(columns: list[Attribute], kept: Array) -> None:
    for column in columns:
        if column.names_groups:
            codes, labels = column.levels()
            lost = pd.Index(np.arange(len(labels))).difference(codes[kept])
            if len(lost):
                warn(
                    f"sample_weight is 0 in every row where {column.name} is "
                    f"{listing(labels[j] for j in lost)}, so the audit says nothing of them. Give "
                    "those rows a positive weight to have them judged."
                )
