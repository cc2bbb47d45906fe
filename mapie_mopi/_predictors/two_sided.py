"""Intervals whose two ends are learned."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._calibrator import MOPICalibrator, measured_by, renewed
from .._data.arrays import read_vector
from .._data.sources import Source
from .._data.table import Column
from .._mapie.regression_scores import rounding_error
from .._persistence import record
from .._scores.two_sided_score import TwoSidedScore
from .._shapes.interval import IntervalTask
from .._typing import Array
from .intervals import nested
from .model import VECTOR_HINT, Model
from .predictor import Predictor, Scored, check_within, working_copy
from .rows import Batch, Rows


@record("two_sided_predictor")
class TwoSidedPredictor(Predictor):
    """If `from_model`, the model predicts the initial ends too: lower, upper, then the point."""

    model: Model
    levels: Array
    scores: Array
    calibrator: MOPICalibrator
    score: TwoSidedScore
    from_model: bool

    @classmethod
    def fit(
        cls,
        model: Model,
        score: TwoSidedScore,
        calibrator: Any,
        levels: Array,
        rows: Rows,
        from_model: bool = False,
    ) -> "TwoSidedPredictor":
        y = read_vector(rows.y, "y", VECTOR_HINT)
        self = cls(model, levels, np.zeros(0), working_copy(calibrator), score, from_model)
        y_pred, ends = rows.predict(model, self._predict)
        bounds = np.array([-np.inf, np.inf]) if rows.bounds is None else rows.bounds
        response, middle = (
            np.column_stack([y, ends]),
            float(np.sort(levels)[(len(levels) - 1) // 2]),
        )
        signs = [0] if score.tails == "shortest" else [1, -1]
        tasks = [IntervalTask(response, bounds, middle, sign) for sign in signs]
        source = replace(self._source(rows.X, y_pred, ends), barred=[Column("y", y)])
        rows.calibrate(self.calibrator, source, tasks, levels)
        return replace(self, scores=_beyond(y, ends)[rows.n_training :])

    def score_rows(self, batch: Batch) -> Scored:
        X, y = self.model.arrange(batch.X), read_vector(batch.y, "y")
        shape: Any = self.calibration.shape
        check_within(shape.target.bounds, y)
        y_pred, ends = self._predict(self.model, X)
        responses = [np.column_stack([y, ends])] * len(self.calibration.solutions)
        measures = measured_by(self.calibrator, self._source(X, y_pred, ends), batch.z, responses)
        return Scored(_beyond(y, ends), measures, responses[0] if self.from_model else None)

    def renewed(self, scored: Scored, clusters: Array | None) -> "TwoSidedPredictor":
        assert scored.measures is not None
        calibrator = renewed(self.calibrator, scored.measures, clusters)
        return replace(self, scores=scored.scores, calibrator=calibrator)

    def points(self, X: Any) -> Array:
        return self._predict(self.model, self.model.arrange(X))[0]

    def intervals(
        self, X: Any, levels: Array, minimize_width: bool = False, allow_infinite: bool = False
    ) -> tuple[Array, Array]:
        if minimize_width and self.score.tails == "equal":
            raise ValueError(
                "minimize_interval_width does not apply to equal tails. Use tails='shortest'."
            )
        y_pred, initial = self._predict(self.model, X := self.model.arrange(X))
        source, fitted, ends = self._source(X, y_pred, initial), self.calibration, []
        for tail in reversed(range(len(fitted.solutions))):
            shape: Any = fitted.shape_of(tail)
            theta, offsets = fitted.parameters(source, fitted.tail_levels(levels), tail)
            self.refuse_infinite(offsets, levels, allow_infinite)
            ends += shape.ends(theta, offsets, initial)
        low, high = nested(np.stack(ends, axis=1), levels).swapaxes(0, 1)
        pad = rounding_error(y_pred[:, None], low) + rounding_error(initial[:, 1:], high)
        return y_pred, nested(np.stack(shape.target.finish(low - pad, high + pad), axis=1), levels)

    def _predict(self, model: Model, X: Any) -> tuple[Array, Array]:
        if self.from_model:
            predictions = model.vectors(X, 3)
            return predictions[:, 2], predictions[:, :2]
        y_pred = model.points(X)[0]
        return y_pred, self.score._ends(X, y_pred)

    def _source(self, X: Any, y_pred: Array, ends: Array) -> Source:
        columns = [Column("prediction", y_pred)]
        if self.from_model or self.score.initial is not None:
            columns += [Column("initial width", ends[:, 1] - ends[:, 0])]
        return Source(X, "X", columns)


def _beyond(y: Array, ends: Array) -> Array:
    return np.maximum(ends[:, 0] - y, y - ends[:, 1])
