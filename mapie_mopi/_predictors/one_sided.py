"""Limits on one side. The other end is the bound, or infinite."""

import numpy as np

from .._persistence import record
from .._scores.one_sided_score import OneSidedScore
from .._shapes.interval import IntervalTask
from .._shapes.limit import LimitTask
from .._typing import Array
from .two_sided import TwoSidedPredictor


@record("one_sided_predictor")
class OneSidedPredictor(TwoSidedPredictor):
    """One end is learned as an equal tail is, at the whole level."""

    score: OneSidedScore  # type: ignore[assignment]

    @property
    def limit_sign(self) -> int:
        return self.score.sign

    def _tasks(self, response: Array, level: float) -> list[IntervalTask]:
        return [LimitTask(response, self.bounds.fixed[:, 0], level, self.score.sign)]

    def _base_scores(self, y: Array, ends: Array) -> Array:
        return self.score.sign * (y - ends[:, 0])

    def _both_ends(self, learned: list[Array]) -> list[Array]:
        (limit,) = learned
        open_end = np.full_like(limit, -self.score.sign * np.inf)
        return [open_end, limit] if self.score.sign > 0 else [limit, open_end]

    def _refuse_minimizing(self) -> None:
        raise ValueError("minimize_interval_width does not apply to one limit. Leave it out.")
