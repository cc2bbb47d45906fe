"""Turn Z into the groups that the audit reports on."""

from dataclasses import dataclass
from functools import reduce
from typing import Any, Self

import numpy as np
import pandas as pd

from ..._data.arrays import read_numbers
from ..._data.codes import warn_of_lookalikes
from ..._typing import Array
from .attributes import Attribute
from .bins import cut

MOST_COLUMNS = 30


@dataclass(frozen=True)
class Grouping:
    """Groups that may overlap, as a list of memberships.

    Row `rows[i]` belongs to the group `index[codes[i]]`, wholly or with the share `shares[i]`.
    """

    name: Any
    index: pd.Index
    rows: Array
    codes: Array
    shares: Array | None = None

    @classmethod
    def of_codes(cls, name: Any, codes: Array, labels: list[Any]) -> Self:
        """Return disjoint groups, given each row's position in `labels`."""
        return cls(name, label_index(labels, name), np.arange(len(codes)), codes)

    @classmethod
    def of_members(cls, index: pd.Index, members: list[Array], shares: Array | None = None) -> Self:
        """Return groups given the rows of each."""
        codes = np.repeat(np.arange(len(members)), [len(rows) for rows in members])
        return cls(index.name, index, np.concatenate(members), codes, shares)

    def total(self, memberships: Array | None = None) -> Array:
        """Sum one value per membership, by group."""
        return np.bincount(self.codes, memberships, minlength=len(self.index))

    def sizes(self) -> Array:
        """Return the number of rows; with shares, Kish's effective number."""
        if self.shares is None:
            return self.total()
        return self.total(self.shares) ** 2 / self.total(self.shares**2)

    def count(self, chosen: Array) -> Array:
        return np.bincount(self.codes[chosen[self.rows]], minlength=len(self.index))

    def take(self, rows: Array) -> "Grouping":
        """Return what is left of disjoint groups on some of the rows."""
        used, codes = np.unique(self.codes[rows], return_inverse=True)
        return Grouping(self.name, self.index[used], np.arange(len(rows)), codes)

    def split(self, other: "Grouping") -> "Grouping":
        """Return the combinations that occur of these groups and the disjoint ones of `other`."""
        inner = other.codes[self.rows]
        _, first, codes = np.unique(
            self.codes * len(other.index) + inner, return_index=True, return_inverse=True
        )
        levels, outer = index_parts(self.index)
        index = pd.MultiIndex(
            levels=[*levels, other.index],
            codes=[*(code[self.codes[first]] for code in outer), inner[first]],
            names=[*self.index.names, other.name],
        )
        return Grouping(f"{self.name} & {other.name}", index, self.rows, codes, self.shares)


def everyone(n_rows: int) -> Grouping:
    return Grouping.of_codes("group", np.zeros(n_rows, dtype=np.intp), ["all rows"])


def by_column(column: Attribute, bins: dict[Any, Any]) -> Grouping:
    """Return the groups or the bins of one column."""
    if column.name in bins:
        return Grouping.of_codes(column.name, *cut(column, bins[column.name]))
    codes, labels = column.levels()
    warn_of_lookalikes(column.name, labels)
    return Grouping.of_codes(column.name, codes, labels)


def partitions(columns: list[Attribute], bins: dict[Any, Any]) -> list[Grouping]:
    """Return one grouping per column and, if there are several, their intersection last."""
    if len(columns) > MOST_COLUMNS:
        raise ValueError(
            f"Z has {len(columns)} columns, and the audit crosses at most {MOST_COLUMNS}. Pass the "
            "attributes that matter; if each column marks one group, pass fractional=True."
        )
    return with_crossing([by_column(column, bins) for column in columns])


def with_crossing(parts: list[Grouping]) -> list[Grouping]:
    return parts if len(parts) == 1 else [*parts, reduce(Grouping.split, parts)]


def shares(columns: list[Attribute]) -> Grouping:
    """Read each column as the rows' shares in one group."""
    members = []
    weights = []
    for column in columns:
        weight = read_numbers(column.values, f"With fractional=True, column {column.name!r} of Z")
        if weight.min() < 0 or weight.max() == 0:
            raise ValueError(
                f"The column {column.name!r} of Z runs from {weight.min():g} to {weight.max():g}, "
                "but with fractional=True it must hold shares: none negative, and some positive. "
                "Mend it or leave it out."
            )
        # Rows with no share are no members, so an infinite size reaches only its row's groups.
        members.append(np.flatnonzero(weight))
        weights.append(weight[members[-1]] / weight.max())
    index = label_index([column.name for column in columns], "group")
    return Grouping.of_members(index, members, np.concatenate(weights))


def label_index(labels: list[Any], name: Any) -> pd.Index:
    """Return a flat index, even of labels that are tuples."""
    return pd.Index(labels, name=name, tupleize_cols=False)


def index_parts(index: pd.Index) -> tuple[list[pd.Index], list[Array]]:
    """Return the levels and codes of an index of distinct labels, flat or not."""
    if isinstance(index, pd.MultiIndex):
        return list(index.levels), list(index.codes)
    return [index], [np.arange(len(index))]
