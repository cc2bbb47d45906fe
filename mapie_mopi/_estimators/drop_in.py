"""What the drop-in estimators share: MAPIE's two steps, `fit` and `conformalize`."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from types import SimpleNamespace
from typing import Any, Self

from .._calibrator import fresh_copy
from .._data.arguments import read_seed
from .._data.arrays import as_array, read_levels, read_matrix
from .._data.bounds import read_bounds
from .._data.clusters import share_clusters
from .._data.conditioning import names_columns
from .._data.containers import check_aligned, is_dask
from .._data.schema import refuses_z
from .._predictors.model import Model, over_partitions, read_params, train
from .._predictors.rows import Rows, read_rows
from .._typing import Array
from .cross_fit import check_cross_fit, join, train_folds
from .partitions import Partitions, Sampled
from .recalibration import Recalibrating, remembered


class SplitEstimator(Recalibrating):
    # These defaults serve estimators saved in format 1.
    _bounds: Any = None
    _cross_fit: Any = None
    _n_jobs: int | None = None
    _verbose = 0
    _training: dict[str, Any] | None = None  # kept from fit until conformalize, for cross_fit

    def _configure(
        self,
        estimator: Any,
        confidence_level: Any,
        score: Any,
        prefit: bool,
        calibrator: Any,
        cross_fit: Any,
    ) -> None:
        check_cross_fit(cross_fit, prefit, calibrator)
        self._estimator, self._prefit, self._is_fitted = estimator, prefit, prefit
        self._levels, self._score = read_levels(confidence_level), score
        self._calibrator, self._is_plain, self._cross_fit = (
            calibrator,
            calibrator is None,
            cross_fit,
        )

    def _calibrate(self, model: Model, rows: Rows) -> Any:
        raise NotImplementedError

    def _trainer(self) -> Callable[[Any, Any, dict[str, Any]], Any]:
        return partial(train, self._estimator)

    def _read_rows(self, X: Any, y: Any, Z: Any, groups: Any) -> Rows:
        rows = read_rows(X, y, Z, groups, self._calibrator, self._score)
        if self._bounds is None:
            return rows
        target = read_matrix(y, "y")
        flat = target[:, 0] if target.shape[1] == 1 else target
        return replace(rows, bounds=read_bounds(self._bounds, flat))

    def fit(
        self,
        X_train: Any,
        y_train: Any,
        fit_params: dict[str, Any] | None = None,
        Z: Any = None,
        groups: Any = None,
    ) -> Self:
        """Train a clone of the model, if `prefit=False`.

        Parameters
        ----------
        X_train, y_train : whatever the model takes, with n rows
        fit_params : dict, default=None
            Passed to the model's `fit`.
        Z, groups : default=None
            As in `conformalize`, for the training rows. Only `cross_fit` reads them, and then the
            estimator holds these rows until it is conformalized.

        Returns
        -------
        self
        """
        if self._prefit:
            raise ValueError(
                "The fit method must be skipped when prefit=True. Call conformalize directly."
            )
        if self._is_fitted:
            raise ValueError("fit method already called. Make a new estimator to train again.")
        if Z is not None and self._cross_fit is None:
            raise ValueError("Z is read by fit only with cross_fit. Pass it to conformalize.")
        check_aligned(X_train=X_train, y_train=y_train)
        params, training = read_params(fit_params, "fit_params"), None
        if self._bounds is not None or self._cross_fit is not None or groups is not None:
            rows = self._read_rows(X_train, y_train, Z, groups)
        if self._cross_fit is not None:
            own = self._calibrator
            jobs = self._n_jobs or own.n_jobs, self._verbose or own.verbose
            seed = read_seed(own.random_state)
            folds = train_folds(self._trainer(), rows, params, self._cross_fit, seed, *jobs)
            training = {"rows": (X_train, y_train, Z, groups), "folds": folds}
        self._estimator = self._trainer()(X_train, y_train, params)
        self._training, self._is_fitted = training, True
        return self

    def conformalize(
        self,
        X_conformalize: Any,
        y_conformalize: Any,
        predict_params: dict[str, Any] | None = None,
        Z: Any = None,
        groups: Any = None,
    ) -> Self:
        """Calibrate on rows that the model was not trained on.

        Parameters
        ----------
        X_conformalize : whatever the model takes, with n rows
            Of a Dask collection, a random sample is learned from, and the other rows fix the level
            without leaving their workers. y, Z and groups must then have its partitions.
        y_conformalize : array-like of shape (n,), or (n, d) for a vector score
        predict_params : dict, default=None
            Passed to the model whenever it predicts, now and later. Entries with one value per
            row are not kept: pass them to each prediction.
        Z : array-like or data frame of n rows, or column names of X, default=None
            What coverage should hold across. It is needed here only. None means X.
        groups : array-like of shape (n,), or a column name of X, default=None
            The person or site of each row, if rows repeat. Each stays on one side of every split,
            and the promise is then for a row of a new one. It is not Z.

        Returns
        -------
        self
        """
        if not self._is_fitted:
            raise ValueError("Incorrect method order: call fit before calling conformalize.")
        if self._is_conformalized:
            raise ValueError(
                "conformalize method already called. Call recalibrate to fix the level on other "
                "rows, or make a new estimator."
            )

        def learn(sample: Sampled) -> Any:
            rows = self._read_rows(sample.X, sample.y, sample.Z, sample.clusters)
            model = Model.of(self._estimator, predict_params, sample.X, self)
            return self._calibrate(model, rows.deferring(sample.clusters))

        if is_dask(X_conformalize) and self._training is None:
            settings = self._calibrator, self._score, self._levels, predict_params
            lazy = Partitions(X_conformalize, y_conformalize, Z, groups)
            predictor = lazy.conformalized(learn, *settings)
        else:
            rows = self._read_rows(X_conformalize, y_conformalize, Z, groups)
            model = Model.of(self._estimator, predict_params, X_conformalize, self)
            if self._training is not None and self._calibrator is not None:
                rows = self._with_training(self._training, model, rows, groups)
            predictor = self._calibrate(model, rows)
        self._predictor = predictor.with_model(predictor.model.to_keep())
        self._training, self._given = None, remembered(X_conformalize, Z, groups)
        return self

    def _with_jobs(self) -> Any:
        """Return the calibrator, with this estimator's `n_jobs` if it has none."""
        if self._calibrator is None or self._n_jobs is None or self._calibrator.n_jobs:
            return self._calibrator
        return fresh_copy(self._calibrator).set_params(n_jobs=self._n_jobs)

    def _with_training(self, kept: dict[str, Any], model: Model, rows: Rows, groups: Any) -> Rows:
        X, _, Z, trained_groups = kept["rows"]
        needs_z = rows.Z is not None and not names_columns(rows.Z, rows.X)
        if (needs_z and (Z is None or names_columns(Z, X))) or (Z is not None and rows.Z is None):
            raise ValueError(
                "With cross_fit, fit and conformalize must be given Z in the same form, each for "
                "its own rows. Pass Z= to both."
            )
        if (groups is None) != (trained_groups is None) or (
            groups is not None and share_clusters(trained_groups, X, groups, rows.X)
        ):
            raise ValueError(
                "With cross_fit, groups= must be given to both fit and conformalize, with no label "
                "in both. Split the rows by group, as GroupShuffleSplit does."
            )
        if model.per_row:
            raise ValueError(
                f"predict_params[{model.per_row[0]!r}] has no values for the training rows, which "
                "cross_fit predicts too. Use MapieRegressor or MapieClassifier, which split it."
            )
        training = self._read_rows(*kept["rows"])
        training, rows = (replace(own, y=as_array(own.y)) for own in (training, rows))
        return join(training, kept["folds"], {}, model, rows)

    @refuses_z
    def predict(self, X: Any, *, predict_params: dict[str, Any] | None = None) -> Array:
        """Return the model's point predictions."""
        return over_partitions(self._ready("predict", X, predict_params).points, X)

    @property
    def conformity_scores(self) -> Array:
        """The base score of each conformalization row, before any learned adjustment."""
        return self._fitted("conformity_scores").scores

    def _fitted(self, method: str) -> Any:
        if "_predictor" not in vars(self):
            raise ValueError(f"Incorrect method order: call conformalize before calling {method}.")
        return self._predictor

    @property
    def _is_conformalized(self) -> bool:
        return "_predictor" in vars(self)

    @_is_conformalized.setter
    def _is_conformalized(self, value: bool) -> None:
        # MAPIE's exchangeability tests unset this on a copy, and conformalize it batch by batch
        # only to read its base scores. Those need no calibrator.
        if not value:
            self.__dict__.pop("_predictor", None)
            self._calibrator, self._is_plain = None, True

    @property
    def _inner(self) -> Any:
        """Code written for MAPIE reaches the trained model and the scores through this."""
        scores = {"conformity_scores_": self.conformity_scores} if self._is_conformalized else {}
        return SimpleNamespace(estimator=self._estimator, **scores)
