"""The drop-in replacement for MAPIE's conformalized quantile regression."""

from functools import partial
from typing import Any

import mapie.regression

from .._data.schema import refuses_z
from .._mapie.disguise import AsMapieQuantileRegressor
from .._mapie.mapie_bounds import mapie_knows_quantile_of
from .._predictors.model import check_estimator, over_partitions
from .._predictors.multi_quantile import PREFIT_FORMS, MultiQuantileModel
from .._predictors.predictor import Predictor, check_switches
from .._predictors.quantile_models import QuantileModels, QuantilePredictor
from .._predictors.quantile_training import quantiles_for, train_quantile_models, warn_if_alike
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
        One that MAPIE takes, XGBoost or CatBoost with a quantile loss, or a quantile forest. If
        `prefit`, one trained model of several quantiles; or three, of the lower quantile, the upper
        one and the median, in that order. None is linear quantile regression.
    confidence_level : float, default=0.9
    prefit : bool, default=False
        Whether the models are already trained. If not, call `fit` first.
    calibrator : MOPICalibrator, default=None
        Refines each end, so that its misses are even across Z. None gives MAPIE's intervals.
    bounds : pair, default=None
        The lowest and highest values that y can take, such as `(0, None)`. A side may also be the
        name of a column of X, or a function of X.
    cross_fit : int, splitter or list of splits, default=None
        Also train the models on so many folds, and let the calibrator learn from the training rows.
    quantile_parameter : str, default=None
        For any other untrained model, the name of the parameter that sets its quantile.
    """

    _quantile_parameter: str | None = None  # this default serves estimators of formats 1 and 2

    def __init__(
        self,
        estimator: Any = None,
        confidence_level: float = 0.9,
        prefit: bool = False,
        calibrator: Any = None,
        bounds: Any = None,
        cross_fit: Any = None,
        quantile_parameter: str | None = None,
    ) -> None:
        _check_parameter(quantile_parameter, estimator, prefit)
        self._configure(
            estimator, confidence_level, TwoSidedScore("equal"), prefit, calibrator, cross_fit
        )
        self._bounds = bounds
        if len(self._levels) > 1:
            raise ValueError(
                "confidence_level must be one number here, since the models are trained for it. "
                "For several levels, use conformity_score=TwoSidedScore('equal', initial=...)."
            )
        self._quantile_parameter = quantile_parameter
        if prefit:
            self._estimator = _as_one_model(estimator, float(self._levels[0]))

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
    def estimator_(self) -> Any:
        """The three trained models, in the order of `estimator`; or the one that predicts all."""
        trained = self._attribute("estimator_").model.estimator
        return trained.models if isinstance(trained, QuantileModels) else trained.model

    def _trainer(self) -> Trainer:
        level = float(self._levels[0])
        return partial(train_quantile_models, self._estimator, level, self._quantile_parameter)

    def _parts(self) -> tuple[Any, type[Predictor]]:
        return self._score, QuantilePredictor

    def _calibrate(self, request: Request) -> Predictor:
        if self._quantile_parameter is not None:
            predictions = request.model.vectors(request.conformalizing_x, 3)
            warn_if_alike(predictions, self._quantile_parameter)
        is_listed = self._prefit and isinstance(self._estimator, QuantileModels)
        return QuantilePredictor.fit(request, is_listed)


def _check_parameter(parameter: Any, estimator: Any, prefit: bool) -> None:
    if parameter is None:
        return
    if not isinstance(parameter, str):
        raise ValueError(
            f"quantile_parameter must be the name of a parameter, or None, not {parameter!r}. The "
            "quantiles themselves follow from confidence_level."
        )
    if prefit or estimator is None:
        raise ValueError(
            "quantile_parameter serves to train a model of yours, so it needs an estimator and "
            "prefit=False. Pass those, or leave it out."
        )


def _as_one_model(trained: Any, level: float) -> QuantileModels | MultiQuantileModel:
    if isinstance(trained, list | tuple) and len(trained) == 3:
        for model in trained:
            check_estimator(model, prefit=True)
        return QuantileModels(list(trained))
    if not hasattr(trained, "predict") or mapie_knows_quantile_of(trained):
        raise ValueError(PREFIT_FORMS)
    return MultiQuantileModel.of(trained, quantiles_for(level))
