"""Drop-in replacements for MAPIE's split estimators.

They subclass MAPIE's classes so that type checks pass, but keep their own state: MAPIE's would
probe the model with a row of zeros, and would tie saved objects to its private classes.
"""

from typing import Any

import mapie.classification
import mapie.regression
from sklearn.linear_model import LinearRegression, LogisticRegression

from .._mapie.classification_scores import read_classification_score
from .._mapie.disguise import AsMapieClassifier, AsMapieRegressor
from .._predictors.label_sets import SetPredictor
from .._predictors.model import check_estimator
from .._predictors.predictor import Predictor
from .._predictors.request import Request
from .drop_in import SplitEstimator
from .methods import ClassifierMethods, RegressorMethods, regression_parts


class SplitConformalRegressor(
    SplitEstimator, RegressorMethods, AsMapieRegressor, mapie.regression.SplitConformalRegressor
):
    """MAPIE's `SplitConformalRegressor`, with `calibrator=` and `conformalize(..., Z=)`.

    Parameters
    ----------
    estimator : regressor, default=None
        If `prefit`, any object with `predict`. None is linear regression.
    confidence_level : float or list of float, default=0.9
    conformity_score : str or score object, default="absolute"
        "absolute", "gamma", "residual_normalized", "std_normalized" or a `BaseRegressionScore`;
        "two_sided" or a `TwoSidedScore`, to learn both ends; "upper" or "lower", for one limit;
        for a vector target "ellipsoid", "box" or their objects, or a `CustomScore`. It is copied.
    prefit : bool, default=True
        Whether the model is already trained. If not, call `fit` first.
    n_jobs, verbose
        Workers, and a progress bar for `cross_fit`. The defaults take the calibrator's.
    calibrator : MOPICalibrator, default=None
        None is MAPIE's plain split calibration.
    bounds : pair, default=None
        The lowest and highest values that y can take, such as `(0, None)`. A side may also be the
        name of a column of X, or a function of X. Intervals and boxes are cut to them, and the
        calibrator counts only what lies inside.
    cross_fit : int, splitter or list of splits, default=None
        Also train the model on so many folds, and let the calibrator learn from the training rows'
        out-of-fold errors. All the conformalization rows then fix the level.
    """

    def __init__(
        self,
        estimator: Any = None,
        confidence_level: Any = 0.9,
        conformity_score: Any = "absolute",
        prefit: bool = True,
        n_jobs: int | None = None,
        verbose: int = 0,
        calibrator: Any = None,
        bounds: Any = None,
        cross_fit: Any = None,
    ) -> None:
        estimator = LinearRegression() if estimator is None else estimator
        score = regression_parts(conformity_score)[0]
        check_estimator(estimator, prefit)
        self._configure(estimator, confidence_level, score, prefit, calibrator, cross_fit)
        self._n_jobs = n_jobs
        self._verbose = verbose
        self._bounds = bounds

    def _parts(self) -> tuple[Any, type[Predictor]]:
        return regression_parts(self._score)


class SplitConformalClassifier(
    SplitEstimator,
    ClassifierMethods,
    AsMapieClassifier,
    mapie.classification.SplitConformalClassifier,
):
    """MAPIE's `SplitConformalClassifier`, with `calibrator=` and `conformalize(..., Z=)`.

    Parameters
    ----------
    estimator : classifier, default=None
        If `prefit`, any object whose `predict_proba`, or else `predict`, gives probabilities.
        None is logistic regression.
    confidence_level : float or list of float, default=0.9
    conformity_score : str or score object, default="lac"
        "lac", "aps", "raps", "top_k" or a `BaseClassificationScore`, which is copied; or
        "ordinal", for sets without holes, if y is an ordered categorical or holds numbers.
    prefit : bool, default=True
        Whether the model is already trained. If not, call `fit` first.
    n_jobs, verbose
        Workers, and a progress bar for `cross_fit`. The defaults take the calibrator's.
    random_state : int or RandomState, default=None
        Seeds "aps" and "raps". With a calibrator, None takes the calibrator's seed.
    calibrator : MOPICalibrator, default=None
        None is MAPIE's plain split calibration.
    cross_fit : int, splitter or list of splits, default=None
        Also train the model on so many folds, and let the calibrator learn from the training rows'
        out-of-fold errors. All the conformalization rows then fix the level.
    """

    def __init__(
        self,
        estimator: Any = None,
        confidence_level: Any = 0.9,
        conformity_score: Any = "lac",
        prefit: bool = True,
        n_jobs: int | None = None,
        verbose: int = 0,
        random_state: Any = None,
        calibrator: Any = None,
        cross_fit: Any = None,
    ) -> None:
        estimator = LogisticRegression() if estimator is None else estimator
        score = read_classification_score(conformity_score, "conformity_score")
        check_estimator(estimator, prefit)
        self._configure(estimator, confidence_level, score, prefit, calibrator, cross_fit)
        self._n_jobs = n_jobs
        self._verbose = verbose
        self._random_state = random_state

    def _parts(self) -> tuple[Any, type[Predictor]]:
        return read_classification_score(self._score, "conformity_score"), SetPredictor

    def _calibrate(self, request: Request) -> Predictor:
        return SetPredictor.fit(request, self._random_state)
