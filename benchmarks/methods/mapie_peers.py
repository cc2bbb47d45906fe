"""MAPIE's own adaptive methods."""

import logging
from typing import Any

import numpy as np
from sklearn.ensemble import HistGradientBoostingRegressor, RandomForestRegressor
from sklearn.preprocessing import StandardScaler

from benchmarks.methods import Method
from benchmarks.methods.scp import conformal_quantile
from benchmarks.problem import Problem, Sets
from benchmarks.scores import ellipsoids

ROW_BY_ROW_TEST_ROWS = 1000


def intervals(fitted: Any, problem: Problem, n_rows: int | None = None, **options: Any) -> Sets:
    """Return the sets of a conformalized regressor that has MAPIE's interface."""
    bounds = fitted.predict_interval(problem.test.X[:n_rows], **options)[1]
    return Sets.from_bounds(bounds[:, :, 0], problem.test.y)


def _normalised(problem: Problem) -> Sets:
    from mapie.conformity_scores import ResidualNormalisedScore
    from mapie.regression import SplitConformalRegressor

    forest = RandomForestRegressor(
        50, min_samples_leaf=40, max_features=0.5, random_state=problem.seed
    )
    score = ResidualNormalisedScore(forest, split_size=0.5, random_state=problem.seed)
    regressor = SplitConformalRegressor(problem.score.model, problem.level, score)
    return intervals(regressor.conformalize(problem.calibration.X, problem.calibration.y), problem)


def _quantile(problem: Problem) -> Sets:
    from mapie.regression import ConformalizedQuantileRegressor

    logging.disable(logging.INFO)  # MAPIE logs every crossing of the quantiles.
    boosting = HistGradientBoostingRegressor(
        loss="quantile", max_depth=3, min_samples_leaf=50, random_state=problem.seed
    )
    regressor = ConformalizedQuantileRegressor(boosting, problem.level)
    regressor.fit(problem.train.X, problem.train.y)
    regressor.conformalize(problem.calibration.X, problem.calibration.y)
    return intervals(regressor, problem, symmetric_correction=True)


def _conditional(problem: Problem) -> Sets:
    from mapie.conditional_conformal_prediction import ConditionalSplitConformalRegressor

    regressor = ConditionalSplitConformalRegressor(
        problem.finite_basis, problem.score.model, problem.level, randomize=True, seed=problem.seed
    )
    regressor.conformalize(problem.calibration.X, problem.calibration.y)
    return intervals(regressor, problem, ROW_BY_ROW_TEST_ROWS)


def _multivariate(problem: Problem) -> Sets:
    """The score cannot take a pretrained centre, so it learns its own on the training rows."""
    import torch
    from mapie.experimental import MultivariateResidualNormalisedScore

    torch.manual_seed(problem.seed)
    train = problem.train
    calibration = problem.calibration
    test = problem.test
    inputs = StandardScaler().fit(train.X)
    outputs = StandardScaler().fit(train.y)
    score = MultivariateResidualNormalisedScore()
    score.fit(
        inputs.transform(train.X),
        outputs.transform(train.y),
        batch_size=128,
        num_epochs=60,
        lr=1e-3,
    )
    scores = score.get_signed_conformity_scores(
        outputs.transform(calibration.y), X=inputs.transform(calibration.X)
    )
    center, covariance = score.covariance_estimator_.get_distribution(inputs.transform(test.X))
    return ellipsoids(
        test.y - outputs.inverse_transform(center),
        covariance * np.outer(outputs.scale_, outputs.scale_),
        conformal_quantile(scores, problem.level),
    )


NORMALISED = Method("mapie-normalised", "MAPIE normalised", _normalised, ("mapie.regression",))
CQR = Method("mapie-cqr", "MAPIE CQR", _quantile, ("mapie.regression",))
CONDITIONAL = Method(
    "mapie-conditional",
    "MAPIE conditional",
    _conditional,
    ("cvxpy", "mapie.conditional_conformal_prediction"),
)
MULTIVARIATE = Method(
    "mapie-multivariate", "MAPIE multivariate", _multivariate, ("torch", "mapie.experimental")
)
