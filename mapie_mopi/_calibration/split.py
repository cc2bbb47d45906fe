"""What a calibration is asked for, and which of its rows learn and which fix the level."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._data.clusters import share_of_clusters, shuffled
from .._data.codes import group_codes
from .._data.sources import Selection, Source
from .._data.table import read_table
from .._features.function_class import Basis, FunctionClass
from .._learning.pilots.pilot import Learner
from .._quantiles import rows_needed
from .._regression.folds import N_FOLDS
from .._shapes.shape import Task
from .._typing import Array
from .grouping import Grouping, shown_by
from .groups import Group, find_twin, list_groups, warn_of_small_groups
from .guarantees import Evidence, Guarantee
from .solutions import Solution

_LEAST_LEARNING_ROWS, _LEAST_LEARNING_CLUSTERS = 12 * N_FOLDS, 2 * N_FOLDS
# More rows add little to the shape, and go to fix the level instead. Memory bounds them too: by
# the cells of X, or of a region's parameters, at about this many for each output.
_LEARNING_ROWS, _MOST_CELLS, _CELLS_PER_OUTPUT = (2000, 50_000), 20_000_000, 100
# The share held out is smaller where there is more to learn.
_SHARE, _REGION_SHARE, _FEW_GROUPS_SHARE, _FEW_GROUPS = 1 / 3, 0.25, 0.45, 3
_STEADY_MISSES = 10  # a quantile with fewer rows beyond it swings by a fifth if tails are heavy
_COVARIANCE_SHARE, _MOST_COVARIANCE_ROWS = 0.25, 5000  # enough for one constant matrix
_LEAST_SAMPLE = 3  # the fewest rows that have a covariance


@dataclass(frozen=True)
class Settings:
    """The calibrator's arguments, checked. None stands for "auto", and no learner is constant."""

    conditioning: FunctionClass
    learner: Learner | None
    guarantee: Guarantee
    features: Any
    max_inflation: float | None
    pilot: bool
    penalty: float | None
    smoothing: float | None
    surrogate: str
    holdout_size: float | None
    n_jobs: int | None
    seed: int
    delta: float | None


class Split(NamedTuple):
    learning: Array  # in random order, cluster by cluster
    holdout: Array


