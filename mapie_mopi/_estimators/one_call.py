"""scikit-learn estimators that split, train and calibrate in one call to `fit`."""

import copy
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from sklearn import get_config
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.exceptions import DataConversionWarning, NotFittedError
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.utils import get_tags

from .._data.arguments import check_flag, read_seed
from .._data.arrays import as_array, read_levels, read_vector
from .._data.bounds import read_bounds
from .._data.clusters import draw_rows
from .._data.containers import check_aligned, is_dask
from .._data.rows import Given, Rows
from .._data.schema import refuses_z
from .._mapie.classification_scores import read_classification_score
from .._predictors.label_sets import SetPredictor
from .._predictors.model import (
    Model,
    check_estimator,
    over_partitions,
    read_params,
    take_params,
    train,
    trains_by_weight,
)
from .._predictors.predictor import Predictor
from .._predictors.request import Request, check_calibrator, check_rows_for, warn_of_unweighted
from .._scores.vector_scores import NAMED_VECTOR_SCORES, VectorScore
from .._typing import Array
from .._warnings import warn
from .cross_fit import check_cross_fit, train_folds, with_training
from .methods import ClassifierMethods, RegressorMethods, regression_parts
from .partitions import Partitions
from .splits import find_splits
from .updating import Updating


class _OneCall(Updating, BaseEstimator):
    # With metadata routing on, these arrive without a call to set_fit_request.
    __metadata_request__fit: ClassVar = {"Z": True, "groups": True, "population_weight": True}
    __metadata_request__predict: ClassVar = {"alpha": True}
    _default_model: ClassVar[type]

    estimator: Any
    confidence_level: Any
    conformity_score: Any
    calibrator: Any
    prefit: bool
    conformalize_size: float
    random_state: Any
    cross_fit: Any = None  # these two defaults serve estimators saved in format 1
    bounds: Any = None

    def _parts(self) -> tuple[Any, type[Predictor]]:
        """Return a private copy of the score, and the kind of predictor that goes with it."""
        raise NotImplementedError

    def _calibrate(self, request: Request, given: Rows, seed: int) -> Predictor:
        """Fit the predictor. `given` has all the rows, the training ones too."""
        return self._parts()[1].fit(request)

    def _sets(self, predictor: Any) -> Any:
        raise NotImplementedError

    def fit(
        self,
        X: Any,
        y: Any,
        Z: Any = None,
        sample_weight: Any = None,
        fit_params: dict[str, Any] | None = None,
        predict_params: dict[str, Any] | None = None,
        groups: Any = None,
        population_weight: Any = None,
    ) -> Self:
        """Split the rows, train on some and calibrate on the others; if `prefit`, only calibrate.

        Parameters
        ----------
        X : whatever the model takes, with n rows
            If `prefit`, it may be a Dask collection: a random sample is learned from, and the other
            rows fix the level without leaving their workers. y, Z and groups must then have its
            partitions.
        y : array-like of shape (n,), or (n, d) for a vector score
        Z : array-like or data frame of n rows, or column names of X, default=None
            What coverage should hold across. It is needed here only, and the model never sees
            it. None means X.
        sample_weight : array-like of shape (n,), default=None
            Weights for training the model alone, as in MAPIE.
        fit_params : dict, default=None
            Passed to the model's `fit`. Entries with one value per row are split like X.
        predict_params : dict, default=None
            Passed to the model whenever it predicts, now and later. Entries with one value per
            row are split like X, and not kept: pass them to each prediction.
        groups : array-like or data frame of n rows, or column names of X, default=None
            The person or site of each row, if rows repeat. Each stays on one side of every split,
            and the promise is then for a row of a new one. It is not Z.
        population_weight : array-like of shape (n,), function of X or number, default=None
            How many of the population served each row stands for. The level and the evenness are
            then those of that population. A function also weighs each new row, and is saved.

        Returns
        -------
        self
        """
        check_flag(self.prefit, "prefit")
        check_estimator(self._model(), self.prefit)
        check_cross_fit(self.cross_fit, self.prefit, self.calibrator)
        read_levels(self.confidence_level)
        seed = read_seed(self.random_state)
        params = read_params(fit_params, "fit_params")
        predict_params = read_params(predict_params, "predict_params")
        if self.prefit and (params or sample_weight is not None):
            raise ValueError(
                "sample_weight and fit_params serve to train the model, which prefit=True skips. "
                "Leave them out, or set prefit=False."
            )
        if is_dask(X) and not self.prefit:
            raise TypeError(
                "X is a lazy collection, but training needs its rows in memory. Call .compute() on "
                "it or on a sample, or train the model yourself and set prefit=True."
            )
        if Z is not None and self.calibrator is None and get_config()["enable_metadata_routing"]:
            # A search routes the Z of its scorer to every candidate, the plain one too.
            warn("calibrator=None is plain split conformal, so these sets make no use of Z.")
            Z = None

        def learn(rows: Rows) -> Predictor:
            request = self._request(self._model(), rows, predict_params, rows)
            return self._calibrate(request, rows, seed)

        if is_dask(X):
            predictor = Partitions(X, y, Z, groups, population_weight).conformalized(
                self._read_rows,
                learn,
                self.calibrator,
                self.conformity_score,
                read_levels(self.confidence_level),
                predict_params,
            )
        elif self.prefit:
            predictor = learn(self._read_rows(X, y, Z, groups, population_weight))
        else:
            rows = self._read_rows(X, y, Z, groups, population_weight)
            params = _with_weights(params, sample_weight, X)
            if population_weight is None and trains_by_weight(params):
                warn_of_unweighted()
            predictor = self._calibrate(
                self._trained(rows, params, predict_params, seed), rows, seed
            )
        self._predictor = predictor.with_model(predictor.model.to_keep())
        self._is_plain = self.calibrator is None
        self._given = Given.of(X, Z, groups)
        return self

    def _model(self) -> Any:
        return self._default_model() if self.estimator is None else self.estimator

    def _read_rows(self, X: Any, y: Any, Z: Any, groups: Any, population_weight: Any) -> Rows:
        score, kind = self._parts()
        check_calibrator(self.calibrator, score, Z)
        rows = kind.read_rows(X, y, Z, groups).weighted(population_weight)
        check_rows_for(score, rows)
        read_bounds(self.bounds, rows)
        if isinstance(score, VectorScore):
            score._check(rows.y[0].size)
        if rows.y.ndim == 1 and as_array(y).ndim == 2:
            warn(
                "A column-vector y was passed when a 1d array was expected. It is read as one.",
                DataConversionWarning,
            )
        return rows

    def _request(
        self, estimator: Any, rows: Rows, predict_params: dict[str, Any], given: Rows
    ) -> Request:
        model = Model.of(estimator, predict_params, rows.X, self)
        levels = read_levels(self.confidence_level)
        bounds = read_bounds(self.bounds, given)
        return Request(model, rows, levels, self._parts()[0], self.calibrator, bounds)

    def _trained(
        self, rows: Rows, params: dict[str, Any], predict_params: dict[str, Any], seed: int
    ) -> Request:
        """Train the model on some of the rows, and ask for its calibration on the others."""
        n = len(rows)
        if n < 2:
            raise ValueError("X has 1 sample, too few to train and to calibrate. Add rows.")
        size = self.conformalize_size
        held, kept = draw_rows(n, rows.clusters, size, "conformalize_size", [seed, 2])
        training = rows.take(kept)
        params = take_params(params, n, kept)
        trainer = partial(train, self._model())
        estimator = trainer(training.X, training.y, params)
        held_params = take_params(predict_params, n, held)
        request = self._request(estimator, rows.take(held), held_params, rows)
        if self.cross_fit is None:
            return request
        splits = find_splits(self.cross_fit, rows, kept, seed)
        n_jobs = self.calibrator.n_jobs
        folds = train_folds(trainer, training, params, splits, n_jobs, self.calibrator.verbose)
        return with_training(request, training, folds, take_params(predict_params, n, kept))

    @refuses_z
    def predict(
        self, X: Any, alpha: Any = None, *, predict_params: dict[str, Any] | None = None
    ) -> Any:
        """Return point predictions; with `alpha`, the pair that MAPIE 0.x returned.

        Parameters
        ----------
        X : whatever the model takes, with m rows
        alpha : float or list of float, default=None
            One minus the level. A level that was not fitted reuses the shape of the nearest
            one, keeps the marginal guarantee, and warns.
        predict_params : dict, default=None
            Passed to the model for this call, such as an offset for each row.

        Returns
        -------
        y_pred, or (y_pred, sets) as from `predict_interval` or `predict_set`
        """
        predictor = self._ready("predict", X, predict_params)
        if alpha is None:
            return over_partitions(predictor.points, X)
        return over_partitions(partial(self._sets(predictor), levels=predictor.levels_at(alpha)), X)

    def set_params(self, **params: Any) -> Self:
        """Set parameters. Those of a prefit model are set on a copy, since clones share it."""
        model = params.get("estimator", self.estimator)
        prefit = params.get("prefit", self.prefit)
        if prefit is True and any(name.startswith("estimator__") for name in params):
            warn(
                "The model is prefit, so it is not trained again with the new estimator__ "
                "parameters. To search over them, set prefit=False."
            )
            params["estimator"] = copy.deepcopy(model)
        return super().set_params(**params)

    @property
    def n_features_in_(self) -> int:
        """The number of columns of X, if it had any."""
        width = self._attribute("n_features_in_").model.schema.width
        if width is None:
            raise AttributeError("n_features_in_ is not defined: X was not a table.")
        return width

    @property
    def feature_names_in_(self) -> Array:
        """The names of the columns of X, if they were all strings."""
        names = self._attribute("feature_names_in_").model.schema.names
        if not names or not all(isinstance(name, str) for name in names):
            raise AttributeError("feature_names_in_ is not defined: X had no column names.")
        return np.array(names, dtype=object)

    def _fitted(self, method: str) -> Any:
        if not self.__sklearn_is_fitted__():
            raise NotFittedError(
                f"This {type(self).__name__} is not fitted. Call fit before {method}."
            )
        return self._predictor

    def __sklearn_is_fitted__(self) -> bool:
        return "_predictor" in vars(self)

    def __sklearn_clone__(self) -> Self:
        if self.prefit is not True:
            return super().__sklearn_clone__()
        # A clone of the prefit model would be untrained, so the clone keeps the model itself.
        bare = copy.copy(self)
        bare.estimator = None
        return BaseEstimator.__sklearn_clone__(bare).set_params(estimator=self.estimator)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        if not hasattr(self._model(), "__sklearn_tags__"):
            return tags
        try:
            inputs = get_tags(self._model()).input_tags
        except AttributeError:  # A mixin's tags need those of BaseEstimator.
            return tags
        tags.input_tags.sparse = inputs.sparse
        tags.input_tags.allow_nan = inputs.allow_nan
        return tags


