"""Number the groups alike in every partition, and give the numbers their labels at the end."""

from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, Self

import numpy as np
import pandas as pd

from ..._data.arrays import read_numbers
from ..._data.codes import group_codes
from ..._data.containers import listing
from ..._data.table import Column, read_table
from ..._typing import Array
from ..options import Options
from ..reading.audited_rows import AuditedRows
from ..reading.bins import bin_numbers, edges_and_labels
from ..reading.groupings import Grouping, with_crossing
from ..reading.outcomes import Outcome
from ..reading.probabilities import read_probabilities, summing_to_one
from ..statistics.sampling import Design
from ..statistics.tally import Tally
from .survey import Survey


@dataclass(frozen=True)
class Numbering:
    """The groups of one column, found by the `numbers` of its values or else by `edges`."""

    name: Any
    labels: list[Any]
    numbers: dict[Any, int] | None = None
    edges: Array | None = None

    @classmethod
    def like(cls, grouping: Grouping, column: Column) -> Self:
        """Put each value in the group that has it in these rows."""
        codes, values = group_codes(column)
        numbers = grouping.codes[np.unique(codes, return_index=True)[1]]
        return cls(grouping.name, grouping.index.tolist(), dict(zip(values, numbers.tolist())))

    def codes(self, column: Column) -> Array:
        if self.edges is not None:
            return bin_numbers(column.values, self.edges)
        numbers = self.numbers or {}
        (codes, values) = group_codes(column)
        if unseen := [value for value in values if value not in numbers]:
            raise ValueError(
                f"The column {column.name!r} now holds {listing(unseen)}, which a first pass over "
                "the rows did not find. Give it one type throughout, and if the rows change from "
                "one computation to the next, call .persist() on them."
            )
        return np.array([numbers[value] for value in values], dtype=np.intp)[codes]


@dataclass(frozen=True)
class Coded:
    """Rows as numbers alone. `z` has their groups or shares; `ids` tell their units, if any."""

    z: Array
    classes: Array | None
    weights: Array
    ids: Array | None
    outcomes: list[Outcome]

    @staticmethod
    def joined(parts: list["Coded"]) -> "Coded":
        def join(name: str) -> Any:
            arrays = [getattr(part, name) for part in parts]
            return None if arrays[0] is None else np.concatenate(arrays)

        outcomes = [Outcome.joined(list(of_run)) for of_run in zip(*(p.outcomes for p in parts))]
        return Coded(join("z"), join("classes"), join("weights"), join("ids"), outcomes)

    def take(self, rows: Array) -> "Coded":
        classes, ids = (
            None if array is None else array[rows] for array in (self.classes, self.ids)
        )
        outcomes = [outcome.take(rows) for outcome in self.outcomes]
        return Coded(self.z[rows], classes, self.weights[rows], ids, outcomes)

    @property
    def design(self) -> Design:
        units = np.arange(len(self.z)) if self.ids is None else pd.factorize(self.ids)[0]
        return Design(self.weights, units)


@dataclass(frozen=True)
class Coding:
    """The numberings of Z's columns, or the one of its shares, and that of the classes."""

    columns: list[Numbering]
    classes: Numbering | None
    largest_shares: Array | None
    largest_weight: float
    has_probabilities: bool = False

    @classmethod
    def of(cls, survey: Survey, rows: AuditedRows, options: Options) -> Self:
        """Follow `rows`, which is how the audit reads the rows of the survey."""
        raw = [column.take(rows.kept) for column in read_table(survey.z, "Z")]
        classes = None
        if rows.classes is not None and survey.labels is not None:
            classes = Numbering.like(
                rows.classes, read_table(survey.labels, "y")[0].take(rows.kept)
            )
        if options.fractional:
            (shares,) = rows.groupings
            columns = [Numbering(shares.name, shares.index.tolist())]
            largest = _shares(raw).max(axis=0)
            return cls(columns, classes, largest, survey.weights.max(), options.has_probabilities)
        columns = []
        for column, read, grouping in zip(raw, rows.columns, rows.groupings):
            if column.is_numeric and column.name in rows.cuts:
                edges, labels = edges_and_labels(read, rows.cuts[column.name])
                if not np.array_equal(read.values, column.values, equal_nan=True):
                    edges = _for_single_precision(edges)
                columns.append(Numbering(column.name, labels, edges=edges))
            else:
                columns.append(Numbering.like(grouping, column))
        return cls(columns, classes, None, survey.weights.max())

    def z_codes(self, z: pd.DataFrame) -> Array:
        columns = read_table(z, "Z")
        if self.has_probabilities:
            read_probabilities(columns)  # The survey checked only the rows that it kept.
        if self.largest_shares is not None:
            return _shares(columns) / self.largest_shares
        return np.column_stack(
            [numbering.codes(column) for numbering, column in zip(self.columns, columns)]
        )

    def tally(self, coded: Coded) -> Tally:
        """Return the sums of the groups that occur. Each index is named for its numbering."""
        if self.largest_shares is None:
            groupings = with_crossing([_occurring(j, codes) for j, codes in enumerate(coded.z.T)])
        else:
            codes, rows = np.nonzero(coded.z.T)
            groupings = [replace(_occurring(0, codes), rows=rows, shares=coded.z[rows, codes])]
        classes = None if coded.classes is None else _occurring(len(self.columns), coded.classes)
        probabilities = None
        if self.has_probabilities:
            probabilities = summing_to_one(coded.z * self.largest_shares)
        return Tally.of(groupings, classes, coded.design, coded.outcomes, probabilities)

    def labelled(self, tally: Tally, names: list[Any]) -> Tally:
        """Return the tally of all rows with the indexes that an audit in memory has."""
        everyone, *indexes = (sums.index for sums in tally.sums[0])
        indexes = [everyone, *map(self._labelled, indexes)]
        sums = [
            [replace(s, index=index) for s, index in zip(of_run, indexes)] for of_run in tally.sums
        ]
        return replace(tally, names=names, sums=sums)

    def _labelled(self, index: pd.Index) -> pd.Index:
        numberings = [*self.columns, *([self.classes] if self.classes else [])]
        levels = []
        for position, number in enumerate(index.names):
            numbering = numberings[number]
            used, codes = np.unique(index.get_level_values(position), return_inverse=True)
            levels.append(
                Grouping.of_codes(numbering.name, codes, [numbering.labels[j] for j in used])
            )
        return reduce(Grouping.split, levels).index


def _occurring(number: int, codes: Array) -> Grouping:
    occurs = np.bincount(codes, minlength=1) > 0
    index = pd.Index(np.flatnonzero(occurs), name=number)
    return Grouping(number, index, np.arange(len(codes)), (occurs.cumsum() - 1)[codes])


def _shares(columns: list[Column]) -> Array:
    names = (f"With fractional=True, column {column.name!r} of Z" for column in columns)
    return np.column_stack(
        [read_numbers(column.values, name) for column, name in zip(columns, names)]
    )


def _for_single_precision(edges: Array) -> Array:
    """Return the edges that cut float32 values as these cut the decimals that they stand for."""
    with np.errstate(over="ignore"):
        nearest = edges.astype(np.float32)
    shortest = nearest.astype(str).astype(float)
    return np.where(shortest < edges, np.nextafter(nearest, np.inf), nearest).astype(float)
