"""The drop-in replacement for MAPIE's conformalized quantile regression."""

from functools import partial
from typing import Any

import mapie.regression

from .._data.schema import refuses_z
from .._mapie.disguise import AsMapieQuantileRegressor
from .._mapie.mapie_bounds import train_quantiles
from .._predictors.model import check_estimator, over_partitions
from .._predictors.predictor import Predictor, check_switches
from .._predictors.quantile_models import QuantileModels, QuantilePredictor
from .._predictors.request import Request
from .._scores.two_sided_score import TwoSidedScore
from .._typing import Array
from .._warnings import warn
from .cross_fit import Trainer
from .drop_in import SplitEstimator


class ConformalizedQuantileRegressor(
    SplitEstimator, AsMapieQuantileRegressor, mapie.regression.ConformalizedQuantileRegressor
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

    def _trainer(self) -> Trainer:
        return partial(_train, self._estimator, float(self._levels[0]))

    def _parts(self) -> tuple[Any, type[Predictor]]:
        return self._score, QuantilePredictor

    def _calibrate(self, request: Request) -> Predictor:
        return QuantilePredictor.fit(request, is_listed=self._prefit)


def _train(estimator: Any, level: float, X: Any, y: Any, params: dict[str, Any]) -> QuantileModels:
    return QuantileModels(train_quantiles(estimator, level, X, y, params))
