"""The groups that a monitor has seen, which each batch may add to."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from .._data.codes import MISSING, Lookup, group_codes, warn_of_lookalikes
from .._data.containers import listing
from .._data.table import Column
from .._persistence import record
from .._typing import Array

EVERYONE = "all rows"
MOST_GROUPS = 5000
_ANY = -1  # in a cell, for a column that the group does not depend on


@record("roster")
class Roster:
    """The `names` of the columns of Z, the `labels` of each, and the groups in order of arrival.

    A group is a cell: a position among the labels for each column. With several columns there is a
    group for each label and for each combination. With none, there is one group of all rows.
    """

    names: list[Any]
    labels: list[list[Any]]
    cells: list[tuple[int, ...]]

    @classmethod
    def of(cls, columns: list[Column]) -> Self:
        names = [column.name for column in columns]
        if len(set(names)) < len(names):
            raise ValueError(f"Z repeats a column name: {listing(names)}. Give each its own name.")
        return cls(names, [[] for _ in columns], [])

    def admit(self, columns: list[Column], n_rows: int) -> tuple[Self, Array]:
        """Return the roster with a batch's new groups, and the groups (ways, n) of its rows."""
        labels = []
        codes = np.empty((n_rows, len(self.names)), dtype=int)
        for j, column in enumerate(self._arranged(columns)):
            known, codes[:, j] = _coded(column, self.labels[j])
            labels.append(known)

        ways = [codes]
        if len(self.names) > 1:
            positions = np.arange(len(self.names))
            ways = [*(np.where(positions == j, codes, _ANY) for j in positions), codes]
        numbers = {cell: number for number, cell in enumerate(self.cells)}
        groups = []
        for way in ways:
            cells, inverse = np.unique(way, axis=0, return_inverse=True)
            found = [numbers.setdefault(tuple(cell), len(numbers)) for cell in cells.tolist()]
            groups.append(np.array(found)[inverse.ravel()])
        if len(numbers) > MOST_GROUPS:
            raise ValueError(
                f"Z would make {len(numbers):,} groups, and a monitor watches at most "
                f"{MOST_GROUPS:,}. Merge them. If Z tells whose row it is, pass it as groups=."
            )
        return replace(self, labels=labels, cells=list(numbers)), np.array(groups)

    def index(self) -> pd.Index:
        """Return the groups' labels."""
        name = self.names[0] if len(self.names) == 1 else "group"
        return pd.Index(list(map(self._label, self.cells)), name=name, tupleize_cols=False)

    def _label(self, cell: tuple[int, ...]) -> Any:
        if len(cell) == 1:
            return self.labels[0][cell[0]]
        parts = zip(self.names, self.labels, cell)
        texts = [f"{name}={labels[code]}" for name, labels, code in parts if code != _ANY]
        return " & ".join(texts) or EVERYONE

    def _arranged(self, columns: list[Column]) -> list[Column]:
        """Return the columns in the first batch's order: by name, or by position if unnamed."""
        names = [column.name for column in columns]
        if len(names) == len(self.names):
            if set(names) == set(self.names):
                return [columns[names.index(name)] for name in self.names]
            if all(map(_is_unnamed, names)) or all(map(_is_unnamed, self.names)):
                return columns
        raise ValueError(
            f"Z has the column(s) {listing(names) or 'none'}, but earlier batches had "
            f"{listing(self.names) or 'none'}. Pass the same attributes with every batch, or "
            "start another monitor."
        )


def _is_unnamed(name: Any) -> bool:
    return not isinstance(name, str) or name.partition("[")[0] == "Z"


def _coded(column: Column, known: list[Any]) -> tuple[list[Any], Array]:
    """Return the known labels and then a column's new ones, and each row's position among them."""
    codes, found = group_codes(column)
    if column.zone is not None:
        found = [label if label == MISSING else str(column.dates([label])[0]) for label in found]
    # A batch may be one row, so this cannot depend on how many values there are.
    elif column.is_numeric and any(isinstance(label, float) for label in found):
        raise ValueError(
            f"The column {column.name!r} of Z holds fractions, but a monitor needs groups that "
            "stay the same from batch to batch. Cut it at fixed edges, as pandas.cut does, or "
            "convert its labels to text."
        )
    labels = np.fromiter(map(_plain, found), dtype=object, count=len(found))
    positions = Lookup(known)(Column(column.name, labels))
    is_new = positions < 0
    if not is_new.any():
        return known, positions[codes]
    positions[is_new] = len(known) + np.arange(is_new.sum())
    known = [*known, *labels[is_new]]
    warn_of_lookalikes(column.name, known)
    return known, positions[codes]


def _plain(label: Any) -> Any:
    """Return a label that can be saved without its library, such as the text of an interval."""
    return label if isinstance(label, str | bytes | int | float) else str(label)
