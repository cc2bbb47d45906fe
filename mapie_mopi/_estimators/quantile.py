"""The drop-in replacement for MAPIE's conformalized quantile regression."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from types import SimpleNamespace
from typing import Any

import mapie.regression
import numpy as np

from .._calibration.renewal import refuse_too_few
from .._data.arrays import complement, read_vector
from .._data.schema import refuses_z
from .._persistence import record
from .._predictors.model import Model, check_estimator, over_partitions
from .._predictors.predictor import Predictor, Scored, check_switches, check_within
from .._predictors.rows import Batch, Rows
from .._predictors.two_sided import TwoSidedPredictor
from .._quantiles import Sample, too_few_rows
from .._scores.two_sided_score import TwoSidedScore
from .._typing import Array
from .._warnings import warn
from .drop_in import SplitEstimator


@record("quantile_models")
class QuantileModels:
    """Models of the lower quantile, the upper one and the median, as one."""

    models: list[Any]

    def predict(self, X: Any, **params: Any) -> Array:
        outputs = [model.predict(X, **params) for model in self.models]
        return np.column_stack([read_vector(own, "The model's prediction") for own in outputs])


@record("quantile_predictor")
class QuantilePredictor(Predictor):
    """MAPIE's intervals, or those of a `refined` predictor.

    `scores` (3, n) tell how far y lies below the lower end, above the upper, and beyond either.
    """

    model: Model
    levels: Array
    scores: Array
    samples: list[Sample]
    bounds: Array | None
    refined: TwoSidedPredictor | None

    @property
    def calibrator(self) -> Any:  # type: ignore[override]
        return self.refined and self.refined.calibrator

    def with_model(self, model: Model) -> "QuantilePredictor":
        return replace(self, model=model, refined=self.refined and self.refined.with_model(model))

    def for_scoring(self) -> "QuantilePredictor":
        refined = self.refined and self.refined.for_scoring()
        return replace(self, scores=np.zeros(0), samples=[], refined=refined)

    def score_rows(self, batch: Batch) -> Scored:
        if self.refined is not None:
            return self.refined.score_rows(batch)
        check_within(self.bounds, y := read_vector(batch.y, "y"))
        response = np.column_stack([y, self.model.vectors(self.model.arrange(batch.X), 3)[:, :2]])
        return Scored(_scores(y, response[:, 1:])[2], None, response)

    def renewed(self, scored: Scored, clusters: Array | None) -> "QuantilePredictor":
        assert scored.extra is not None
        scores = _scores(scored.extra[:, 0], scored.extra[:, 1:])
        if self.refined is not None:
            return replace(self, scores=scores, refined=self.refined.renewed(scored, clusters))
        samples = [Sample.of(own, clusters, None) for own in scores]
        unit = "rows" if clusters is None else "labels of groups="
        level = 1 - complement(self.levels)[0] / 2
        refuse_too_few(too_few_rows(samples[0].size, level, unit=unit))
        return replace(self, scores=scores, samples=samples)

    def points(self, X: Any) -> Array:
        return self.model.vectors(self.model.arrange(X), 3)[:, 2]

    def intervals(self, X: Any, allow_infinite: bool, symmetric: bool) -> tuple[Array, Array]:
        if self.refined is not None:
            return self.refined.intervals(X, self.levels, allow_infinite=allow_infinite)
        level = 1 - complement(self.levels)[0] / (1 if symmetric else 2)
        shifts = [self.samples[2 if symmetric else k].quantile(level) for k in range(2)]
        if np.isinf(shifts).any() and not allow_infinite:
            cause = too_few_rows(self.samples[0].size, level)
            raise ValueError(
                f"{cause}. Add rows, lower the level, or accept infinite sets with "
                "allow_infinite_bounds=True."
            )
        predictions = self.model.vectors(self.model.arrange(X), 3)
        intervals = (predictions[:, :2] + np.multiply(shifts, [-1, 1]))[:, :, None]
        return predictions[:, 2], intervals if self.bounds is None else intervals.clip(*self.bounds)


class ConformalizedQuantileRegressor(
    SplitEstimator, mapie.regression.ConformalizedQuantileRegressor
):
    """MAPIE's `ConformalizedQuantileRegressor`, with `calibrator=` and `conformalize(..., Z=)`.

    Parameters
    ----------
    estimator : quantile regressor, or list of three, default=None
        As in MAPIE. If `prefit`, trained models of the lower quantile, the upper one and the
        median, in that order. None is linear quantile regression.
    confidence_level : float, default=0.9
    prefit : bool, default=False
        Whether the models are already trained. If not, call `fit` first.
    calibrator : MOPICalibrator, default=None
        Refines each end, so that its misses are even across Z. None gives MAPIE's intervals.
    bounds : pair of float or None, default=None
        The lowest and highest values that y can take, such as `(0, None)`.
    cross_fit : int or splitter, default=None
        Also train the models on so many folds, and let the calibrator learn from the training rows.
    """

    def __init__(
        self,
        estimator: Any = None,
        confidence_level: float = 0.9,
        prefit: bool = False,
        calibrator: Any = None,
        bounds: Any = None,
        cross_fit: Any = None,
    ) -> None:
        if prefit:
            if not isinstance(estimator, list | tuple) or len(estimator) != 3:
                raise ValueError(
                    "With prefit=True, estimator must be a list of 3 different estimators, trained "
                    "for the lower quantile, the upper one and the median, in that order."
                )
            for model in estimator:
                check_estimator(model, prefit)
            estimator = QuantileModels(list(estimator))
        self._configure(
            estimator, confidence_level, TwoSidedScore("equal"), prefit, calibrator, cross_fit
        )
        self._bounds = bounds
        if len(self._levels) > 1:
            raise ValueError(
                "confidence_level must be one number here, since the models are trained for it. "
                "For several levels, use conformity_score=TwoSidedScore('equal', initial=...)."
            )

    @refuses_z
    def predict_interval(
        self,
        X: Any,
        minimize_interval_width: bool = False,
        allow_infinite_bounds: bool = False,
        symmetric_correction: bool = False,
        *,
        predict_params: dict[str, Any] | None = None,
    ) -> tuple[Array, Array]:
        """Return the predicted medians and the intervals. Z is not needed.

        Parameters
        ----------
        X : whatever the models take, with m rows
        minimize_interval_width : bool, default=False
            Has no effect, as in MAPIE.
        allow_infinite_bounds : bool, default=False
            Return infinite bounds, rather than raise, where there were too few rows for the level.
        symmetric_correction : bool, default=False
            Move both ends by one amount. With a calibrator it has no effect, and warns.
        predict_params : dict, default=None
            Passed to the models for this call.

        Returns
        -------
        y_pred : ndarray of shape (m,)
        intervals : ndarray of shape (m, 2, 1)
        """
        predictor = self._ready("predict_interval", X, predict_params)
        check_switches(
            minimize_interval_width=minimize_interval_width,
            allow_infinite_bounds=allow_infinite_bounds,
            symmetric_correction=symmetric_correction,
        )
        if symmetric_correction and predictor.refined is not None:
            warn(
                "symmetric_correction has no effect with a calibrator, which learns each end apart."
            )
        switches = {"allow_infinite": allow_infinite_bounds, "symmetric": symmetric_correction}
        return over_partitions(partial(predictor.intervals, **switches), X)

    @property
    def estimator_(self) -> list[Any]:
        """The trained models of the lower quantile, the upper one and the median."""
        return self._attribute("estimator_").model.estimator.models

    @property
    def _mapie_quantile_regressor(self) -> Any:
        """Code written for MAPIE reaches the trained models and the scores through this."""
        return SimpleNamespace(
            estimators_=self.estimator_, conformity_scores=self.conformity_scores
        )

    def _trainer(self) -> Callable[[Any, Any, dict[str, Any]], Any]:
        return partial(_train, self._estimator, float(self._levels[0]))

    def _calibrate(self, model: Model, rows: Rows) -> QuantilePredictor:
        X, y = rows.parts[-1][1] if rows.parts else rows.X, read_vector(rows.y, "y")
        scores, refined, samples = _scores(y[rows.n_training :], model.vectors(X, 3)), None, []
        if self._calibrator is None:
            samples = [Sample.of(own, rows.clusters, None) for own in scores]
        else:
            settings = self._score, self._calibrator, self._levels
            refined = TwoSidedPredictor.fit(model, *settings, rows, from_model=True)
        return QuantilePredictor(model, self._levels, scores, samples, rows.bounds, refined)


def _scores(y: Array, ends: Array) -> Array:
    scores = np.array([ends[:, 0] - y, y - ends[:, 1]])
    return np.vstack([scores, scores.max(axis=0)])


# The class as MAPIE has it, which knows how each library names the quantile of its model.
_Stock = mapie.regression.ConformalizedQuantileRegressor


def _train(estimator: Any, level: float, X: Any, y: Any, params: dict[str, Any]) -> QuantileModels:
    stock = _Stock(estimator, level).fit(X, y, params)
    return QuantileModels(stock._mapie_quantile_regressor.estimators_)