def _with_weights(params: dict[str, Any], sample_weight: Any, X: Any) -> dict[str, Any]:
    if sample_weight is None:
        return params
    if params.get("sample_weight") is not None:
        raise ValueError("sample_weight is given twice. Leave it out of fit_params.")
    check_aligned(X=X, sample_weight=sample_weight)
    return params | {"sample_weight": read_vector(sample_weight, "sample_weight")}


class MapieRegressor(RegressorMixin, RegressorMethods, _OneCall):
    """Prediction intervals, or joint regions, around any regressor.

    Parameters
    ----------
    estimator : regressor, default=None
        If `prefit`, any object with `predict`. None is linear regression.
    confidence_level : float or list of float, default=0.9
        Several levels give nested sets.
    conformity_score : str or score object, default="absolute"
        "absolute", "gamma", "residual_normalized", "std_normalized" or a `BaseRegressionScore`;
        "two_sided" or a `TwoSidedScore`, to learn both ends; "upper" or "lower", for one limit;
        for a vector target "ellipsoid", "box" or their objects, or a `CustomScore`. It is copied.
    calibrator : MOPICalibrator, default=None
        None is MAPIE's plain split calibration.
    prefit : bool, default=False
        Whether the model is already trained, on other rows than those given to `fit`.
    conformalize_size : float or int, default=0.3
        Share or number of the rows kept from training, to calibrate on.
    random_state : int, generator or None, default=0
        Seeds that split.
    bounds : pair, default=None
        The lowest and highest values that y can take, such as `(0, None)`. A side may also be the
        name of a column of X, or a function of X. Intervals and boxes are cut to them, and the
        calibrator counts only what lies inside.
    cross_fit : int, splitter or list of splits, default=None
        Also train the model on so many folds, and let the calibrator learn from the training rows'
        out-of-fold errors. All the conformalization rows then fix the level.

    Examples
    --------
    >>> import numpy as np
    >>> from mapie_mopi import MOPICalibrator
    >>> rng = np.random.default_rng(0)
    >>> X = rng.uniform(size=(3000, 2))
    >>> sex = rng.uniform(size=3000) < X[:, 0]
    >>> y = X[:, 1] + rng.normal(scale=1 + 0.5 * sex)
    >>> mapie = MapieRegressor(calibrator=MOPICalibrator()).fit(X, y, Z=sex)
    >>> mapie.predict_interval(X[:5])[1].shape
    (5, 2, 1)
    """

    _default_model = LinearRegression

    def __init__(
        self,
        estimator: Any = None,
        confidence_level: Any = 0.9,
        conformity_score: Any = "absolute",
        calibrator: Any = None,
        prefit: bool = False,
        conformalize_size: float = 0.3,
        random_state: Any = 0,
        bounds: Any = None,
        cross_fit: Any = None,
    ) -> None:
        self.estimator = estimator
        self.confidence_level = confidence_level
        self.conformity_score = conformity_score
        self.calibrator = calibrator
        self.prefit = prefit
        self.conformalize_size = conformalize_size
        self.random_state = random_state
        self.bounds = bounds
        self.cross_fit = cross_fit

    def _parts(self) -> tuple[Any, type[Predictor]]:
        return regression_parts(self.conformity_score)

    def _sets(self, predictor: Any) -> Any:
        return predictor.intervals

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        score = self.conformity_score
        named = isinstance(score, str) and score in NAMED_VECTOR_SCORES
        tags.target_tags.multi_output = named or isinstance(score, VectorScore)
        return tags


