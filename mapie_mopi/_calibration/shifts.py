"""Each row's shift: the largest of those of the groups that it may belong to."""

from collections import defaultdict
from functools import cached_property, reduce
from typing import Any

import numpy as np

from .._data.codes import Lookup
from .._data.sources import Selection, Source
from .._features.encoder import Features
from .._features.terms import GroupTerm
from .._persistence import record
from .._typing import Array
from .groups import Group


@record("shifts")
class Shifts:
    """The shifts of the groups that show in the same `columns` of a selection, or in none.

    `table` is (cells + 1, classes or 1, levels). Its last row is for cells that were never seen.
    """

    selection: Selection
    columns: list[int]
    labels: list[list[Any]]
    cells: Array
    table: Array

    def of(self, source: Source) -> Array:
        if not self.columns:
            return self.table[:1]
        columns, (lookups, term) = source.columns(self.selection), self._plan
        codes = [lookup(columns[j]) for j, lookup in zip(self.columns, lookups)]
        return self.table[term.index(Features(np.empty((len(source), 0)), np.column_stack(codes)))]

    @cached_property
    def _plan(self) -> tuple[list[Lookup], GroupTerm]:
        return list(map(Lookup, self.labels)), GroupTerm(list(range(len(self.labels))), self.cells)


def tabulate(
    shifts: list[tuple[Group, Array]], selection: Selection, n_classes: int = 1
) -> list[Shifts]:
    """Return one table for each set of columns that some groups show in."""
    kinds = defaultdict(list)
    for group, own in shifts:
        kinds[tuple(group.visible), group.label is not None].append((group, own))
    return [
        _table(own, selection, list(columns), n_classes if by_class else 1)
        for (columns, by_class), own in kinds.items()
    ]


def largest_shifts(tables: list[Shifts], source: Source) -> Array:
    """Return the shifts (rows or 1, classes or 1, levels)."""
    return reduce(np.maximum, (table.of(source) for table in tables))


def _table(
    shifts: list[tuple[Group, Array]], selection: Selection, columns: list[int], n_classes: int
) -> Shifts:
    labels: list[dict[Any, int]] = [{} for _ in columns]
    cells: dict[tuple[int, ...], int] = {}
    places = []
    for group, _ in shifts:
        cell = (own.setdefault(group.visible[j], len(own)) for j, own in zip(columns, labels))
        places.append((cells.setdefault(tuple(cell), len(cells)), group.label or 0))
    table = np.full((len(cells) + 1, n_classes, len(shifts[0][1])), np.nan)
    for place, (_, own) in zip(places, shifts):
        table[place] = np.fmax(table[place], own)
    # A cell that was never seen takes the largest shift, and a class that never was is infinite.
    largest = np.fmax.reduce(table, axis=0)
    table = np.where(np.isnan(table), np.where(np.isnan(largest), np.inf, largest), table)
    return Shifts(selection, columns, [list(own) for own in labels], np.array(list(cells)), table)
