"""The prediction methods and fitted attributes that the estimators share."""

import copy
from functools import partial
from typing import Any

import numpy as np

from .._calibration.fitted import Promise
from .._calibrator import MOPICalibrator
from .._data.arguments import is_one_of
from .._data.containers import is_dask
from .._data.rows import Given
from .._data.schema import refuses_z
from .._mapie.regression_scores import read_regression_score
from .._persistence import Persistent
from .._predictors.intervals import IntervalPredictor
from .._predictors.joint import RegionPredictor
from .._predictors.model import over_partitions
from .._predictors.one_sided import OneSidedPredictor
from .._predictors.predictor import Predictor, check_switches
from .._predictors.two_sided import TwoSidedPredictor
from .._scores.one_sided_score import ONE_SIDED_SCORES, OneSidedScore
from .._scores.two_sided_score import TwoSidedScore
from .._scores.vector_scores import NAMED_VECTOR_SCORES, VectorScore
from .._sets.columns import predicted_frame
from .._sets.regions import Regions
from .._typing import Array
from .lazy_frames import lazy_frame


def regression_parts(conformity_score: Any) -> tuple[Any, type[Predictor]]:
    """Return a private copy of a regressor's score, and the predictor class that goes with it."""
    if isinstance(conformity_score, str) and conformity_score in NAMED_VECTOR_SCORES:
        conformity_score = NAMED_VECTOR_SCORES[conformity_score]()
    if isinstance(conformity_score, VectorScore):
        return copy.deepcopy(conformity_score), RegionPredictor
    if is_one_of(conformity_score, ("two_sided",)):
        conformity_score = TwoSidedScore()
    if isinstance(conformity_score, TwoSidedScore):
        conformity_score._check()
        return copy.deepcopy(conformity_score), TwoSidedPredictor
    if is_one_of(conformity_score, tuple(ONE_SIDED_SCORES)):
        conformity_score = ONE_SIDED_SCORES[conformity_score]
    if isinstance(conformity_score, OneSidedScore):
        return conformity_score, OneSidedPredictor
    others = ("two_sided", *ONE_SIDED_SCORES, *NAMED_VECTOR_SCORES)
    score = read_regression_score(conformity_score, "conformity_score", others)
    return score, IntervalPredictor


class Fitted(Persistent):
    _predictor: Any
    _is_plain: bool
    _given = Given()  # this default serves estimators saved in format 1

    def _fitted(self, method: str) -> Any:
        """Return the predictor, or say what to call before `method`."""
        raise NotImplementedError

    def _ready(self, method: str, X: Any, predict_params: Any) -> Any:
        predictor = self._fitted(method)
        return predictor.with_model(predictor.model.for_call(X, predict_params))

    def _attribute(self, name: str) -> Any:
        if "_predictor" not in vars(self):
            raise AttributeError(f"{name} exists only once {type(self).__name__} is calibrated.")
        return self._predictor

    @refuses_z
    def predict_frame(self, X: Any, **options: Any) -> Any:
        """Return the predictions and their bounds or label sets as a table. Z is not needed.

        Parameters
        ----------
        X : whatever the model takes, with m rows
        **options
            Those of `predict_interval` or `predict_set`, by keyword.

        Returns
        -------
        table : data frame of m rows
            In the library of X, with its index; in pandas if X is no frame or series. For a Dask
            collection it is a lazy Dask frame, which holds a copy of the estimator as it is now.
            The columns are `prediction` and, for each level in percent, `lower_90` and `upper_90`;
            or `size_90` and a boolean `in_90_<label>` for each class. "ordinal" adds `lowest_90`
            and `highest_90`, missing for an empty set. A level of 0.975 is spelt `97p5`. For a
            vector target the bounds are those of the regions' bounding boxes, and each name ends
            in the output's number: `prediction_0`, `lower_90_0`.
        """
        self._fitted("predict_frame")
        if not is_dask(X):
            return predicted_frame(self, X, options)
        # This refuses parameters with a value for each row, which no partition could match.
        self._ready("predict_frame", X, options.get("predict_params"))
        return lazy_frame(self, X, options)

    @property
    def estimator_(self) -> Any:
        """The trained model."""
        return self._attribute("estimator_").model.estimator

    @property
    def calibrator_(self) -> MOPICalibrator | None:
        """The fitted copy of the calibrator, whose attributes say what happened; or None."""
        predictor = self._attribute("calibrator_")
        return None if self._is_plain else predictor.calibrator

    @property
    def confidence_level_(self) -> Array:
        """The fitted levels, in the order of the sets' last axis."""
        return self._attribute("confidence_level_").levels.copy()

    @property
    def guarantee_(self) -> str | None:
        """The guarantee in force: "marginal", "group", "class", "cross", "long_run" or None.

        "class" promises the level within every true class, and "long_run" follows `update`.
        """
        self._attribute("guarantee_")
        return self._promise.rule

    @property
    def _promise(self) -> Promise:
        # With groups=, even an estimator that was given no calibrator may hold one.
        if self._predictor.calibrator is None:
            return Promise(has_clusters=self._given.has_groups)
        return self._predictor.calibration.promise


