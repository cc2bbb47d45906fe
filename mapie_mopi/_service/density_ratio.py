"""The log odds that a row is of the population, by the regressors that also fit the pilot."""

import numpy as np
from scipy.special import expit, logit

from .._features.encoder import Encoder, Features
from .._features.function_class import Basis
from .._features.terms import Additive
from .._learning.pilots.additive.backfit import Backfit
from .._learning.pilots.additive.curves import curve_block
from .._learning.pilots.additive.learner import AdditiveRegressor
from .._learning.pilots.trees import TreeRegressor, load_lightgbm
from .._regression.folds import Folds
from .._regression.losses import Loss
from .._regression.regressor import Regression, as_additive
from .._typing import Array
from .._warnings import warn

_REACH = 2.0  # in log odds: Newton's method overshoots further out
_LEAST_CURVATURE = 0.01  # for when nearly all rows are told apart
_LEAST_TREE_GAIN = 3.0  # in log likelihood, on rows that the trees never saw
_LEAST_TREE_ROWS = 500


class Logistic(Loss):
    """The log loss of 0/1 `labels`, for log odds that are the values plus an `offset`."""

    def __init__(self, labels: Array, offset: Array | None = None) -> None:
        self.labels = labels
        self.offset = 0.0 if offset is None else offset
        if offset is None:
            self.start = logit(labels.mean(keepdims=True))

    def descent(self, values: Array, folds: Folds) -> tuple[Array, Array, float]:
        chance = expit(values + self.offset)
        curvature = np.vecdot(chance * (1 - chance), folds.mask) / folds.counts
        return self.labels - chance, curvature.clip(min=_LEAST_CURVATURE)[:, None], _REACH


def can_grow_trees() -> bool:
    try:
        load_lightgbm()
    except ImportError as error:
        warn(f"{error} The weights are estimated without trees.")
        return False
    return True


def fit_log_odds(encoder: Encoder, features: Features, labels: Array, with_trees: bool) -> Additive:
    """Fit a sum of curves, then trees if they add to it. The rows must be in random order."""
    basis = Basis(encoder, features)
    folds = Folds(len(labels))
    fit = AdditiveRegressor(basis, folds).fit(Logistic(labels))

    def log_loss(regression: Regression) -> float:
        log_odds = folds.out_of_fold(regression.values)
        return float(np.sum(np.logaddexp(0, log_odds) - labels * log_odds))

    if with_trees and len(labels) >= _LEAST_TREE_ROWS:
        boosted = fit + TreeRegressor(basis, folds).fit(Logistic(labels, fit.values))
        if log_loss(boosted) < log_loss(fit) - _LEAST_TREE_GAIN:
            fit = boosted
    return as_additive([fit])


def fit_correction(log_odds: Array, labels: Array) -> Additive:
    """Fit a curve in cross-fitted log odds that calibrates them.

    Shrinkage and early stopping leave the extreme ones too near the middle, and weights made from
    those would close only part of the gap to the population.
    """
    blocks = curve_block(_as_features(log_odds), [0], odds=1.0)
    fit = Backfit(Folds(len(labels)), Logistic(labels, log_odds), blocks)
    return as_additive([fit.regression()])


def corrected(log_odds: Array, correction: Additive) -> Array:
    return log_odds + correction.predict(_as_features(log_odds))[:, 0]


def _as_features(values: Array) -> Features:
    return Features(values[:, None], np.empty((len(values), 0), dtype=np.intp))