@dataclass(frozen=True)
class Job:
    """Some tasks on the same rows, to be calibrated at distinct `levels`.

    Only `rows` may be used: a score has set the others aside, though their groups still count.
    `training` rows, which come before them, may only be learned from.
    Splits are made by counting clusters, which without `clusters` are single rows. If Z holds
    the true class, that is its first column, and `guide` has the others. If the job
    `defers`, its rows are a sample to learn from, and others will fix the level.
    """

    source: Source
    z: Source
    tasks: Sequence[Task]
    levels: Array
    settings: Settings
    rows: Array
    clusters: Array | None
    guide: Source | None = None
    training: Array = field(default_factory=lambda: np.zeros(0, dtype=int))
    defers: bool = False

    @property
    def delta(self) -> float | None:
        return self.settings.delta and self.settings.delta / len(self.tasks)

    @property
    def needed(self) -> int:
        """The fewest clusters that can fix the levels."""
        return rows_needed(self.levels.max(), self.delta)

    @property
    def least_learning(self) -> int:
        return max(_LEAST_LEARNING_ROWS, 2 * rows_needed(self.levels.max()))

    @property
    def least_clusters(self) -> int:
        return self.least_learning if self.clusters is None else _LEAST_LEARNING_CLUSTERS

    @property
    def n_clusters(self) -> int:
        return len(self._order[1]) - 1

    @property
    def n_outputs(self) -> int:
        return self.tasks[0].response[:1].size

    def learning_split(self) -> Split:
        n, size, n_holdout = self.n_clusters, self.settings.holdout_size, 0
        holds_out = self.settings.guarantee.holds_out and not self.defers
        if holds_out and size is None and len(self.training):
            n_holdout = n
        elif holds_out and size is None:
            share = self.settings.guarantee.holdout_share or self._holdout_share()
            n_holdout = max(round(share * n), 2 * self.needed, self._steady_holdout())
        elif holds_out:
            n_holdout = share_of_clusters(size, len(self.rows), n, "holdout_size")
        return self._split(n - n_holdout, _most_learning_rows(self.source.width, self.n_outputs))

    def plain_split(self) -> Split:
        """Return the rows that a region's constant covariance takes, and the others."""
        if self.tasks[0].is_fixed:
            return Split(self.rows[:0], self.rows)
        n = min(int(_COVARIANCE_SHARE * self.n_clusters), self.n_clusters - self.needed)
        n = self.n_clusters if self.defers else n
        return self._split(
            0 if len(self.training) or n < _LEAST_SAMPLE else n, _MOST_COVARIANCE_ROWS
        )

    def clusters_of(self, rows: Array) -> Array | None:
        return None if self.clusters is None else self.clusters[rows]

    def evidence(self, margins: Array, rows: Array, groups: list[Group]) -> Evidence:
        return Evidence(margins, self.levels, self.clusters_of(rows), self.delta, groups)

    def fixed(
        self,
        solution: Solution,
        guarantee: Guarantee,
        evidence: Evidence,
        grouping: Grouping | None,
    ) -> Solution:
        if self.defers:
            return replace(solution, levels=self.levels)
        return solution.fixed(guarantee, evidence, shown_by(grouping))

    def groups(
        self, basis: Basis, labels: Array | None = None
    ) -> tuple[list[Group], Grouping | None]:
        """Check the groups of Z in all the rows, and return them if the guarantee needs them."""
        encoder, settings, source = basis.encoder, self.settings, self.source
        is_all_of_x = self.z is source and not encoder.selection.steps
        if not settings.guarantee.per_group and is_all_of_x:
            return [], None
        every, crossed = encoder.columns(self.z)[1], settings.conditioning.intersections
        # The predictions are counted from the end, where they stay if a sparse X turns dense.
        places = [j - len(every) * (j >= encoder.n_columns) for j in encoder.grouped]
        if not settings.guarantee.per_group:
            columns = [every[j] for j in places]
            warn_of_small_groups(list_groups(columns, crossed), rows_needed(self.levels.max()))
            return [], None

        n_crossed, shown = len(places) * crossed, self._shown(encoder.selection)
        for j in range(-len(source.predictions), 0) if is_all_of_x else []:
            places += [j] * (not every[j].is_numeric and j not in places)
        columns = [every[j] for j in places]
        twins = [find_twin(column, source, shown) for column in columns]
        twins[: labels is not None] = [None] * (labels is not None)
        names = None if self.z is source else [own.name for own in read_table(self.z.data, "Z")]
        positions = [twin and twin[0] for twin in twins]
        grouping = Grouping(names, encoder.selection, places, n_crossed, shown, positions, [])
        groups = grouping.groups(columns, [twin and twin[1] for twin in twins], labels)
        last_training = self.training.max(initial=-1)
        groups = [group for group in groups if group.rows[-1] > last_training]
        if not groups:
            raise ValueError(
                "guarantee='group' needs groups, but conditioning reads no column of Z as groups. "
                "Pass Z as labels, bin it, pass conditioning='groups', or use guarantee='marginal'."
            )
        return groups, grouping if self.defers else grouping.promising(groups)

    def _shown(self, of_z: Selection) -> Selection:
        """Return what a row's shift may read of X: nothing that `features` hides."""
        if (features := self.settings.features) is None:
            return of_z if self.z is self.source else Selection([])
        is_derived = callable(features) or hasattr(features, "transform")
        return Selection([[]]) if is_derived else Selection.fit(self.source, features=features)

    @cached_property
    def _order(self) -> tuple[Array, Array]:
        # It depends on the number of rows, their clusters and the seed alone.
        return shuffled(self.rows, self.clusters, self.settings.seed)

    def _split(self, n_learning: int, most_rows: int) -> Split:
        """Learn from the training rows and from this many clusters of the others, up to a limit."""
        first, edges = shuffled(self.training, self.clusters, self.settings.seed)
        n_learning = len(edges) - 1 + max(n_learning, 0)
        order = np.append(first, self._order[0])
        edges = np.append(edges, len(first) + self._order[1][1:])
        return _cut(order, edges, n_learning, most_rows, len(first))

    def _steady_holdout(self) -> int:
        """Return how many of few rows to hold out, since their quantile is then the main risk."""
        if self.n_outputs > 1 or self.clusters is not None:
            return 0
        per_miss = rows_needed(self.levels.max()) + 1
        misses = min((self.n_clusters - self.least_learning + 1) // per_miss, _STEADY_MISSES)
        return misses * per_miss - 1  # the rank then rounds up the least

    def _holdout_share(self) -> float:
        # Whether there are enough rows to learn from must depend on their number alone.
        n, (order, edges) = self.n_clusters, self._order
        if self.n_outputs > 1 or self.z is self.source or n < 2 * self.least_learning:
            return _REGION_SHARE if self.n_outputs > 1 else _SHARE
        # These rows learn whatever the answer, so the others stay unseen.
        columns = read_table(self.z.take(order[: min(edges[n // 2], 1000)]).data, "Z")
        few = sum(len(group_codes(column)[1]) for column in columns) <= _FEW_GROUPS
        return _FEW_GROUPS_SHARE if few else _SHARE


def draw_sample(
    n: int, clusters: Array | None, settings: Settings, shape: tuple[int, int], levels: Array
) -> Split:
    """Split rows that are not in memory. `shape` has the widths of X and of y."""
    order, edges = shuffled(np.arange(n), clusters, settings.seed)
    count, most_rows = len(edges) - 1, _most_learning_rows(*shape)
    if settings.learner is None:
        share, most_rows = 1 - _COVARIANCE_SHARE, _MOST_COVARIANCE_ROWS
    else:
        share = settings.guarantee.holdout_share or (_REGION_SHARE if shape[1] > 1 else _SHARE)
    n_holdout = max(round(share * count), 2 * rows_needed(levels.max(), settings.delta))
    if settings.holdout_size is not None and settings.learner is not None:
        n_holdout = share_of_clusters(settings.holdout_size, n, count, "holdout_size")
    return _cut(order, edges, max(count - n_holdout, min(count, _LEAST_SAMPLE)), most_rows)


def _most_learning_rows(width: int, n_outputs: int) -> int:
    return int(np.clip(_MOST_CELLS // max(width, _CELLS_PER_OUTPUT * n_outputs), *_LEARNING_ROWS))


def _cut(order: Array, edges: Array, n_learning: int, most_rows: int, n_training: int = 0) -> Split:
    """Give the first clusters to learning, up to a limit, and hold out those after them."""
    edges = edges[: min(n_learning, most_rows) + 1]
    learning, holdout = order[: edges[-1]], order[max(edges[-1], n_training) :]
    if len(learning) > most_rows:  # Each cluster keeps its first few rows.
        place = np.arange(len(learning)) - np.repeat(edges[:-1], np.diff(edges))
        learning = learning[place < most_rows // (len(edges) - 1)]
    return Split(learning, np.sort(holdout))