class RegressorMethods(Fitted):
    @refuses_z
    def predict_interval(
        self,
        X: Any,
        minimize_interval_width: bool = False,
        allow_infinite_bounds: bool = False,
        *,
        predict_params: dict[str, Any] | None = None,
    ) -> tuple[Array, Array]:
        """Return point predictions and intervals. Z is not needed.

        Parameters
        ----------
        X : whatever the model takes, with m rows
            A Dask collection is computed partition by partition.
        minimize_interval_width : bool, default=False
            Divide alpha between the two tails of an asymmetric score so as to narrow the interval.
        allow_infinite_bounds : bool, default=False
            Return infinite bounds, rather than raise, where there were too few rows for a level.
        predict_params : dict, default=None
            Passed to the model for this call, such as an offset for each row.

        Returns
        -------
        y_pred : ndarray of shape (m,), or (m, d) for a vector target
        intervals : ndarray of shape (m, 2, L), or the regions' bounding boxes (m, d, 2, L)
        """
        predictor = self._ready("predict_interval", X, predict_params)
        check_switches(
            minimize_interval_width=minimize_interval_width,
            allow_infinite_bounds=allow_infinite_bounds,
        )
        predict = partial(
            predictor.intervals,
            levels=predictor.levels,
            minimize_width=minimize_interval_width,
            allow_infinite=allow_infinite_bounds,
        )
        return over_partitions(predict, X)

    @refuses_z
    def predict_region(
        self,
        X: Any,
        allow_infinite_bounds: bool = False,
        *,
        predict_params: dict[str, Any] | None = None,
    ) -> tuple[Array, Regions]:
        """Return point predictions and joint regions, for a vector score. Z is not needed.

        Parameters
        ----------
        X : whatever the model takes, with m rows
        allow_infinite_bounds : bool, default=False
            Return infinite regions, rather than raise, where there were too few rows for a level.
        predict_params : dict, default=None
            Passed to the model for this call, such as an offset for each row.

        Returns
        -------
        y_pred : ndarray of shape (m, d)
        regions : Regions
        """
        predictor = self._ready("predict_region", X, predict_params)
        check_switches(allow_infinite_bounds=allow_infinite_bounds)
        if not isinstance(predictor, RegionPredictor):
            raise ValueError(
                "predict_region needs conformity_score='ellipsoid', 'box' or a CustomScore. For "
                "this score, call predict_interval."
            )
        predict = partial(
            predictor.regions, levels=predictor.levels, allow_infinite=allow_infinite_bounds
        )
        return over_partitions(predict, X)


class ClassifierMethods(Fitted):
    @property
    def classes_(self) -> Array:
        """The labels, sorted, in the order of the sets' second axis."""
        return np.asarray(self._attribute("classes_").labeller.classes)

    @property
    def _label_order(self) -> list[int] | None:
        """The positions of the classes, lowest first, if y declared their order."""
        return self._attribute("_label_order").labeller.order

    @property
    def _ordinal_order(self) -> list[int] | None:
        """The same, however they are ordered, if every set is a range of them."""
        return self._attribute("_ordinal_order").ordinal_order

    @refuses_z
    def predict_set(
        self,
        X: Any,
        conformity_score_params: dict[str, Any] | None = None,
        allow_empty: bool = True,
        *,
        predict_params: dict[str, Any] | None = None,
    ) -> tuple[Array, Array]:
        """Return the most likely labels and the sets of labels. Z is not needed.

        Parameters
        ----------
        X : whatever the model takes, with m rows
            A Dask collection is computed partition by partition.
        conformity_score_params : dict, default=None
            For "aps" and "raps", `{"include_last_label": True, False or "randomized"}`.
        allow_empty : bool, default=True
            If False, an empty set gets the most likely label. Every promise still holds.
        predict_params : dict, default=None
            Passed to the model for this call, such as an offset for each row.

        Returns
        -------
        y_pred : ndarray of shape (m,)
        sets : ndarray of bool of shape (m, n_classes, L)
        """
        predictor = self._ready("predict_set", X, predict_params)
        check_switches(allow_empty=allow_empty)
        predict = partial(
            predictor.sets,
            levels=predictor.levels,
            params=conformity_score_params,
            allow_empty=allow_empty,
        )
        return over_partitions(predict, X)
