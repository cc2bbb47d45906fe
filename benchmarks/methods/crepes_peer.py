"""The normalised conformal regressor of crepes, with nearest-neighbour difficulty."""

from benchmarks.methods import Method
from benchmarks.problem import Problem, Sets


def _run(problem: Problem) -> Sets:
    from crepes import ConformalRegressor
    from crepes.extras import DifficultyEstimator

    X, X_test = problem.encoded
    model, (learn, held_out) = problem.score.model, problem.halves()
    residuals = problem.calibration.y - model.predict(problem.calibration.X)
    difficulty = DifficultyEstimator().fit(X[learn], residuals=residuals[learn])
    regressor = ConformalRegressor().fit(residuals[held_out], sigmas=difficulty.apply(X[held_out]))
    bounds = regressor.predict_int(
        model.predict(problem.test.X), sigmas=difficulty.apply(X_test), confidence=problem.level
    )
    return Sets.from_bounds(bounds, problem.test.y)


CREPES = Method("crepes", "crepes", _run, ("crepes.extras",))
