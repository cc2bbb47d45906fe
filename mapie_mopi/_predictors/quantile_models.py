"""Intervals from three quantile models: MAPIE's, or those that a calibrator refines."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._calibration.renewal import refuse_too_few
from .._data.arrays import complement, read_vector
from .._data.bounds import Bounds
from .._data.clusters import warn_of_few_clusters
from .._data.rows import Rows
from .._persistence import record
from .._quantiles import Sample, too_few_rows
from .._scores.two_sided_score import TwoSidedScore
from .._sets.infinite import InfiniteSetsError
from .._typing import Array
from .._warnings import warn
from .model import Model
from .predictor import Predictor, Scored
from .request import Request
from .two_sided import TwoSidedPredictor

_NAMES = "first", "second", "third"
_RISING = [0, 2, 1]  # the lower quantile, the median, the upper one
# Quantile models cross in a few rows. Two are the wrong way round if they cross this many times as
# often as not, with a few rows to spare.
_WRONG_WAY_ODDS = 10
_LEAST_CROSSINGS = 5


@record("quantile_models")
class QuantileModels:
    """Models of the lower quantile, the upper one and the median, as one."""

    models: list[Any]

    def predict(self, X: Any, **params: Any) -> Array:
        outputs = [model.predict(X, **params) for model in self.models]
        return np.column_stack(
            [read_vector(output, "The model's prediction") for output in outputs]
        )


@record("quantile_predictor")
class QuantilePredictor(Predictor):
    """MAPIE's intervals, or those of a `refined` predictor.

    `scores` (3, n) tell how far y lies below the lower end, above the upper, and beyond either.
    """

    model: Model
    levels: Array
    scores: Array
    samples: list[Sample]
    bounds: Bounds
    refined: TwoSidedPredictor | None

    @classmethod
    def fit(cls, request: Request, is_listed: bool = False) -> "QuantilePredictor":
        """Calibrate. If the user `is_listed` the trained models, their order is checked."""
        rows = request.rows
        predictions = request.model.vectors(request.conformalizing_x, 3)
        if is_listed and (order := _right_order(predictions)):
            _warn_of_order(order, is_mended=request.calibrator is not None)
            if request.calibrator is not None:
                models = QuantileModels([request.model.estimator.models[k] for k in order])
                request = replace(request, model=replace(request.model, estimator=models))
                predictions = predictions[:, order]
        scores = _scores(rows.y[rows.n_training :], predictions)
        if request.calibrator is None and not rows.is_weighted:
            samples = [Sample.of(of_end, rows.clusters, None) for of_end in scores]
            if rows.clusters is not None and not rows.is_sample:
                warn_of_few_clusters(_shortage(samples[0], request.levels, "labels of groups="))
            return cls(request.model, request.levels, scores, samples, request.bounds, None)
        refined = TwoSidedPredictor.fit(request, from_model=True)
        return cls(request.model, request.levels, scores, [], request.bounds, refined)

    @property
    def calibrator(self) -> Any:  # type: ignore[override]
        return self.refined and self.refined.calibrator

    def with_model(self, model: Model) -> "QuantilePredictor":
        return replace(self, model=model, refined=self.refined and self.refined.with_model(model))

    def reaching(self, roundings: Array | None) -> "QuantilePredictor":
        refined = self.refined and self.refined.reaching(roundings)
        return replace(super().reaching(roundings), refined=refined)

    def with_calibrator(self, calibrator: Any) -> "QuantilePredictor":
        return replace(self, refined=self.refined and self.refined.with_calibrator(calibrator))

    def for_scoring(self) -> "QuantilePredictor":
        refined = self.refined and self.refined.for_scoring()
        return replace(self, scores=np.zeros(0), samples=[], refined=refined)

    def score_rows(self, rows: Rows) -> Scored:
        if self.refined is not None:
            return self.refined.score_rows(rows)
        X = self.model.arrange(rows.X)
        roundings = self.bounds.roundings_in(replace(rows, X=X))
        ends = self.model.vectors(X, 3)[:, :2]
        response = np.column_stack([rows.y, ends])
        return Scored(_scores(rows.y, ends)[2], None, response, roundings=roundings)

    def renewed(self, scored: Scored, clusters: Array | None) -> "QuantilePredictor":
        assert scored.extra is not None
        scores = _scores(scored.extra[:, 0], scored.extra[:, 1:3])
        bounds = self.bounds.widened(scored.roundings)
        if self.refined is not None:
            refined = self.refined.renewed(scored, clusters)
            return replace(self, scores=scores, bounds=bounds, refined=refined)
        samples = [Sample.of(of_end, clusters, None) for of_end in scores]
        unit = "rows" if clusters is None else "labels of groups="
        refuse_too_few(_shortage(samples[0], self.levels, unit))
        return replace(self, scores=scores, samples=samples, bounds=bounds)

    def as_mapie(self, rows: Rows) -> "QuantilePredictor | None":
        if self.refined is None and not rows.is_weighted:
            return None
        bounds = self.bounds.admitting(rows)
        new = self.fit(Request(self.model, rows, self.levels, TwoSidedScore("equal"), None, bounds))
        refuse_too_few(too_few_rows(len(rows), 1 - complement(self.levels)[0] / 2))
        return new

    def points(self, X: Any) -> Array:
        return self.model.vectors(self.model.arrange(X), 3)[:, 2]

    def intervals(self, X: Any, allow_infinite: bool, symmetric: bool) -> tuple[Array, Array]:
        if self.refined is not None:
            return self.refined.intervals(X, self.levels, allow_infinite=allow_infinite)
        level = 1 - complement(self.levels)[0] / (1 if symmetric else 2)
        shifts = [self.samples[2 if symmetric else k].quantile(level) for k in range(2)]
        if np.isinf(shifts).any() and not allow_infinite:
            raise InfiniteSetsError.because(too_few_rows(self.samples[0].size, level))
        X = self.model.arrange(X)
        predictions = self.model.vectors(X, 3)
        intervals = (predictions[:, :2] + np.multiply(shifts, [-1, 1]))[:, :, None]
        return predictions[:, 2], self.bounds.cut(X, intervals)


def _scores(y: Array, ends: Array) -> Array:
    scores = np.array([ends[:, 0] - y, y - ends[:, 1]])
    return np.vstack([scores, scores.max(axis=0)])


def _shortage(sample: Sample, levels: Array, unit: str) -> str:
    """Say why a sample cannot fix one end, which has half of alpha; empty if it can."""
    return too_few_rows(sample.size, 1 - complement(levels)[0] / 2, unit=unit)


def _right_order(predictions: Array) -> list[int] | None:
    """Return the models that give the lower quantile, the upper and the median, if misplaced."""
    rising = predictions[:, _RISING]
    n_above = (rising[:, :, None] > rising[:, None]).sum(axis=0)
    is_wrong_way = n_above > _WRONG_WAY_ODDS * n_above.T + _LEAST_CROSSINGS
    if not np.triu(is_wrong_way).any():
        return None
    lower, median, upper = np.array(_RISING)[np.argsort(n_above.sum(axis=1), kind="stable")]
    return [int(lower), int(upper), int(median)]


def _warn_of_order(order: list[int], is_mended: bool) -> None:
    lower, upper, median = (_NAMES[k] for k in order)
    effect = "They are used in that order" if is_mended else "As in MAPIE, they are used as listed"
    warn(
        "estimator must list the models in the order lower quantile, upper quantile, median. By "
        f"their predictions, those are the {lower}, the {upper} and the {median}. {effect}: "
        "reorder the list."
    )
