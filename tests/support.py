"""Data, small models and checks that the tests share."""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from mapie.conformity_scores import BaseRegressionScore, LACConformityScore
from scipy import stats
from scipy.special import expit, softmax
from sklearn.base import BaseEstimator

from mapie_mopi import MapieClassifier, MapieRegressor, MOPICalibrator

# An overflow or a NaN in NumPy fails a test. The package's own advice has tests of its own.
STRICT = pytest.mark.filterwarnings(
    "error::RuntimeWarning",
    "ignore::mapie_mopi.MOPIWarning",
    "ignore::sklearn.exceptions.DataConversionWarning",
    "ignore::sklearn.exceptions.ConvergenceWarning",
)


class Rows(NamedTuple):
    X: np.ndarray
    y: np.ndarray
    Z: np.ndarray


def _features(n, rng):
    # On a binary grid, so that float32 holds the same numbers.
    X = rng.integers(1, 1024, size=(n, 3)) / 1024
    return X, rng.uniform(size=n) < expit(10 * (X[:, 1] - 0.5))


def regression_rows(n, seed=0):
    """Return positive targets, three times as noisy where Z is true. X[:, 1] hints at Z."""
    rng = np.random.default_rng(seed)
    X, Z = _features(n, rng)
    noise = np.round(rng.normal(scale=np.where(Z, 1.5, 0.5)) * 2**16) / 2**16
    return Rows(X, Line().predict(X) + noise, Z)


def vector_rows(n, seed=0, d=2):
    rng = np.random.default_rng(seed)
    X, Z = _features(n, rng)
    noise = rng.normal(size=(n, d)) + rng.normal(size=(n, 1))
    noise = np.round(noise * np.where(Z, 1.5, 0.5)[:, None] * 2**12) / 2**12
    return Rows(X, Plane(d).predict(X) + noise, Z)


def label_rows(n, seed=0, k=4):
    """Return labels drawn from `Softmax`, except that some are random where Z is true."""
    rng = np.random.default_rng(seed)
    X, Z = _features(n, rng)
    drawn = (Softmax(k).predict_proba(X).cumsum(axis=1) < rng.uniform(size=(n, 1))).sum(axis=1)
    return Rows(X, np.where(Z & (rng.uniform(size=n) < 0.35), rng.integers(k, size=n), drawn), Z)


def untidy_frame(X, seed=0):
    """Return X with the kinds of column that real tables have."""
    rng = np.random.default_rng(seed)
    n = len(X)
    return pd.DataFrame(X, columns=["a", "b", "c"]).assign(
        town=pd.Categorical(rng.choice(["Ayr", "Bath", "Cork", None], size=n)),
        income=np.where(rng.uniform(size=n) < 0.2, np.nan, rng.lognormal(size=n)),
        ratio=np.where(rng.uniform(size=n) < 0.05, np.inf, rng.normal(size=n)),
        joined=pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(900, size=n), unit="D"),
        note=[f"call back about order {rng.integers(10**6)}" for _ in range(n)],
        id=np.arange(n) + 10**6 * seed,
    )


def first_column(X):
    if hasattr(X, "columns") and not hasattr(X, "iloc"):
        return np.asarray(X["a"], dtype=float)
    return np.asarray(X.iloc[:, 0] if hasattr(X, "iloc") else np.asarray(X)[:, 0], dtype=float)


class Known:
    """A model that needs no training, in a form that MAPIE's own estimators also take."""

    fitted_ = True

    def fit(self, X, y):
        return self


class Line(Known, BaseEstimator):
    def __init__(self, unit=1.0, origin=0.0):
        self.unit = unit
        self.origin = origin

    def predict(self, X, return_std=False):
        mean = self.origin + self.unit * (10 + 2 * first_column(X))
        return (mean, self.unit * (1 + first_column(X))) if return_std else mean


class Plane(Known, BaseEstimator):
    def __init__(self, d=2, unit=1.0):
        self.d = d
        self.unit = unit

    def predict(self, X):
        return np.outer(first_column(X), np.arange(1, self.d + 1)) * self.unit


