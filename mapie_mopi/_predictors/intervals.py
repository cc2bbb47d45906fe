"""Intervals for one target."""

import copy
from dataclasses import replace
from itertools import pairwise
from types import SimpleNamespace
from typing import Any

import numpy as np
from mapie.conformity_scores import BaseRegressionScore, StdConformityScore

from .._calibration.renewal import refuse_too_few
from .._calibrator import MOPICalibrator, measured_by, read_settings, renewed
from .._data.arrays import complement, read_vector
from .._data.containers import take_rows
from .._data.sources import Source
from .._data.table import Column
from .._mapie.learned_score import LearnedScore, reusable
from .._mapie.regression_scores import RegressionScorer, rounding_error, tied_rows
from .._persistence import record
from .._typing import Array
from .model import VECTOR_HINT, Model
from .predictor import Predictor, Scored, check_within, working_copy
from .rows import Batch, Rows


@record("interval_predictor")
class IntervalPredictor(Predictor):
    """`tails` holds the sorted scores from which an uneven division of alpha may be chosen.

    Unlike MAPIE's own, the bounds may be made to nest always, and be padded against rounding.
    """

    model: Model
    levels: Array
    scores: Array
    calibrator: MOPICalibrator
    scorer: RegressionScorer
    tails: Array
    nests: bool = False
    pads: bool = False
    bounds: Array | None = None

    @classmethod
    def fit(
        cls, model: Model, score: Any, calibrator: Any, levels: Array, rows: Rows
    ) -> "IntervalPredictor":
        is_ours = calibrator is not None or rows.clusters is not None
        if is_ours:
            _refuse_own_bounds(score)
        X, y, calibrator = rows.X, read_vector(rows.y, "y", VECTOR_HINT), working_copy(calibrator)
        with_std = isinstance(score, StdConformityScore)
        y_pred, y_std = rows.predict(model, lambda own, X: own.points(X, with_std))
        seed = read_settings(calibrator).seed
        scorer, scores = RegressionScorer.fit(score, X, y, y_pred, y_std, seed, rows.clusters)
        source = replace(_source(X, y_pred, y_std), barred=[Column("y", y)])
        tasks = scorer.tasks(X, y_pred, y_std, scores, rows.bounds)
        learning = rows.calibrate(calibrator, source, tasks, levels)
        own = scores[rows.n_training :]
        usable = scores[learning] if len(learning) else own[~np.isnan(own)]
        tails = np.zeros(0) if score.sym else np.sort(usable)
        pads = False
        if is_ours and len(tied := tied_rows(scores)):
            parts = (take_rows(part, tied) for part in (X, y, y_pred, y_std, scores))
            pads = bool(scorer.rounds(*parts).any())
        return cls(model, levels, own, calibrator, scorer, tails, is_ours, pads, rows.bounds)

    @property
    def has_learned(self) -> bool:
        return super().has_learned or bool(np.isnan(self.scores).any())

    def for_scoring(self) -> "IntervalPredictor":
        return replace(super().for_scoring(), tails=np.zeros(0))

    def score_rows(self, batch: Batch) -> Scored:
        score, X = self.scorer.score, self.model.arrange(batch.X)
        check_within(self.bounds, y := read_vector(batch.y, "y"))
        y_pred, y_std = self.model.points(X, isinstance(score, StdConformityScore))
        scores = self.scorer.scores(X, y, y_pred, y_std)
        responses = [task.response for task in self.scorer.tasks(X, y_pred, y_std, scores)]
        measures = measured_by(self.calibrator, _source(X, y_pred, y_std), batch.z, responses)
        return Scored(scores, measures, self.scorer.rounds(X, y, y_pred, y_std, scores))

    def renewed(self, scored: Scored, clusters: Array | None) -> "IntervalPredictor":
        assert scored.measures is not None and scored.extra is not None
        if is_ours := self.nests or clusters is not None:
            _refuse_own_bounds(self.scorer.score)
        keeps_tails = self.scorer.score.sym or self.calibration.n_learning
        return replace(
            self,
            scores=scored.scores,
            calibrator=renewed(self.calibrator, scored.measures, clusters),
            tails=self.tails if keeps_tails else np.sort(scored.scores),
            nests=is_ours,
            pads=is_ours and bool(scored.extra[tied_rows(scored.scores)].any()),
        )

    def as_mapie(self, rows: Rows) -> "IntervalPredictor":
        rows = replace(rows, y=read_vector(rows.y, "y"), bounds=self.bounds)
        check_within(self.bounds, rows.y)
        new = self.fit(self.model, reusable(self.scorer.score), None, self.levels, rows)
        refuse_too_few(new.calibration.too_few_rows(self.levels))
        return new

    def points(self, X: Any) -> Array:
        return self.model.points(self.model.arrange(X))[0]

    def intervals(
        self, X: Any, levels: Array, minimize_width: bool = False, allow_infinite: bool = False
    ) -> tuple[Array, Array]:
        score, X = self.scorer.score, self.model.arrange(X)
        y_pred, y_std = self.model.points(X, isinstance(score, StdConformityScore))
        if len(y_pred) == 0:
            return y_pred, np.zeros((0, 2, len(levels)))
        source = _source(X, y_pred, y_std)
        self.scorer.warn_of_changes(X)
        tails = self._tail_levels(levels, minimize_width)
        thresholds = [self.calibration.thresholds(source, own, k) for k, own in enumerate(tails)]
        for own in thresholds:
            self.refuse_infinite(own, levels, allow_infinite)
        if _builds_own_bounds(score) and not self.nests and np.isfinite(thresholds).all():
            return y_pred, self._cut(
                self._own_bounds(X, y_pred, levels, minimize_width, allow_infinite)
            )

        bounds = [self.scorer.bounds(X, y_pred, y_std, s) for s in (-thresholds[-1], thresholds[0])]
        intervals = np.stack(bounds, axis=1)
        if np.isnan(intervals).any():
            raise ValueError(
                f"{type(score).__name__} gave NaN bounds. Its get_estimation_distribution must be "
                "defined for every score and prediction."
            )
        # If alpha is divided freely, the tails of several levels need not be in order.
        mended = (bounds[0] > bounds[1]).any(axis=1) | (self.nests and minimize_width)
        if mended.any():
            intervals[mended] = nested(intervals[mended], levels)
        if self.pads:
            intervals += rounding_error(y_pred[:, None, None], intervals) * [[-1], [1]]
        return y_pred, self._cut(intervals)

    def _cut(self, intervals: Array) -> Array:
        return intervals if self.bounds is None else intervals.clip(*self.bounds)

    def _tail_levels(self, levels: Array, minimize_width: bool) -> list[Array]:
        """Return the levels of the one threshold, or of the upper tail and then the lower."""
        if not minimize_width:
            return [self.calibration.tail_levels(levels)] * len(self.calibration.solutions)
        if self.scorer.score.sym:
            raise ValueError(
                "Interval width minimization cannot be used with a symmetrical conformity score "
                "function. Use AbsoluteConformityScore(sym=False)."
            )
        if self.calibration.per_group:
            raise ValueError(
                "minimize_interval_width would move the tails to levels that have no guarantee "
                "per group. Leave it out, or use guarantee='marginal'."
            )
        if self.calibration.delta and not self.calibration.n_learning:
            raise ValueError(
                "minimize_interval_width would divide alpha on the rows that fix the level, which "
                "voids the promise of delta. Leave one of them out."
            )
        alpha = complement(levels)
        beta = BaseRegressionScore._beta_optimize(alpha, self.tails, self.tails)
        if self.calibration.n_learning:
            least = np.minimum(self.calibration.least_alpha, alpha / 2)
            beta = beta.clip(least, alpha - least)
        return [1 - alpha + beta, 1 - 2 * beta + beta]

    def _own_bounds(
        self, X: Any, y_pred: Array, levels: Array, minimize_width: bool, allow_infinite: bool
    ) -> Array:
        """Ask the score for its bounds, as MAPIE's split regressor would."""

        def predict(X: Any, ensemble: bool = False, return_multi_pred: bool = True) -> Any:
            return (y_pred, y_pred[:, None], y_pred[:, None]) if return_multi_pred else y_pred

        _, low, up = copy.copy(self.scorer.score).predict_set(
            X,
            complement(levels),
            estimator=SimpleNamespace(predict=predict, _predict=predict, cv="prefit"),
            conformity_scores=self.scores,
            ensemble=False,
            method="base",
            optimize_beta=minimize_width,
            allow_infinite_bounds=allow_infinite,
        )
        return np.stack([low, up], axis=1)


