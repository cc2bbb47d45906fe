"""Combinations of labels in some columns of X, by which a new row finds its groups."""

from functools import cached_property
from typing import Any

import numpy as np

from .._data.codes import Lookup, group_codes
from .._data.sources import Selection, Source
from .._data.table import Column
from .._features.encoder import Features
from .._features.terms import GroupTerm
from .._persistence import record
from .._typing import Array
from .groups import Group, split_by

_ONLY_CELL = np.zeros(1, dtype=int)


@record("cells")
class Cells:
    """Each row of `codes` is a cell: a position among the `labels` of each of the `columns`.

    Without columns, all rows are in one cell.
    """

    selection: Selection
    columns: list[int]
    labels: list[list[Any]]
    codes: Array

    @classmethod
    def of(cls, groups: list[Group], selection: Selection) -> tuple["Cells", list[int]]:
        """Return the cells of groups that show in the same columns, and each group's cell."""
        columns = list(groups[0].visible)
        labels: list[dict[Any, int]] = [{} for _ in columns]
        cells: dict[tuple[int, ...], int] = {}
        index = []
        for group in groups:
            codes = (
                known.setdefault(group.visible[j], len(known)) for j, known in zip(columns, labels)
            )
            index.append(cells.setdefault(tuple(codes), len(cells)))
        return cls(selection, columns, list(map(list, labels)), np.array(list(cells))), index

    def read(self, source: Source) -> list[Column]:
        columns = source.columns(self.selection)
        return [columns[j] for j in self.columns]

    def index(self, source: Source) -> Array:
        """Return each row's cell, or -1 if it was never seen; or one cell for all the rows."""
        return self._index(self.read(source)) if self.columns else _ONLY_CELL

    def groups(self, columns: list[Column]) -> list[Group]:
        """Return the rows of each cell, and of any other cell that these columns hold."""
        cells = self._extended(columns)
        members = split_by(cells._index(columns), len(cells.codes))
        groups = []
        for codes, rows in zip(cells.codes, members):
            labels = [known[code] for known, code in zip(cells.labels, codes)]
            name = " & ".join(f"{column.name}={label}" for column, label in zip(columns, labels))
            groups.append(Group(name, rows, dict(zip(self.columns, labels))))
        return groups

    def _extended(self, columns: list[Column]) -> "Cells":
        labels = [
            known + group_codes(column.take(lookup(column) < 0))[1]
            for column, known, lookup in zip(columns, self.labels, self._lookups)
        ]
        relabelled = Cells(self.selection, self.columns, labels, self.codes)
        unseen = relabelled._codes(columns)[relabelled._index(columns) < 0]
        codes = np.vstack([self.codes, np.unique(unseen, axis=0)])
        return Cells(self.selection, self.columns, labels, codes)

    def _codes(self, columns: list[Column]) -> Array:
        return np.column_stack([lookup(column) for lookup, column in zip(self._lookups, columns)])

    def _index(self, columns: list[Column]) -> Array:
        codes = self._codes(columns)
        return self._term.index(Features(np.empty((len(codes), 0)), codes))

    @cached_property
    def _lookups(self) -> list[Lookup]:
        return [Lookup(known) for known in self.labels]

    @cached_property
    def _term(self) -> GroupTerm:
        return GroupTerm(list(range(len(self.labels))), self.codes)
