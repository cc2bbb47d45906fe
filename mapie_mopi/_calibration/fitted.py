"""What a calibration leaves behind: all that estimators and scores may ask of it."""

from collections.abc import Iterator

import numpy as np

from .._data.arrays import complement
from .._data.containers import chunks
from .._data.schema import Schema
from .._data.sources import Source
from .._features.watch import Watch
from .._persistence import record
from .._quantiles import too_few_rows
from .._shapes.shape import Shape
from .._typing import Array
from .._warnings import warn
from .grouping import Grouping
from .margins import constant_margins
from .solutions import ClassSolution, Solution


@record("calibration")
class Calibration:
    """One solution, or one for each tail.

    `levels` are the user's. `guarantee` names the one in force; if it is `per_group`, it holds
    in full at those levels only. `n_clusters` counts those that fixed the level, if there are any.
    """

    solutions: list[Solution | ClassSolution]
    schema: Schema
    levels: Array
    n_learning: int
    n_holdout: int
    guarantee: str | None
    per_group: bool
    n_clusters: int | None = None
    delta: float | None = None
    watch: Watch | None = None
    grouping: Grouping | None = None

    @property
    def shape(self) -> Shape:
        return self._solution(0).shape

    @property
    def n_fixing(self) -> int:
        return self.n_clusters or self.n_holdout or self.n_learning

    @property
    def least_alpha(self) -> float:
        """A share of alpha that is just enough to keep a tail finite."""
        if self.delta is None:
            return 1 / self.n_fixing
        return 1 - (self.delta / len(self.solutions)) ** (1 / max(self.n_fixing - 1, 1))

    @property
    def is_level_specific(self) -> bool:
        """Tell whether a level that was not fitted gets less than a fitted one."""
        return self.per_group or self.solutions[0].function is not None

    def shape_of(self, tail: int) -> Shape:
        return self._solution(tail).shape

    def tail_levels(self, levels: Array) -> Array:
        return tail_levels(levels, len(self.solutions))

    def parameters(self, source: Source, levels: Array, tail: int = 0) -> tuple[Array, Array]:
        """Return theta (m, P) with an offset of zero, and the offsets (m, L) at a tail's levels."""
        solution, m = self._solution(tail), len(source)
        theta, offsets = np.empty((m, len(solution.start))), np.empty((m, len(levels)))
        for rows, part in self._watched(source, tail):
            theta[rows], offsets[rows] = solution.evaluate(part, levels)
        return theta, offsets

    def thresholds(self, source: Source, levels: Array, tail: int = 0) -> Array:
        return self._solution(tail).shape.decode(self.parameters(source, levels, tail)[1])

    def plain_margins(self, response: Array) -> Array:
        """Return the margins of the constant shape."""
        return constant_margins(self.shape, self._solution(0).start, response)

    def label_sets(self, source: Source, values: Array, levels: Array) -> Array:
        """Return the sets (m, K, L) of the labels whose `values` (m, K) are low enough."""
        sets = np.empty((*values.shape, len(levels)), dtype=bool)
        for rows, part in self._watched(source):
            thresholds = self.solutions[0].label_thresholds(part, self.tail_levels(levels))
            sets[rows] = values[rows, :, None] <= thresholds + 1e-12
        return sets

    def margins(self, source: Source, values: Array) -> Array:
        """Return the labels' values (m, K) on the learned scale, less the first level's offset."""
        margins = np.empty(values.shape)
        for rows, part in self._watched(source):
            margins[rows] = self.solutions[0].label_margins(part, values[rows])
        return margins

    def too_few_rows(self, levels: Array) -> str:
        delta = self.delta and self.delta / len(self.solutions)
        unit = "rows" if self.n_clusters is None else "labels of groups="
        return too_few_rows(self.n_fixing, self.tail_levels(levels).max(), delta, unit)

    def shortage(self, levels: Array) -> str:
        """Say why some sets are infinite."""
        cause = self.too_few_rows(levels) or self._solution(0).shortage
        return cause or "A tail has too few rows for its share of alpha"

    def _solution(self, tail: int) -> Solution:
        if not isinstance(solution := self.solutions[tail], Solution):
            raise ValueError(
                "This calibrator holds a threshold per class. Call the estimator's predict_set."
            )
        return solution

    def _watched(self, source: Source, tail: int = 0) -> Iterator[tuple[slice, Source]]:
        """Give the rows in chunks, and warn once if the columns that matter have changed."""
        watch, function = None if tail else self.watch, self.solutions[0].function
        n = len(source)
        for rows in chunks(n, source.chunk_rows):
            # A source that is whole keeps what was read of it, for the other tail.
            yield rows, (part := source if rows.stop - rows.start == n else source.take(rows))
            if watch and function and (complaint := watch.complaint(part, self._log_sizes)):
                warn(complaint)
                watch = None

    def _log_sizes(self, source: Source) -> Array:
        functions = [own.function for own in self.solutions if own.function is not None]
        return np.hstack([part for own in functions for part in own.evaluate(source)])


def tail_levels(levels: Array, n_tails: int) -> Array:
    """Return each tail's level: two tails share alpha equally, as in MAPIE."""
    alpha = complement(levels)
    # MAPIE's order of operations, so that the ranks round the same way.
    return 1 - alpha if n_tails == 1 else 1 - alpha + alpha / 2
