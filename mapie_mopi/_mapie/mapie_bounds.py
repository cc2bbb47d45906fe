"""Intervals by MAPIE's own code, for `calibrator=None`."""

import copy
from types import SimpleNamespace
from typing import Any

import mapie.regression
import numpy as np
from mapie.conformity_scores import BaseRegressionScore, StdConformityScore
from mapie.regression.quantile_regression import _MapieQuantileRegressor
from sklearn.pipeline import Pipeline

from .._data.arrays import complement
from .._typing import Array
from .learned_score import LearnedScore

# The class as MAPIE has it, which knows how each library names the quantile of its model.
_StockQuantileRegressor = mapie.regression.ConformalizedQuantileRegressor


def builds_bounds(score: Any) -> bool:
    """Tell whether a score makes its bounds in its own way, rather than from a quantile."""
    stock = BaseRegressionScore.get_bounds, StdConformityScore.get_bounds
    kind = type(score)
    return kind.predict_set is not BaseRegressionScore.predict_set or kind.get_bounds not in stock


def refuse_built_bounds(score: Any) -> None:
    if builds_bounds(score) and not isinstance(score, LearnedScore):
        raise ValueError(
            f"{type(score).__name__} overrides predict_set or get_bounds, so its bounds cannot "
            "be calibrated per row. Define them in get_estimation_distribution instead."
        )


def mapie_bounds(
    score: Any,
    scores: Array,
    X: Any,
    y_pred: Array,
    levels: Array,
    minimize_width: bool,
    allow_infinite: bool,
) -> Array:
    """Ask the score for its bounds (m, 2, L), as MAPIE's split regressor would."""

    def predict(X: Any, ensemble: bool = False, return_multi_pred: bool = True) -> Any:
        return (y_pred, y_pred[:, None], y_pred[:, None]) if return_multi_pred else y_pred

    _, low, up = copy.copy(score).predict_set(
        X,
        complement(levels),
        estimator=SimpleNamespace(predict=predict, _predict=predict, cv="prefit"),
        conformity_scores=scores,
        ensemble=False,
        method="base",
        optimize_beta=minimize_width,
        allow_infinite_bounds=allow_infinite,
    )
    return np.stack([low, up], axis=1)


def shortest_tail(alpha: Array, scores: Array) -> Array:
    """Return the share of each alpha that MAPIE gives the lower tail, to narrow the interval."""
    beta = alpha / 2  # where the scores are too few for any other division
    least = 1 - len(scores) / (len(scores) + 1)
    may_choose = 1 - alpha + least <= 1
    if may_choose.any():
        beta[may_choose] = BaseRegressionScore._beta_optimize(alpha[may_choose], scores, scores)
    return beta


def mapie_knows_quantile_of(estimator: Any) -> bool:
    """Tell whether MAPIE knows the name of this model's quantile. Users may add to its table."""
    final = estimator[-1] if isinstance(estimator, Pipeline) else estimator
    return type(final).__name__ in _MapieQuantileRegressor.quantile_estimator_params


def train_quantiles(estimator: Any, level: float, X: Any, y: Any, params: dict[str, Any]) -> list:
    """Return models of the lower quantile, the upper one and the median, trained by MAPIE."""
    stock = _StockQuantileRegressor(estimator, level).fit(X, y, params)
    return stock._mapie_quantile_regressor.estimators_
