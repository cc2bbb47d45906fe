"""Tables of shifts, in which a row looks up the groups that it may belong to."""

from collections import defaultdict

import numpy as np

from .._data.sources import Selection, Source
from .._persistence import record
from .._typing import Array
from .cells import Cells
from .groups import Group


@record("shift_table")
class ShiftTable:
    """The shifts of the groups that show in the same columns of X, or in none.

    `values` is (cells + 1, classes or 1, levels). Its last row is for cells that were never seen.
    """

    cells: Cells
    values: Array

    def of(self, source: Source) -> Array:
        return self.values[self.cells.index(source)]


def tabulate(
    shifts: list[tuple[Group, Array]],
    selection: Selection,
    n_classes: int = 1,
    unseen: float = np.nan,
) -> list[ShiftTable]:
    """Return one table for each set of columns that some groups show in.

    A cell that was never seen takes the shift `unseen`, or else the largest.
    """
    alike = defaultdict(list)
    for group, shift in shifts:
        alike[tuple(group.visible), group.label is not None].append((group, shift))
    return [
        _table(entries, selection, n_classes if by_class else 1, unseen)
        for (_, by_class), entries in alike.items()
    ]


def _table(
    shifts: list[tuple[Group, Array]], selection: Selection, n_classes: int, unseen: float
) -> ShiftTable:
    cells, index = Cells.of([group for group, _ in shifts], selection)
    values = np.full((len(cells.codes) + 1, n_classes, len(shifts[0][1])), np.nan)
    for cell, (group, shift) in zip(index, shifts):
        place = cell, group.label or 0
        values[place] = np.fmax(values[place], shift)
    largest = np.fmax.reduce(values, axis=0)
    largest[np.isnan(largest)] = np.inf  # Nothing is known of a class that was never seen.
    values[-1] = unseen
    return ShiftTable(cells, np.where(np.isnan(values), largest, values))
