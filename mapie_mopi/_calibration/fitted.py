"""What a calibration leaves behind: all that estimators and scores may ask of it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._data.arrays import complement
from .._data.containers import chunks
from .._data.schema import Schema
from .._data.sources import Source
from .._data.weights import Weigher, weights_by
from .._features.watch import Watch
from .._learning.set_model import ClassModel, SetModel, ShapeModel
from .._levels.cells import Cells
from .._levels.grouping import Grouping
from .._levels.levels import Levels
from .._persistence import record
from .._quantiles import shared, too_few_rows
from .._shapes.shape import Shape
from .._typing import Array
from .._warnings import warn
from .drift import Drift
from .evenness import SizeProfile


@dataclass(frozen=True)
class Promise:
    """What holds for a new row. `rule` is the estimator's `guarantee_`."""

    rule: str | None = "marginal"
    delta: float | None = None
    has_clusters: bool = False
    is_weighted: bool = False

    @property
    def has_pool(self) -> bool:
        """Tell whether any classes with too few rows share one promise."""
        return self.rule == "class" and self.delta is None and not self.has_clusters


@record("calibration")
class Calibration:
    """A model of the sets and its `fixed` levels; or one of each for two tails.

    `levels` are the user's. `guarantee` names the rule that fixed them; if it is `per_group`, it
    holds in full at those levels only. `n_clusters` counts those that fixed the level, if any did.
    """

    models: list[SetModel]
    fixed: list[Levels]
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
    cells: Cells | None = None
    profiles: list[SizeProfile] | None = None
    n_effective: float | None = None  # if the rows were weighted for a population
    weigher: Weigher | None = None  # gives a new row its weight
    drift: Drift | None = None  # once a stream is followed

    @property
    def n_tails(self) -> int:
        return len(self.models)

    @property
    def shape(self) -> Shape:
        return self.shape_of(0)

    @property
    def is_by_class(self) -> bool:
        return isinstance(self.models[0], ClassModel)

    @property
    def promise(self) -> Promise:
        if self.drift is not None:
            return Promise("long_run")
        rule = self.guarantee
        if self.cells is not None:
            rule = "group"
        elif self.is_by_class and not self.per_group:
            rule = "class"
        return Promise(rule, self.delta, self.n_clusters is not None, self.n_effective is not None)

    @property
    def tail_delta(self) -> float | None:
        """The promises of two tails must hold at once."""
        return shared(self.delta, self.n_tails)

    @property
    def n_fixing(self) -> int:
        return self.n_clusters or self.n_holdout or self.n_learning

    @property
    def least_alpha(self) -> float:
        """A share of alpha that is just enough to keep a tail finite."""
        if self.tail_delta is None:
            return 1 / self.n_fixing
        return 1 - self.tail_delta ** (1 / max(self.n_fixing - 1, 1))

    @property
    def is_level_specific(self) -> bool:
        """Tell whether a level that was not fitted gets less than a fitted one."""
        return self.per_group or self.models[0].function is not None or self.drift is not None

    def unfixed(self) -> "Calibration":
        """Return what measuring reads, which does not grow with the rows that fixed the level."""
        return replace(
            self, fixed=[Levels(levels.fitted) for levels in self.fixed], weigher=None, drift=None
        )

    def unwatched(self) -> "Calibration":
        """Return the calibration without its warnings of changed columns."""
        return replace(self, watch=None)

    def shape_of(self, tail: int) -> Shape:
        return self._shape_model(tail).shape

    def tail_levels(self, levels: Array) -> Array:
        return tail_levels(levels, self.n_tails)

    def parameters(self, source: Source, levels: Array, tail: int = 0) -> tuple[Array, Array]:
        """Return theta (m, P) with an offset of zero, and the offsets (m, L) at a tail's levels."""
        model = self._shape_model(tail)
        theta = np.empty((len(source), len(model.start)))
        offsets = np.empty((len(theta), len(levels)))
        for rows, part in self._watched(source, tail):
            theta[rows], unshifted = model.parameters(part)
            offsets[rows] = self._shifted(part, unshifted, levels, tail)[:, 0]
        return theta, offsets

    def thresholds(self, source: Source, levels: Array, tail: int = 0) -> Array:
        return self.shape_of(tail).decode(self.parameters(source, levels, tail)[1])

    def plain_margins(self, response: Array) -> Array:
        """Return the margins of the constant shape."""
        return self._shape_model(0).constant_margins(response)

    def label_sets(self, source: Source, values: Array, levels: Array) -> Array:
        """Return the sets (m, K, L) of the labels whose `values` (m, K) are low enough."""
        sets = np.empty((*values.shape, len(levels)), dtype=bool)
        for rows, part in self._watched(source):
            thresholds = self._label_thresholds(part, self.tail_levels(levels))
            sets[rows] = values[rows, :, None] <= thresholds + 1e-12
        return sets

    def margins(self, source: Source, values: Array) -> Array:
        """Return how far the labels' values (m, K) lie above the first level's thresholds."""
        model = self.models[0]
        margins = np.empty(values.shape)
        for rows, part in self._watched(source):
            if isinstance(model, ClassModel):
                thresholds = self._label_thresholds(part, self.fixed[0].fitted[:1])
                margins[rows] = model.common_margins(values[rows], thresholds)
            else:
                margins[rows] = self._shape_model(0).label_margins(part, values[rows])
        return margins

    def too_few_rows(self, levels: Array) -> str:
        unit = "rows" if self.n_clusters is None else "labels of groups="
        return too_few_rows(self.n_fixing, self.tail_levels(levels).max(), self.tail_delta, unit)

    def shortage(self, levels: Array) -> str:
        """Say why some sets are infinite."""
        cause = self.too_few_rows(levels) or self.fixed[0].shortage
        return cause or "A tail has too few rows for its share of alpha"

    def _label_thresholds(self, source: Source, levels: Array) -> Array:
        model = self.models[0]
        return model.thresholds(self._shifted(source, model.offsets(source), levels, 0))

    def _shifted(self, source: Source, offsets: Array, levels: Array, tail: int) -> Array:
        weights = source.once(self.weights_of)
        move = None if self.drift is None else partial(self.drift.moved, source, tail)
        return self.fixed[tail].shifted(source, offsets, levels, weights, move)

    def weights_of(self, source: Source) -> Array | None:
        return None if self.weigher is None else weights_by(self.weigher, source.data)

    def _shape_model(self, tail: int) -> ShapeModel:
        model = self.models[tail]
        if not isinstance(model, ShapeModel):
            raise ValueError(
                "This calibrator holds a threshold per class. Call the estimator's predict_set."
            )
        return model

    def _watched(self, source: Source, tail: int = 0) -> Iterator[tuple[slice, Source]]:
        """Give the rows in chunks, and warn once if the columns that matter have changed."""
        watch = self.watch if tail == 0 and self.models[0].function else None
        n = len(source)
        for rows in chunks(n, source.chunk_rows):
            # A source that is whole keeps what was read of it, for the other tail.
            part = source if rows.stop - rows.start == n else source.take(rows)
            yield rows, part
            if watch and (complaint := watch.complaint(part, self._log_sizes)):
                warn(complaint)
                watch = None

    def _log_sizes(self, source: Source) -> Array:
        functions = [model.function for model in self.models if model.function is not None]
        return np.hstack([part for function in functions for part in function.evaluate(source)])


def tail_levels(levels: Array, n_tails: int) -> Array:
    """Return each tail's level: two tails share alpha equally, as in MAPIE."""
    alpha = complement(levels)
    # MAPIE's order of operations, so that the ranks round the same way.
    return 1 - alpha if n_tails == 1 else 1 - alpha + alpha / 2


def distinct_levels(levels: Array, n_tails: int) -> Array:
    """Return the levels to learn. The middle one is first: a region's levels share its shape."""
    distinct = np.unique(tail_levels(levels, n_tails))
    return np.roll(distinct, -((len(distinct) - 1) // 2))
