"""Tables of shifts, in which a row looks up the groups that it may belong to."""

from collections import defaultdict
from typing import Any

import numpy as np

from .._data.sources import Selection, Source
from .._persistence import record
from .._quantiles import Sample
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

    def of(self, source: Source, weights: Array | None) -> Array:
        return self.values[self.cells.index(source)]


@record("sample_table")
class SampleTable:
    """The same, where a shift depends on the new row's weight, and so is taken at prediction.

    Each group has its `places`, a cell and a class, and one of its `samples` for each level.
    """

    cells: Cells
    places: list[tuple[int, int]]
    samples: list[list[Sample]]
    levels: Array
    n_classes: int
    unseen: float

    def of(self, source: Source, weights: Array | None) -> Array:
        assert weights is not None
        index = np.broadcast_to(self.cells.index(source), len(weights))
        shifts = np.full((len(weights), self.n_classes, len(self.levels)), np.nan)
        largest = shifts.copy()
        for (cell, label), samples in zip(self.places, self.samples):
            pairs = zip(samples, self.levels)
            shift = np.column_stack([sample.quantiles(level, weights) for sample, level in pairs])
            largest[:, label] = np.fmax(largest[:, label], shift)
            inside = index == cell
            shifts[inside, label] = np.fmax(shifts[inside, label], shift[inside])
        shifts[index < 0] = self.unseen
        return _filled(shifts, largest)


def tabulate(
    shifts: list[tuple[Group, Array]],
    selection: Selection,
    n_classes: int = 1,
    unseen: float = np.nan,
) -> list[ShiftTable | SampleTable]:
    """Return one table for each set of columns that some groups show in.

    A cell that was never seen takes the shift `unseen`, or else the largest.
    """
    tables: list[ShiftTable | SampleTable] = []
    for groups, values, width in _by_columns(shifts, n_classes):
        cells, places = _placed(groups, selection)
        table = np.full((len(cells.codes) + 1, width, len(values[0])), np.nan)
        for place, shift in zip(places, values):
            table[place] = np.fmax(table[place], shift)
        largest = np.fmax.reduce(table, axis=0)
        table[-1] = unseen
        tables.append(ShiftTable(cells, _filled(table, largest)))
    return tables


def tabulate_samples(
    samples: list[tuple[Group, list[Sample]]],
    levels: Array,
    selection: Selection,
    n_classes: int,
    unseen: float,
) -> list[ShiftTable | SampleTable]:
    return [
        SampleTable(*_placed(groups, selection), values, levels, width, unseen)
        for groups, values, width in _by_columns(samples, n_classes)
    ]


def _by_columns(
    entries: list[tuple[Group, Any]], n_classes: int
) -> list[tuple[list[Group], list[Any], int]]:
    """Return the groups that show in the same columns, their values, and how many classes."""
    alike = defaultdict(list)
    for group, value in entries:
        alike[tuple(group.visible), group.label is not None].append((group, value))
    return [
        ([group for group, _ in pairs], [value for _, value in pairs], n_classes if by_class else 1)
        for (_, by_class), pairs in alike.items()
    ]


def _placed(groups: list[Group], selection: Selection) -> tuple[Cells, list[tuple[int, int]]]:
    cells, index = Cells.of(groups, selection)
    return cells, [(cell, group.label or 0) for cell, group in zip(index, groups)]


def _filled(shifts: Array, largest: Array) -> Array:
    """Fill the gaps with the largest shift. Nothing is known of a class that was never seen."""
    return np.where(np.isnan(shifts), np.where(np.isnan(largest), np.inf, largest), shifts)
