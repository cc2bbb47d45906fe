"""One calibration: who learns, who fixes the level, and when nothing needs learning."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._function_classes.basis import Basis, shape_basis, weight_basis
from .._function_classes.classes import Groups
from .._function_classes.terms import LevelsTerm
from .._inputs.conditioning import (
    Group,
    list_groups,
    small_groups,
    split_by,
    warn_of_small_groups,
    within,
)
from .._inputs.groups import group_codes
from .._inputs.rows import chunks
from .._inputs.settings import read_share
from .._inputs.sources import Source
from .._inputs.table import read_table
from .._shapes.base import RegionTask, Shape, Task
from .._shapes.threshold import RawThreshold
from .._typing import Array
from .._warnings import warn
from .guarantee import conformal_quantile, largest_group_quantile, rows_needed
from .learner import Learner, Settings
from .solution import Partition, Report, Solution, Surface

LEAST_LEARNING_ROWS = 60
# More rows than this add little to the shape, and go to fix the level instead.
_MOST_LEARNING_ROWS = 50_000
_MOST_LEARNING_CELLS = 20_000_000


@dataclass(frozen=True)
class Outcome:
    solutions: list[Solution]
    reports: list[list[Report]]  # by task, then by distinct level
    learning: Array
    n_holdout: int


class Calibration:
    """Calibrate some tasks on the same rows, at distinct `levels`."""

    def __init__(
        self,
        source: Source,
        z: Source,
        tasks: Sequence[Task],
        levels: Array,
        settings: Settings,
        guarantee: str | None,
    ) -> None:
        self.source, self.z, self.tasks, self.levels = source, z, tasks, levels
        self.settings, self.guarantee = settings, guarantee
        self.holds_out = guarantee in ("marginal", "group")
        self.n_outputs = tasks[0].response[:1].size
        self.n, self.needed = len(source), rows_needed(levels.max())
        self.least = max(LEAST_LEARNING_ROWS, 2 * self.needed)
        # The order depends on the number of rows and the seed alone. The first rows learn.
        self.order = np.random.default_rng(settings.seed).permutation(self.n)

    def learned(self, holdout_size: Any, advance: Callable[[], Any]) -> Outcome:
        """Learn on some rows and fix the level on the others, if there are enough for both."""
        n_learning = self._n_learning(holdout_size)
        if n_learning < self.least:
            warn(
                f"The rows are too few to learn from, so this is plain split conformal: at this "
                f"level, learning needs {self.least} besides those that fix it, and there are "
                f"{self.n} in all."
            )
            return self.constant()
        learning, holdout = self.order[:n_learning], np.sort(self.order[n_learning:])
        prepared = [task.prepare(learning) for task in self.tasks]
        ys = [
            shape.encode(task.response[learning]) for (shape, _), task in zip(prepared, self.tasks)
        ]
        hints = np.column_stack([self._hint(shape, y) for (shape, _), y in zip(prepared, ys)])
        basis = weight_basis(self.settings.conditioning, self.z.take(learning), hints)
        groups = self._groups(basis, holdout)
        visible = self.z is self.source
        learner = Learner(self.source.take(learning), basis, visible, hints, self.settings)

        solutions, reports = [], []
        for task, (shape, size), y in zip(self.tasks, prepared, ys):
            learned = learner.learn(shape, y, size, self.levels, advance)
            margins = learned.margins
            if self.holds_out:
                margins = self._margins(learned.surface, task, holdout)
            solution = self._solution(shape, shape.start(y), learned.surface, margins, groups)
            if self.guarantee is None:
                solution = replace(solution, shifts=np.zeros(len(self.levels)))
            solutions.append(solution)
            reports.append(learned.reports)
        n_holdout = len(holdout) if self.holds_out else 0
        return Outcome(solutions, reports, learning, n_holdout)

    def constant(self) -> Outcome:
        """Plain split conformal, on all the rows that the constant shape does not need."""
        holdout, groups = self._constant_split[1], None
        if self.guarantee == "group":
            everything = weight_basis(self.settings.conditioning, self.z, None)
            groups = self._groups(everything, holdout)
        solutions = []
        for task in self.tasks:
            shape, start, margins = self._constant_margins(task)
            repeated = np.broadcast_to(margins, (len(self.levels), len(margins)))
            solutions.append(self._solution(shape, start, None, repeated, groups))
        return self._unlearned(solutions)

    def by_group(self) -> Outcome | None:
        """Give each group its own quantile, if F and H are the same disjoint groups of X."""
        settings = self.settings
        # A region's aspect ratio has to be learned within each group.
        if not isinstance(settings.shape_model, Groups) or self.n_outputs > 1:
            return None
        visible = shape_basis(settings.shape_model, settings.features, self.source, None)
        wanted = weight_basis(settings.conditioning, self.z, None)
        cells, asked = _disjoint_cells(visible), _disjoint_cells(wanted)
        if cells is None or asked is None:
            return None
        index, n_cells = cells.index(visible.features), len(cells.cells)
        pairs = np.unique(index * len(asked.cells) + asked.index(wanted.features))
        if not len(pairs) == n_cells == len(asked.cells):
            return None

        holdout = self._constant_split[1]
        groups = within(list_groups(visible.encoder, self.source, True), holdout, self.n)
        warn_of_small_groups(groups, self.needed)
        names = small_groups(groups, self.needed)
        shortage = (
            f"Each group has its own quantile and needs {self.needed} rows for it, but X holds "
            f"a group that was unseen at calibration{f' or too small: {names}' if names else ''}"
        )
        solutions = []
        for task in self.tasks:
            shape, start, margins = self._constant_margins(task)
            own = [np.sort(margins[rows]) for rows in split_by(index[holdout], n_cells)]
            partition, unused = Partition(visible.encoder, cells, own), np.zeros((0, 0))
            solutions.append(
                Solution(shape, start, None, partition, self.levels, unused, unused, shortage)
            )
        return self._unlearned(solutions)

    def _n_learning(self, holdout_size: Any) -> int:
        n_holdout = 0
        if self.holds_out and holdout_size == "auto":
            n_holdout = max(round(self._holdout_share() * self.n), 2 * self.needed)
        elif self.holds_out:
            n_holdout = read_share(holdout_size, self.n, "holdout_size")
        # A region's parameters, in every version, take far more room than a threshold's.
        width = max(self.source.width, 100 * self.n_outputs)
        most = min(_MOST_LEARNING_ROWS, max(_MOST_LEARNING_CELLS // width, 2000))
        return min(self.n - n_holdout, most)

    def _holdout_share(self) -> float:
        """Return a larger share where there is less to learn, or more levels to fix."""
        if self.guarantee == "group":
            return 0.5
        if self.n_outputs > 1:
            return 0.25
        # Whether there are enough rows to learn from must depend on their number alone.
        if self.z is self.source or self.n < 2 * self.least:
            return 1 / 3
        # These rows learn whatever the answer, so the others stay unseen.
        columns = read_table(self.z.take(self.order[: min(self.n // 2, 1000)]).data, "Z")
        return 0.45 if sum(len(group_codes(column)[1]) for column in columns) <= 3 else 1 / 3

    @staticmethod
    def _hint(shape: Shape, y: Array) -> Array:
        """Return how large each row's error is, by which wide inputs are screened."""
        margins = shape.margin(np.tile(shape.start(y), (len(y), 1)), y)
        return (margins.argsort(kind="stable").argsort() / len(y)) ** 2

    def _groups(self, basis: Basis, holdout: Array) -> list[Group] | None:
        """Check the groups of Z, and return them within `holdout` if they fix the level."""
        conditioning = self.settings.conditioning
        implied = self.z is self.source and not basis.encoder.selection.steps
        if self.guarantee != "group" and implied:
            return None
        groups = list_groups(basis.encoder, self.z, getattr(conditioning, "intersections", False))
        if self.guarantee != "group":
            warn_of_small_groups(groups, self.needed)
            return None
        if not groups:
            raise ValueError(
                "guarantee='group' needs groups, but conditioning reads no column of Z as groups. "
                "Pass Z as labels, bin it, pass conditioning='groups', or use guarantee='marginal'."
            )
        return within(groups, holdout, self.n)

    def _margins(self, surface: Surface, task: Task, rows: Array) -> Array:
        """Return the margins (levels, rows) of rows that the surface never saw."""
        margins = np.empty((len(self.levels), len(rows)))
        for part in chunks(len(rows), self.source.chunk_rows):
            theta, offsets = surface.evaluate(self.source.take(rows[part]))
            theta[:, 0] = 0
            y = surface.shape.encode(task.response[rows[part]])
            margins[:, part] = surface.shape.margin(theta, y) - offsets.T
        return margins

    def _solution(
        self,
        shape: Shape,
        start: Array,
        surface: Surface | None,
        margins: Array,
        groups: list[Group] | None,
    ) -> Solution:
        shifts = [conformal_quantile(own, level) for own, level in zip(margins, self.levels)]
        shortage = ""
        if groups is not None:
            members = [group.rows for group in groups] + [np.arange(margins.shape[1])]
            shifts = [largest_group_quantile(m, members, q) for m, q in zip(margins, self.levels)]
            if names := small_groups(groups, self.needed):
                shortage = (
                    f"guarantee='group' needs {self.needed} rows of every group among those that "
                    f"fix the level, but has fewer for {names}"
                )
                warn(f"{shortage}. Every set is infinite: merge small groups, or add rows.")
        return Solution(
            shape, start, surface, None, self.levels, np.array(shifts), np.sort(margins), shortage
        )

    @cached_property
    def _constant_split(self) -> tuple[Array, Array]:
        """Return the rows that a region's constant covariance takes, and the others."""
        task, n_learning = self.tasks[0], 0
        if isinstance(task, RegionTask) and not task.is_fixed:
            n_learning = min(self.n // 4, self.n - self.needed, 5000)
        n_learning = n_learning if n_learning > 2 else 0
        return self.order[:n_learning], np.sort(self.order[n_learning:])

    def _constant_margins(self, task: Task) -> tuple[Shape, Array, Array]:
        learning, holdout = self._constant_split
        shape: Shape = task.prepare(learning)[0] if isinstance(task, RegionTask) else RawThreshold()
        start = shape.start(shape.encode(task.response[learning]))
        theta = np.broadcast_to(start, (len(holdout), len(start)))
        return shape, start, shape.margin(theta, shape.encode(task.response[holdout]))

    def _unlearned(self, solutions: list[Solution]) -> Outcome:
        learning, holdout = self._constant_split
        reports = [[Report()] * len(self.levels)] * len(solutions)
        return Outcome(solutions, reports, learning, len(holdout))


def _disjoint_cells(basis: Basis) -> LevelsTerm | None:
    """Return the groups of a basis as one term, if it is made of disjoint groups alone."""
    features, terms = basis.features, [t for t in basis.terms if isinstance(t, LevelsTerm)]
    if basis.encoder.n_numbers or not terms or (features.codes < 0).any():
        return None
    if len(terms) == 1:
        return terms[0]
    cells = np.unique(features.codes, axis=0)
    # Several columns are disjoint, as one-hot columns are, if they span all their cells.
    indicators = np.hstack([np.eye(codes.max() + 1)[codes] for codes in cells.T])
    spanned = len(cells) <= indicators.shape[1] and np.linalg.matrix_rank(indicators) == len(cells)
    return LevelsTerm(list(range(cells.shape[1])), cells) if spanned else None