class Softmax(Known, BaseEstimator):
    """Probabilities that peak along the first column; `ties` makes them coarse."""

    def __init__(self, k=4, ties=None, labels=None):
        self.k = k
        self.ties = ties
        self.labels = labels

    @property
    def classes_(self):
        return np.arange(self.k) if self.labels is None else np.asarray(self.labels)

    def predict_proba(self, X):
        distance = first_column(X)[:, None] * self.k - 0.47 - np.arange(self.k)
        probabilities = softmax(-1.5 * distance**2, axis=1)
        if self.ties == "one-hot":
            return np.eye(self.k)[probabilities.argmax(axis=1)]
        if self.ties == "votes":
            return np.diff(np.round(5 * probabilities.cumsum(axis=1)), prepend=0) / 5
        return np.full_like(probabilities, 1 / self.k) if self.ties else probabilities

    def predict(self, X):
        return self.classes_[self.predict_proba(X).argmax(axis=1)]


class Predicts:
    """A prefit object that has `predict` and nothing else."""

    def __init__(self, function):
        self.predict = function


class LogRatioScore(BaseRegressionScore):
    """A user's own regression score."""

    def __init__(self, sym=True):
        super().__init__(sym=sym)

    def get_signed_conformity_scores(self, y, y_pred, **kwargs):
        return np.log(y / y_pred)

    def get_estimation_distribution(self, y_pred, conformity_scores, **kwargs):
        return y_pred * np.exp(conformity_scores)


class SurpriseScore(LACConformityScore):
    """A user's own classification score."""

    def get_conformity_scores(self, y, y_pred, y_enc=None, **kwargs):
        return -np.log(np.take_along_axis(y_pred, y_enc[:, None], axis=1) + 1e-9)


def regressor(model=None, **settings):
    settings = {"calibrator": MOPICalibrator(), "prefit": True} | settings
    return MapieRegressor(Line() if model is None else model, **settings)


def classifier(model=None, **settings):
    settings = {"calibrator": MOPICalibrator(), "prefit": True} | settings
    return MapieClassifier(Softmax() if model is None else model, **settings)


def widths(intervals):
    return intervals[:, 1] - intervals[:, 0]


def in_intervals(y, intervals):
    return (intervals[:, 0] <= y[:, None]) & (y[:, None] <= intervals[:, 1])


def in_sets(positions, sets):
    return sets[np.arange(len(sets)), positions]


def gap(covered, Z):
    """Return the difference in coverage between the two groups."""
    return abs(covered[Z].mean() - covered[~Z].mean())


def conformal_rank(n, level=0.9):
    return math.ceil((n + 1) * Fraction(str(level)))


def quantile_of(scores, level=0.9):
    """Return the conformal quantile, which is infinite if the scores are too few."""
    return np.append(np.sort(scores), np.inf)[conformal_rank(len(scores), level) - 1]


def held_out(calibrator):
    """Return the rows that fixed the level, for a calibrator with the default seed."""
    n = calibrator.n_learning_rows_ + calibrator.n_holdout_rows_
    return np.random.default_rng(0).permutation(n)[calibrator.n_learning_rows_ :]


def assert_fixes_level(covered, calibrator, level=0.9):
    """Check, exactly, that of the rows that fixed the level the conformal rank is covered."""
    rows = held_out(calibrator)
    assert covered[rows].sum() == conformal_rank(len(rows), level)


def assert_covers(covered, n_fixing, level=0.9, padded=False):
    """Check one calibration from both sides, by the exact law of the count of covered rows.

    Each tail has a chance of 1 in 2,000. Sets that are `padded`, by ties or by design, have no
    upper limit. Few rows would let almost any coverage pass: check their rank instead.
    """
    assert n_fixing >= 200
    rank = conformal_rank(n_fixing, level)
    law = stats.betabinom(len(covered), rank, n_fixing + 1 - rank)
    assert law.cdf(covered.sum()) > 5e-4, covered.mean()
    assert padded or law.sf(covered.sum() - 1) > 5e-4, covered.mean()


def assert_mean_covers(coverages, n_fixing, level, padded=False):
    """Check the mean over independent calibrations, to 3.5 of its standard errors."""
    excess = np.mean(coverages) - conformal_rank(n_fixing, level) / (n_fixing + 1)
    assert -3.5 * stats.sem(coverages) < excess < (np.inf if padded else 3.5 * stats.sem(coverages))
