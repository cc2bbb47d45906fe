"""The user's model: trained and called with X untouched, and its output checked."""

import copy
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn import get_config
from sklearn.base import BaseEstimator, clone
from sklearn.pipeline import Pipeline

from .._data.arrays import as_array, read_matrix, read_vector
from .._data.containers import check_aligned, is_dask, listing, n_rows, take_rows
from .._data.dask_inputs import partitions_of, with_plain_text
from .._data.schema import Schema
from .._mapie.classification_scores import read_probabilities
from .._persistence import record
from .._sets.regions import Regions
from .._typing import Array

VECTOR_HINT = "For several outputs, use conformity_score='ellipsoid' or 'box'."
_OUTPUT = "The model's prediction"


def read_params(params: Any, name: str) -> dict[str, Any]:
    if params is not None and not isinstance(params, Mapping):
        raise ValueError(
            f"{name} must be a dictionary or None, not {type(params).__name__}. If this is Z, "
            "pass it by keyword: Z=..."
        )
    return dict(params or {})


def check_estimator(estimator: Any, prefit: bool) -> None:
    predicts = hasattr(estimator, "predict") or hasattr(estimator, "predict_proba")
    if not predicts or not (prefit or hasattr(estimator, "fit")):
        raise ValueError(
            f"Invalid estimator {estimator!r}: it needs a predict method, and a fit method "
            "unless prefit=True."
        )


def train(estimator: Any, X: Any, y: Any, fit_params: dict[str, Any]) -> Any:
    """Return a fitted clone. As in MAPIE, a pipeline's last step gets the sample weights."""
    estimator = clone(estimator, safe=False)
    params = dict(fit_params)
    weights = params.pop("sample_weight", None)
    if weights is not None:
        prefix = ""
        last = estimator
        while isinstance(last, Pipeline) and not get_config()["enable_metadata_routing"]:
            name, last = last.steps[-1]
            prefix += f"{name}__"
        params[f"{prefix}sample_weight"] = weights
    estimator.fit(X, y, **params)
    return estimator


def trains_by_weight(fit_params: dict[str, Any]) -> bool:
    """Tell whether the parameters hold an uneven `sample_weight`, perhaps for a pipeline's step."""
    return any(
        key.split("__")[-1] == "sample_weight" and np.unique(as_array(value)).size > 1
        for key, value in fit_params.items()
        if value is not None
    )


def is_per_row(value: Any, n: int) -> bool:
    shape: Any = (len(value),) if isinstance(value, list | tuple) else getattr(value, "shape", ())
    return len(shape) > 0 and shape[0] == n


def undivided(key: str) -> ValueError:
    return ValueError(
        f"predict_params[{key!r}] cannot be divided among the partitions of X. Call "
        ".compute() on X, or let the model read it from a column."
    )


def take_params(params: dict[str, Any], n: int, rows: Array) -> dict[str, Any]:
    return {k: take_rows(v, rows) if is_per_row(v, n) else v for k, v in params.items()}


