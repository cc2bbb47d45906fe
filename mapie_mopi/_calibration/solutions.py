"""The fitted sets of one task, and how they are evaluated on new rows."""

from dataclasses import field, replace

import numpy as np

from .._data.codes import group_codes, lookup_codes
from .._data.sources import Selection, Source
from .._data.table import Column
from .._features.encoder import Encoder, Features
from .._features.terms import GroupTerm
from .._learning.minimax.step import ShapeFunction
from .._persistence import record
from .._quantiles import SLACK, Sample
from .._shapes.shape import Shape
from .._typing import Array
from .guarantees import Evidence, Guarantee
from .shifts import Shifts, largest_shifts, tabulate

_FAR = 1e3  # stands for an infinite margin, which MAPIE would not take


@record("partition")
class Partition:
    """Visible disjoint groups, each with its own margins."""

    encoder: Encoder
    term: GroupTerm
    margins: list[Sample]

    def offsets(self, source: Source, levels: Array) -> Array:
        cells, index = np.unique(self.term.index(source.encoded(self.encoder)), return_inverse=True)
        # Nothing is known of the groups that were never seen.
        samples = [self.margins[k] if k >= 0 else Sample(np.zeros(0)) for k in cells]
        return np.array([[own.quantile(level) for level in levels] for own in samples])[index]

    def extended(self, columns: list[Column]) -> tuple["Partition", Array]:
        """Return the partition with any new groups of these rows, and each row's group."""
        labels = [
            known + group_codes(column.take(lookup_codes(column, known) < 0))[1]
            for column, known in zip(columns, self.encoder.labels)
        ]
        codes = np.column_stack(list(map(lookup_codes, columns, labels)))
        features = Features(np.empty((len(codes), 0)), codes)
        new = np.unique(codes[self.term.index(features) < 0], axis=0)
        term = replace(self.term, cells=np.vstack([self.term.cells, new]))
        return Partition(replace(self.encoder, labels=labels), term, []), term.index(features)

    def name(self, cell: int, columns: list[Column]) -> str:
        parts = zip(columns, self.encoder.labels, self.term.cells[cell])
        return " & ".join(f"{column.name}={labels[code]}" for column, labels, code in parts)


@record("solution")
class Solution:
    """Sets at the fitted `levels`: a learned function, a partition, or else a constant.

    `margins` are those of the rows that fixed each level. They serve the levels that were not
    fitted.
    """

    shape: Shape
    start: Array
    function: ShapeFunction | None = None
    partition: Partition | None = None
    levels: Array = field(default_factory=lambda: np.zeros(0))
    shifts: list[Shifts] = field(default_factory=list)
    margins: list[Sample] = field(default_factory=list)
    shortage: str = ""  # why some sets are infinite, if any are

    def fixed(self, guarantee: Guarantee, evidence: Evidence, shown: Selection) -> "Solution":
        """Return the solution with its levels fixed. The groups show in that selection of X."""
        return replace(
            self,
            levels=evidence.levels,
            shifts=tabulate(guarantee.shifts(evidence), shown),
            margins=evidence.samples(evidence.everyone),
            shortage=guarantee.shortage(evidence),
        )

    def evaluate(self, source: Source, levels: Array) -> tuple[Array, Array]:
        """Return theta (n, P) with an offset of zero, and the offsets (n, L) at `levels`."""
        if self.function is not None:
            theta, own = self.function.evaluate(source)
            own += SLACK
        else:
            theta = self.start[None].repeat(len(source), axis=0)
            if self.partition is not None:
                return theta, self.partition.offsets(source, levels)
            own = np.zeros((len(source), len(self.levels)))
        offsets, known = own + largest_shifts(self.shifts, source)[:, 0], self.levels
        if extra := sorted(set(levels.tolist()) - set(known.tolist())):
            nearest = np.abs(np.subtract.outer(extra, known)).argmin(axis=1)
            shifts = [self.margins[k].quantile(level) for k, level in zip(nearest, extra)]
            offsets, known = np.hstack([offsets, own[:, nearest] + shifts]), np.append(known, extra)
        return theta, _nested(offsets, known, levels)

    def label_thresholds(self, source: Source, levels: Array) -> Array:
        return self.shape.decode(self.evaluate(source, levels)[1])[:, None]

    def label_margins(self, source: Source, values: Array) -> Array:
        margins = self.shape.encode(values.ravel()).reshape(values.shape)
        return margins - (self.function.evaluate(source)[1][:, :1] if self.function else 0)


@record("class_solution")
class ClassSolution:
    """A threshold for each class, on that class's own scale.

    That is its `constant`, plus its entry of the `function` if it is among the `moving` classes,
    plus its shift. `margins` are those that fixed each class's first level.
    """

    scales: list[Shape]
    constants: Array
    moving: Array
    function: ShapeFunction | None
    levels: Array
    shifts: list[Shifts]
    margins: list[Sample]
    common: Shape  # one scale for all the classes

    def unshifted(self, source: Source) -> Array:
        """Return the offsets (n, K, fitted levels) before any shift."""
        offsets = np.tile(self.constants[:, None], (len(source), 1, len(self.levels)))
        if self.function is not None:
            theta, own = self.function.evaluate(source)
            offsets[:, self.moving] += theta[:, 1:, None] + own[:, None]
        return offsets

    def label_thresholds(self, source: Source, levels: Array) -> Array:
        own, extra = self.unshifted(source) + SLACK, np.setdiff1d(levels, self.levels)
        shifts = [[sample.quantile(level) for level in extra] for sample in self.margins]
        parts = own + largest_shifts(self.shifts, source), own[..., :1] + shifts
        offsets = _nested(np.concatenate(parts, axis=2), np.append(self.levels, extra), levels)
        return np.stack(
            [scale.decode(offsets[:, k]) for k, scale in enumerate(self.scales)], axis=1
        )

    def label_margins(self, source: Source, values: Array) -> Array:
        both = values, self.label_thresholds(source, self.levels[:1])[..., 0]
        own, bound = (self.common.encode(part.ravel()).clip(-_FAR, _FAR) for part in both)
        return (own - bound).reshape(values.shape)


def _nested(offsets: Array, known: Array, wanted: Array) -> Array:
    """Return the offsets at the wanted levels, given those at the known ones on the last axis."""
    if len(known) == len(wanted) == 1:
        return offsets
    # A running maximum nests the sets and only ever enlarges one. Sorting would break the
    # guarantee of the level whose set shrank.
    order = np.argsort(known)
    offsets = np.maximum.accumulate(offsets[..., order], axis=-1)
    return offsets[..., known[order].searchsorted(wanted)]
