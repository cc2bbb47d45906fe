"""Measures of conditional coverage, independent of the package's own audit.

`coverage` holds one value per test row: whether it was covered, or its exact probability.
"""

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist
from sklearn.model_selection import PredefinedSplit, cross_val_predict

from benchmarks.problem import Array


def equal_count_bins(values: Array, n_bins: int) -> Array:
    return np.argsort(np.argsort(values)) * n_bins // len(values)


def equal_width_bins(values: Array, n_bins: int) -> Array:
    return np.digitize(values, np.linspace(values.min(), values.max(), n_bins + 1)[1:-1])


def by_group(coverage: Array, groups: Array) -> Array:
    """Return the mean coverage of each group that occurs, in sorted order."""
    codes = np.unique(groups, return_inverse=True)[1]
    return np.bincount(codes, weights=coverage) / np.bincount(codes)


def weighted(coverage: Array, weights: Array) -> Array:
    """Return the mean coverage under each column of weights or of group indicators."""
    return coverage.astype(float) @ weights / weights.sum(axis=0)


def rms_error(coverage: Array, level: float) -> float:
    """Return the root mean square distance from the level: over bins, the paper's root MSCE."""
    return float(np.sqrt(np.mean((coverage - level) ** 2)))


def worst_ball(
    coverage: Array, X: Array, radii: tuple[float, float], seed: int, n_balls: int = 50
) -> float:
    """Return the lowest coverage over balls around random rows, of uniformly random radius."""
    rng = np.random.default_rng(seed)
    centers = X[rng.choice(len(X), n_balls)]
    return float(weighted(coverage, cdist(X, centers) <= rng.uniform(*radii, n_balls)).min())


def local_coverage(coverage: Array, values: Array, n_points: int, share: float) -> Array:
    """Return the coverage of the nearest `share` of rows, at evenly spaced values."""
    grid = np.linspace(values.min(), values.max(), n_points)
    nearest = np.argsort(np.abs(values - grid[:, None]), axis=1)[:, : round(share * len(values))]
    return coverage[nearest].mean(axis=1)


def finite_mean(size: Array) -> float:
    """Return the mean size of the bounded sets. Tables report the others as a share."""
    return float(size[np.isfinite(size)].mean())


def unevenness(covered: Array, X: pd.DataFrame, level: float) -> float:
    """Return a lower estimate of the mean distance between coverage given X and the level.

    Boosted trees guess, out of fold, on which side of the level each row's coverage lies.
    """
    from lightgbm import LGBMRegressor

    judge = LGBMRegressor(
        n_estimators=60, learning_rate=0.05, num_leaves=8, min_child_samples=80, verbose=-1
    )
    surplus, folds = covered - level, PredefinedSplit(np.arange(len(X)) % 3)
    guess = cross_val_predict(judge.set_params(n_jobs=1), X, surplus, cv=folds)
    return float(np.mean(np.sign(guess) * surplus))
