"""The user's model: trained and called with X untouched, and its output checked."""

import copy
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from sklearn import get_config
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from .._inputs.arrays import read_matrix, read_vector
from .._inputs.rows import is_dask, n_rows
from .._inputs.schema import Schema
from .._persistence import record
from .._regions import Regions
from .._scores.classification import read_probabilities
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
    estimator, params = clone(estimator, safe=False), dict(fit_params)
    weights = params.pop("sample_weight", None)
    if weights is not None:
        prefix, last = "", estimator
        while isinstance(last, Pipeline) and not get_config()["enable_metadata_routing"]:
            prefix, last = f"{prefix}{last.steps[-1][0]}__", last.steps[-1][1]
        params[f"{prefix}sample_weight"] = weights
    estimator.fit(X, y, **params)
    return estimator


@record("model")
class Model:
    estimator: Any
    predict_params: dict[str, Any]
    schema: Schema
    owner: str  # the estimator's name, for messages

    @classmethod
    def of(cls, estimator: Any, predict_params: Any, X: Any, owner: object) -> "Model":
        params = copy.deepcopy(read_params(predict_params, "predict_params"))
        return cls(estimator, params, Schema.of(X), type(owner).__name__)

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
        mean, std = read_vector(mean, _OUTPUT, VECTOR_HINT), read_vector(std, "The model's std")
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

    def probabilities(self, X: Any) -> Array:
        method = "predict_proba" if hasattr(self.estimator, "predict_proba") else "predict"
        output = read_probabilities(self._call(method, X), f"The output of the model's {method}")
        return self._sized(output, X)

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

    if hasattr(X, "rechunk"):
        X = X.rechunk(dict.fromkeys(range(1, X.ndim), -1))
    task = dask.delayed(predict, traverse=False)
    return _join(dask.compute(*[task(part) for part in np.ravel(X.to_delayed())]))


def _join(parts: Any) -> Any:
    if isinstance(parts[0], tuple):
        return tuple(_join(own) for own in zip(*parts))
    return Regions._concatenate(parts) if isinstance(parts[0], Regions) else np.concatenate(parts)
