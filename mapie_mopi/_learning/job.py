"""What a calibration is asked for, and what learning gives back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._data.rows import Rows
from .._data.sources import Source
from .._features.function_class import FunctionClass
from .._features.watch import Watch
from .._levels.cells import Cells
from .._levels.evidence import Use
from .._levels.grouping import Grouping
from .._levels.rules import LevelRule
from .._quantiles import shared
from .._shapes.shape import Task
from .._typing import Array
from .diagnosis import Report
from .pilots.pilot import Learner
from .set_model import SetModel


@dataclass(frozen=True)
class Settings:
    """The calibrator's arguments, checked. None stands for "auto", and no learner is constant."""

    conditioning: FunctionClass
    learner: Learner | None
    rule: LevelRule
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
    equalize: str


@dataclass(frozen=True)
class Job:
    """Some tasks on the same rows, to be learned at distinct `levels`.

    `source` is X with the model's predictions. A response of NaN marks a row that the score has set
    aside, though its groups still count. If Z holds the true class, that is its first column.
    """

    rows: Rows
    source: Source
    tasks: Sequence[Task]
    levels: Array
    settings: Settings
    advance: Callable[[], object]  # moves the progress bar

    @property
    def z(self) -> Source:
        """What coverage should hold across. Without a Z, it is X itself."""
        return self.source if self.rows.z is None else self.rows.z

    @property
    def delta(self) -> float | None:
        return shared(self.settings.delta, len(self.tasks))

    @property
    def n_outputs(self) -> int:
        return self.tasks[0].response[:1].size

    @property
    def training(self) -> Array:
        """The rows that may only be learned from."""
        return self._scored[self._scored < self.rows.n_training]

    @property
    def conformalizing(self) -> Array:
        """The rows that may either be learned from or fix the level."""
        return self._scored[self._scored >= self.rows.n_training]

    def clusters_of(self, rows: Array) -> Array | None:
        return None if self.rows.clusters is None else self.rows.clusters[rows]

    def uses(self, fixing: Array) -> Array:
        """Return each row's `Use`, if these are the ones that fix the level."""
        uses = np.full(len(self.rows), Use.NAMING, dtype=np.int8)
        uses[: self.rows.n_training] = Use.NONE
        uses[self._stands_for_nobody] = Use.NONE
        uses[fixing] = Use.FIXING
        return uses

    @cached_property
    def _scored(self) -> Array:
        is_aside = np.isnan(self.tasks[0].response).reshape(len(self.rows), -1).any(axis=1)
        return np.flatnonzero(~is_aside & ~self._stands_for_nobody)

    @property
    def _stands_for_nobody(self) -> Array:
        weights = self.rows.weights
        return np.zeros(len(self.rows), dtype=bool) if weights is None else weights == 0


@dataclass(frozen=True)
class Learned:
    """A model for each task, and what fixing its levels must know of how it was learned."""

    models: Sequence[SetModel]
    rule: LevelRule  # the one that was asked for, or an exact one where that is free
    learning: Array  # the rows that were learned from
    uses: Array  # the `Use` of each row
    reports: list[list[Report]] | None = None  # by task, then by level; None if no step was sought
    watch: Watch | None = None
    grouping: Grouping | None = None  # of Z, if the rule needs its groups
    cells: Cells | None = None  # of X, if each has its own quantile
    out_of_fold: list[Array] | None = None  # margins (levels, drawn rows), if none is held out
    drawn: Array | None = None  # the learning rows as they were used: by weight, with repeats
    is_revealed: bool | None = None  # whether X holds Z; None if the reports need no confirming
