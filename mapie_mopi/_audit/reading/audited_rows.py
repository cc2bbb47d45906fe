"""The audited rows: their groups, classes, features and design."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ..._data.arrays import as_array
from ..._data.table import Column, column_names
from ..._typing import Array
from ..options import Options
from ..statistics.sampling import Design
from .attributes import Attribute, read_attributes
from .bins import bins_by_column, with_quantities
from .blind_spots import expected_groups, weightless_groups
from .groupings import Grouping, partitions, shares
from .outcomes import Method
from .probabilities import look_like_probabilities, read_probabilities
from .row_arguments import RowArguments


@dataclass(frozen=True)
class AuditedRows:
    """All that the audit knows of the rows, apart from their sets.

    Rows of weight 0 count for nothing, so only those at `kept` are here.
    """

    kept: Array
    n_given: int
    design: Design
    columns: list[Attribute]
    cuts: dict[Any, Any]  # the count or the edges of bins, by column
    groupings: list[Grouping]
    probabilities: Array | None
    classes: Grouping | None
    features: list[Attribute] | None
    expected_groups: dict[Any, list[Any]]  # by column; empty for shares
    may_be_probabilities: bool

    @property
    def binned(self) -> list[Attribute]:
        return [column for column in self.columns if column.name in self.cuts]


def read_audited_rows(
    arguments: RowArguments, y: Any, searched: Any, methods: list[Method], options: Options
) -> AuditedRows:
    """Return the rows of an audit in memory. `searched` is the X to find slices in, or None."""
    labels = y if any(method.classes for method in methods) else None
    features = None if searched is None else read_features(searched, arguments.is_id)
    columns = arguments.attributes([method.predicted for method in methods])
    return audited_rows(columns, labels, features, arguments.design, options)


def audited_rows(
    columns: list[Attribute],
    labels: Any,
    features: list[Attribute] | None,
    design: Design,
    options: Options,
) -> AuditedRows:
    """Return the rows, given the columns of Z and, for label sets, the true labels."""
    n_rows = len(design.weights)
    kept = np.flatnonzero(design.weights)
    probabilities = None
    may_be_probabilities = False
    cuts = {}
    expected = {}
    if options.fractional:
        columns = _taken(columns, kept)
        if options.has_probabilities:
            probabilities = read_probabilities(columns)
        groupings = [shares(columns)]
        may_be_probabilities = probabilities is None and look_like_probabilities(columns)
    else:
        weightless = weightless_groups(columns, kept)
        columns = _taken(with_quantities(columns, options.bins), kept)
        cuts = bins_by_column(columns, options.bins)
        groupings = partitions(columns, cuts)
        expected = expected_groups(columns, cuts, weightless)
    classes = None
    if labels is not None:
        (truth,) = _taken(read_attributes(labels, "y"), kept)
        classes = Grouping.of_codes("class", *truth.levels())
    return AuditedRows(
        kept=kept,
        n_given=n_rows,
        design=design.take(kept),
        columns=columns,
        cuts=cuts,
        groupings=groupings,
        probabilities=probabilities,
        classes=classes,
        features=None if features is None else _taken(features, kept),
        expected_groups=expected,
        may_be_probabilities=may_be_probabilities,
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


def read_features(X: Any, is_id: Callable[[Column], bool]) -> list[Attribute]:
    """Return the columns of X but for the ids of `groups=`, since no rule on them can recur."""
    columns = [column for column in read_attributes(X, "X") if not is_id(column)]
    return [column.as_quantity() or column for column in columns]


def _taken(columns: list[Attribute], rows: Array) -> list[Attribute]:
    return [column if len(rows) == len(column.values) else column.take(rows) for column in columns]