class MapieClassifier(ClassifierMixin, ClassifierMethods, _OneCall):
    """Sets of labels around any probabilistic classifier.

    Parameters
    ----------
    estimator : classifier, default=None
        If `prefit`, any object whose `predict_proba`, or else `predict`, gives probabilities.
        None is logistic regression.
    confidence_level : float or list of float, default=0.9
        Several levels give nested sets.
    conformity_score : str or score object, default="lac"
        "lac", "aps", "raps", "top_k" or a `BaseClassificationScore`, which is copied; or
        "ordinal", for sets without holes, if y is an ordered categorical or holds numbers.
    calibrator : MOPICalibrator, default=None
        None is MAPIE's plain split calibration. With a calibrator, `fit` also takes
        `Z="true_class"` or `"predicted_class"`, alone or in a list with names of columns.
    prefit : bool, default=False
        Whether the model is already trained, on other rows than those given to `fit`.
    conformalize_size : float or int, default=0.3
        Share or number of the rows kept from training, to calibrate on.
    random_state : int, generator or None, default=0
        Seeds that split, and the draws of "aps" and "raps".
    cross_fit : int, splitter or list of splits, default=None
        Also train the model on so many folds, and let the calibrator learn from the training rows'
        out-of-fold errors. All the conformalization rows then fix the level.
    """

    _default_model = LogisticRegression

    def __init__(
        self,
        estimator: Any = None,
        confidence_level: Any = 0.9,
        conformity_score: Any = "lac",
        calibrator: Any = None,
        prefit: bool = False,
        conformalize_size: float = 0.3,
        random_state: Any = 0,
        cross_fit: Any = None,
    ) -> None:
        self.estimator = estimator
        self.confidence_level = confidence_level
        self.conformity_score = conformity_score
        self.calibrator = calibrator
        self.prefit = prefit
        self.conformalize_size = conformalize_size
        self.random_state = random_state
        self.cross_fit = cross_fit

    def _parts(self) -> tuple[Any, type[Predictor]]:
        return read_classification_score(self.conformity_score, "conformity_score"), SetPredictor

    def _calibrate(self, request: Request, given: Rows, seed: int) -> Predictor:
        return SetPredictor.fit(request, seed, None if self.prefit else np.unique(given.y))

    def _sets(self, predictor: Any) -> Any:
        return predictor.sets
