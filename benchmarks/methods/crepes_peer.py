"""The normalised conformal regressor of crepes, with nearest-neighbour difficulty."""

import numpy as np

from benchmarks.methods import Method
from benchmarks.problem import Problem, Sets
from benchmarks.scores import label_sets


def _run(problem: Problem) -> Sets:
    from crepes import ConformalRegressor
    from crepes.extras import DifficultyEstimator

    X, X_test = problem.encoded
    model = problem.score.model
    learn, held_out = problem.halves()
    residuals = problem.calibration.y - model.predict(problem.calibration.X)
    difficulty = DifficultyEstimator().fit(X[learn], residuals=residuals[learn])
    regressor = ConformalRegressor().fit(residuals[held_out], sigmas=difficulty.apply(X[held_out]))
    bounds = regressor.predict_int(
        model.predict(problem.test.X), sigmas=difficulty.apply(X_test), confidence=problem.level
    )
    return Sets.from_bounds(bounds, problem.test.y)


CREPES = Method("crepes", "crepes", _run, ("crepes.extras",))


def _by_class(problem: Problem) -> Sets:
    from crepes import ConformalClassifier

    scores = problem.score.by_label(problem.test.X)
    rows = problem.calibration
    classifier = ConformalClassifier().fit(problem.scores(), bins=rows.y)
    included = [
        classifier.predict_set(
            scores[:, [k]], bins=np.full(len(scores), k), confidence=problem.level, smoothing=False
        )
        for k in range(scores.shape[1])
    ]
    return label_sets(np.hstack(included).astype(bool), problem.test.y)


CREPES_BY_CLASS = Method("crepes-class", "crepes, class-conditional", _by_class, ("crepes",))
