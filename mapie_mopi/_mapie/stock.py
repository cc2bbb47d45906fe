"""MAPIE's estimators, seen through the attributes that ours have.

MAPIE keeps its levels, classes and model in private members, which are read here alone.
tests/audit/test_stock_estimators.py fails when one of them changes.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from mapie.classification import SplitConformalClassifier
from mapie.conditional_conformal_prediction import (
    ConditionalSplitConformalClassifier,
    ConditionalSplitConformalRegressor,
)
from mapie.regression import (
    ConformalizedQuantileRegressor,
    SplitConformalRegressor,
    TimeSeriesRegressor,
)

from .._data.arrays import complement, read_levels
from .._typing import Array

_SPLIT_METHODS = (SplitConformalRegressor, SplitConformalClassifier, ConformalizedQuantileRegressor)
# These derive from the split methods, but make another promise.
_CONDITIONAL_METHODS = (ConditionalSplitConformalRegressor, ConditionalSplitConformalClassifier)
_NAMES_OF_ALPHAS = ("_alphas", "_alpha", "alpha")
_NAMES_OF_INNER_ESTIMATORS = ("_mapie_regressor", "_mapie_classifier", "_mapie_quantile_regressor")
# The level of every other estimator of MAPIE that is not given one.
_DEFAULT_LEVEL = 0.9


class Stock:
    """An estimator of MAPIE, or one that keeps its levels as they do."""

    def __init__(self, estimator: Any, name: str) -> None:
        self._estimator = estimator
        self._name = name

    def predict_interval(self, X: Any, **options: Any) -> tuple[Array, Array]:
        return self._estimator.predict_interval(X, **options)

    def predict_set(self, X: Any, **options: Any) -> tuple[Array, Array]:
        return self._estimator.predict_set(X, **options)

    def predict_region(self, X: Any, **options: Any) -> tuple[Array, Any]:
        return self._estimator.predict_region(X, **options)

    @property
    def confidence_level_(self) -> Array:
        for name in _NAMES_OF_ALPHAS:
            if (alphas := getattr(self._estimator, name, None)) is not None:
                return complement(np.atleast_1d(alphas))
        raise TypeError(
            f"{self._name} is {type(self._estimator).__name__}, which does not say which levels "
            "it was built for. Give its sets and their confidence_level to audit_coverage."
        )

    @property
    def guarantee_(self) -> str:
        is_split = isinstance(self._estimator, _SPLIT_METHODS)
        is_conditional = isinstance(self._estimator, _CONDITIONAL_METHODS)
        return "marginal" if is_split and not is_conditional else "other"

    @property
    def classes_(self) -> Array:
        if hasattr(self._estimator, "classes_"):
            return self._estimator.classes_
        return self._estimator._mapie_classifier.classes_

    @property
    def estimator_(self) -> Any:
        """The model inside, or None if it cannot be found."""
        for name in _NAMES_OF_INNER_ESTIMATORS:
            if hasattr(self._estimator, name):
                return getattr(self._estimator, name).estimator
        return getattr(self._estimator, "estimator", getattr(self._estimator, "estimator_", None))


class _TimeSeries(Stock):
    """It has no level until it is asked for intervals, which `predict` gives."""

    def __init__(self, estimator: Any, name: str, options: Mapping[str, Any]) -> None:
        super().__init__(estimator, name)
        levels = options.get("confidence_level")
        self._levels = read_levels(_DEFAULT_LEVEL if levels is None else levels)

    def predict_interval(self, X: Any, **options: Any) -> tuple[Array, Array]:
        options["confidence_level"] = self._levels.tolist()
        return self._estimator.predict(X, **options)

    @property
    def confidence_level_(self) -> Array:
        return self._levels


def gives_sets(estimator: Any) -> bool:
    has_method = hasattr(estimator, "predict_set") or hasattr(estimator, "predict_interval")
    return has_method or isinstance(estimator, TimeSeriesRegressor)


def with_our_attributes(estimator: Any, name: str, options: Mapping[str, Any]) -> Any:
    """Return an estimator of ours as it is, and wrap any other. `options` go to its prediction."""
    if hasattr(estimator, "guarantee_"):
        return estimator
    if isinstance(estimator, TimeSeriesRegressor):
        return _TimeSeries(estimator, name, options)
    return Stock(estimator, name)


def comes_from_mapie(estimator: Any) -> bool:
    """Tell whether an estimator is MAPIE's, or of a subclass of one of MAPIE's."""
    packages = {cls.__module__.partition(".")[0] for cls in type(estimator).__mro__}
    return "mapie" in packages and "mapie_mopi" not in packages
