"""Turn Z into the groups that the audit reports on."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._inputs.arrays import read_numbers
from .._inputs.groups import MISSING, group_codes, warn_of_lookalikes
from .._inputs.rows import listing
from .._inputs.table import Column, read_table
from .._typing import Array
from .bins import cut

MOST_COLUMNS = 30


@dataclass(frozen=True)
class Partition:
    """Disjoint groups: `codes` gives each row's position in `index`."""

    name: Any
    index: pd.Index
    codes: Array

    def sizes(self) -> Array:
        return np.bincount(self.codes)

    def count(self, rows: Array) -> Array:
        return np.bincount(self.codes[rows], minlength=len(self.index))

    def mean(self, values: Array) -> Array:
        return np.bincount(self.codes, weights=values) / self.sizes()


@dataclass(frozen=True)
class Shares:
    """Fractional groups: `weights` has shape (n_samples, n_groups)."""

    name: Any
    index: pd.Index
    weights: Array

    def sizes(self) -> Array:
        """Return Kish's effective number of rows, which is the count if shares are 0 or 1."""
        return self.weights.sum(axis=0) ** 2 / (self.weights**2).sum(axis=0)

    def count(self, rows: Array) -> Array:
        return (self.weights[rows] > 0).sum(axis=0)

    def mean(self, values: Array) -> Array:
        # Group by group, so that an infinite size reaches only the groups its row has a share in.
        return np.array([np.average(values[w > 0], weights=w[w > 0]) for w in self.weights.T])


Grouping = Partition | Shares


def read_columns(Z: Any) -> list[Column]:
    """Return the columns of Z, which must have distinct names."""
    columns = read_table(Z, "Z")
    names = [column.name for column in columns]
    if not names:
        raise ValueError("Z has no columns. Pass at least one attribute to audit.")
    if len(set(names)) < len(names):
        raise ValueError(f"Z repeats a column name: {listing(names)}. Give each its own name.")
    return columns


def partitions(columns: list[Column], bins: dict[Any, Any]) -> list[Partition]:
    """Return one partition per column and, if there are several, their intersection last."""
    if len(columns) > MOST_COLUMNS:
        raise ValueError(
            f"Z has {len(columns)} columns, and the audit crosses at most {MOST_COLUMNS}. Pass the "
            "attributes that matter; if each column marks one group, pass fractional=True."
        )
    parts = []
    for column in columns:
        codes, labels = cut(column, bins[column.name]) if column.name in bins else _sorted(column)
        parts.append(Partition(column.name, label_index(labels, column.name), codes))
    return parts if len(parts) == 1 else [*parts, _intersection(parts)]


def shares(columns: list[Column]) -> Shares:
    """Read each column as the rows' shares in one group."""
    weights = []
    for column in columns:
        weight = read_numbers(column.values, f"With fractional=True, column {column.name!r} of Z")
        if weight.min() < 0 or weight.max() == 0:
            raise ValueError(
                f"The column {column.name!r} of Z runs from {weight.min():g} to {weight.max():g}, "
                "but with fractional=True it must hold shares: none negative, and some positive. "
                "Mend it or leave it out."
            )
        weights.append(weight / weight.max())
    index = label_index([column.name for column in columns], "group")
    return Shares("group", index, np.column_stack(weights))


def label_index(labels: list[Any], name: Any) -> pd.Index:
    """Return a flat index, even of labels that are tuples."""
    return pd.Index(labels, name=name, tupleize_cols=False)


def _sorted(column: Column) -> tuple[Array, list[Any]]:
    codes, found = group_codes(column)
    labels = [label for label in found if label != MISSING]
    warn_of_lookalikes(column.name, labels)
    try:
        labels = sorted(labels)
    except TypeError:
        labels.sort(key=lambda label: (0, label) if isinstance(label, Real) else (1, str(label)))
    missing = [MISSING] if MISSING in found else []
    position = {label: j for j, label in enumerate(labels + missing)}
    shown = labels if column.zone is None else column.dates(labels).astype(str).tolist()
    return np.array([position[label] for label in found])[codes], shown + missing


def _intersection(parts: list[Partition]) -> Partition:
    codes = np.zeros_like(parts[0].codes)
    for part in parts:
        # Renumbering after each column keeps only the combinations that occur.
        _, first, codes = np.unique(
            codes * len(part.index) + part.codes, return_index=True, return_inverse=True
        )
    index = pd.MultiIndex(
        levels=[part.index for part in parts],
        codes=[part.codes[first] for part in parts],
        names=[part.name for part in parts],
    )
    return Partition(" & ".join(str(part.name) for part in parts), index, codes)
