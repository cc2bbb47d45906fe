"""Short recipes that use a masked attribute, for any score."""

import numpy as np

from benchmarks.methods import Method
from benchmarks.methods.cc import quantile_regression
from benchmarks.methods.scp import conformal_quantile
from benchmarks.problem import Problem, Sets


def _union(problem: Problem) -> Sets:
    """A row may be in any group, so it gets the largest of the groups' quantiles."""
    scores = problem.scores()
    groups = problem.calibration.Z
    largest = max(conformal_quantile(scores[groups == z], problem.level) for z in set(groups))
    return problem.sets(np.full(len(problem.test), largest))


def _by_chances(problem: Problem) -> Sets:
    """Regress the score's quantile on the groups' chances, which the training rows teach."""
    from lightgbm import LGBMClassifier

    model = LGBMClassifier(n_estimators=80, learning_rate=0.05, num_leaves=15, verbose=-1, n_jobs=1)
    model.fit(problem.train.X, problem.train.Z)
    chances = model.predict_proba(problem.calibration.X)
    no_ridge = np.zeros(chances.shape[1])
    weights = quantile_regression(chances, problem.scores(), problem.level, no_ridge)
    return problem.sets(model.predict_proba(problem.test.X) @ weights)


UNION = Method("union", "Union of the groups' quantiles", _union)
BY_CHANCES = Method("by-chances", "Quantile regression on the groups' chances", _by_chances)