def nested(intervals: Array, levels: Array) -> Array:
    """Widen intervals (m, 2, L) until no ends cross and the levels nest. Any promise stays."""
    first, second, result = intervals[:, 0], intervals[:, 1], np.empty_like(intervals)
    low, high = (
        np.minimum(first, second, out=result[:, 0]),
        np.maximum(first, second, out=result[:, 1]),
    )
    for smaller, larger in pairwise(np.argsort(levels).tolist()):
        np.minimum(low[:, smaller], low[:, larger], out=low[:, larger])
        np.maximum(high[:, smaller], high[:, larger], out=high[:, larger])
    return result


def _refuse_own_bounds(score: Any) -> None:
    if _builds_own_bounds(score) and not isinstance(score, LearnedScore):
        raise ValueError(
            f"{type(score).__name__} overrides predict_set or get_bounds, so its bounds cannot "
            "be calibrated per row. Define them in get_estimation_distribution instead."
        )


def _builds_own_bounds(score: Any) -> bool:
    stock = BaseRegressionScore.get_bounds, StdConformityScore.get_bounds
    own = type(score)
    return own.predict_set is not BaseRegressionScore.predict_set or own.get_bounds not in stock


def _source(X: Any, y_pred: Array, y_std: Array | None) -> Source:
    deviations = [] if y_std is None else [Column("deviation", y_std)]
    return Source(X, "X", [Column("prediction", y_pred), *deviations])