@record("model")
class Model:
    """`per_row` names the `predict_params` that had a value for each row, so cannot be kept."""

    estimator: Any
    predict_params: dict[str, Any]
    schema: Schema
    owner: str  # the estimator's name, for messages
    per_row: tuple[str, ...] = ()
    # scikit-learn's estimators refuse other columns, unless their model takes them.
    is_strict: bool = False

    @classmethod
    def of(cls, estimator: Any, predict_params: Any, X: Any, owner: object) -> "Model":
        params = read_params(predict_params, "predict_params")
        per_row = tuple(key for key, value in params.items() if is_per_row(value, n_rows(X, "X")))
        name = type(owner).__name__
        is_strict = isinstance(owner, BaseEstimator)
        return cls(estimator, copy.deepcopy(params), Schema.of(X), name, per_row, is_strict)

    def to_keep(self) -> "Model":
        kept = {k: v for k, v in self.predict_params.items() if k not in self.per_row}
        return replace(self, predict_params=kept)

    def for_call(self, X: Any, predict_params: Any) -> "Model":
        """Return the model with the parameters of one call."""
        params = read_params(predict_params, "predict_params")
        if absent := [key for key in self.per_row if key not in params]:
            raise ValueError(
                f"predict_params had a value for each conformalization row in {listing(absent)}, "
                f"and those do not apply to new rows. Pass predict_params={{{absent[0]!r}: ...}} "
                "to this call too."
            )
        for key in self.per_row:
            if is_dask(X):
                raise undivided(key)
            check_aligned(**{"X": X, f"predict_params[{key!r}]": params[key]})
        return replace(self, predict_params=self.predict_params | params) if params else self

    def for_recalibration(self, X: Any, predict_params: Any) -> "Model":
        """Return the model with parameters that later calls must share, as those of a fit."""
        params = read_params(predict_params, "predict_params")
        n = -1 if is_dask(X) else n_rows(X, "X")
        per_row = tuple(key for key, value in params.items() if is_per_row(value, n))
        return replace(self.for_call(X, copy.deepcopy(params)), per_row=per_row)

    def arrange(self, X: Any) -> Any:
        """Return X with the columns that it had at fit, if the model finds its own by name."""
        is_lenient = not self.is_strict or hasattr(self.estimator, "feature_names_in_")
        arranged = self.schema.arrange(X, fill=True) if is_lenient else X
        if arranged is X or n_rows(X, "X") == 0:
            return arranged
        predict = getattr(self.estimator, self._method_for_probabilities)
        try:
            as_given = as_array(predict(X, **self.predict_params))
            as_at_fit = as_array(predict(arranged, **self.predict_params))
            return arranged if np.allclose(as_given, as_at_fit, rtol=1e-6, atol=0) else X
        except Exception:  # The check of the columns then says what is wrong with them.
            return X

    def points(self, X: Any, with_std: bool = False) -> tuple[Array, Array | None]:
        """Return predictions (m,), and their standard deviations if asked."""
        if n_rows(X, "X") == 0:
            return np.zeros(0), None
        if not with_std:
            return self._sized(read_vector(self._call("predict", X), _OUTPUT, VECTOR_HINT), X), None
        try:
            mean, std = self._call("predict", X, return_std=True)
        except TypeError as error:
            raise ValueError(
                "conformity_score='std_normalized' needs a model whose predict takes "
                f"return_std=True ({error}). Use such a model, or another score."
            ) from error
        mean = read_vector(mean, _OUTPUT, VECTOR_HINT)
        std = read_vector(std, "The model's std")
        return self._sized(mean, X), self._sized(std, X)

    def vectors(self, X: Any, n_outputs: int) -> Array:
        if n_rows(X, "X") == 0:
            return np.zeros((0, n_outputs))
        predictions = self._sized(read_matrix(self._call("predict", X), _OUTPUT), X)
        if predictions.shape[1] != n_outputs:
            raise ValueError(
                f"The model predicts {predictions.shape[1]} column(s) but y has {n_outputs}. "
                "Train it on the same outputs, for instance with MultiOutputRegressor."
            )
        return predictions

    def probabilities(self, X: Any, at_fit: bool = False) -> Array:
        method = self._method_for_probabilities
        output = self._call(method, X)
        name = f"The output of the model's {method}"
        may_be_labels = at_fit and method == "predict"
        is_lone = len(getattr(self.estimator, "classes_", ())) == 1
        return self._sized(read_probabilities(output, name, may_be_labels, is_lone), X)

    @property
    def _method_for_probabilities(self) -> str:
        return "predict_proba" if hasattr(self.estimator, "predict_proba") else "predict"

    def _call(self, method: str, X: Any, **extra: Any) -> Any:
        self.schema.check(X, self.owner)
        return getattr(self.estimator, method)(X, **self.predict_params, **extra)

    @staticmethod
    def _sized(output: Array, X: Any) -> Array:
        if len(output) != n_rows(X, "X"):
            raise ValueError(
                f"The model returned {len(output)} predictions for {n_rows(X, 'X')} rows. It must "
                "return one for each row."
            )
        # A model may hand back a view of X, or a buffer that it reuses.
        return output.copy()


def over_partitions(predict: Callable[[Any], Any], X: Any) -> Any:
    """Call `predict` on X, or on each partition of a Dask collection, and join the results."""
    if not is_dask(X):
        return predict(X)
    import dask

    task = dask.delayed(lambda part: predict(with_plain_text(part)))
    return _join(dask.compute(*map(task, partitions_of(X))))


def _join(parts: Any) -> Any:
    if isinstance(parts[0], tuple):
        return tuple(_join(outputs) for outputs in zip(*parts))
    return Regions._concatenate(parts) if isinstance(parts[0], Regions) else np.concatenate(parts)
