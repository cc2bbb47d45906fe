"""Randomly localized conformal prediction (RLCP) of Hore and Barber, with a Gaussian kernel."""

from functools import partial

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import softmax

from benchmarks.methods import Method
from benchmarks.problem import Array, Problem, Sets

CHUNK = 500


def rlcp_thresholds(
    X: Array, scores: Array, X_test: Array, level: float, bandwidth: float, rng: np.random.Generator
) -> Array:
    """Return weighted score quantiles, localized at a random point near each test row.

    The test row's own weight counts for a uniform share, which makes marginal coverage exact.
    Where that share alone exceeds 1 - level, the threshold is infinite.
    """
    order = np.argsort(-scores)
    X = X[order]
    candidates = np.r_[np.inf, scores[order], -np.inf]
    thresholds = []
    for rows in np.split(X_test, range(CHUNK, len(X_test), CHUNK)):
        offsets = rng.normal(scale=bandwidth, size=rows.shape)
        distances = np.column_stack(
            [(offsets**2).sum(axis=1), cdist(rows + offsets, X, "sqeuclidean")]
        )
        weights = softmax(-0.5 * distances / bandwidth**2, axis=1)
        weights[:, 0] *= rng.uniform(size=len(rows))
        thresholds.append(candidates[(weights.cumsum(axis=1) <= 1 - level).sum(axis=1)])
    return np.concatenate(thresholds)


def _run(problem: Problem, bandwidth: float) -> Sets:
    X, X_test = problem.encoded
    # A stream of its own: the seed alone would repeat the draws that made the data.
    rng = np.random.default_rng([problem.seed, 1])
    return problem.sets(
        rlcp_thresholds(
            X, problem.scores(), X_test, problem.level, problem.bandwidth(bandwidth), rng
        )
    )


def rlcp(bandwidth: float) -> Method:
    return Method("rlcp", "RLCP", partial(_run, bandwidth=bandwidth))
