"""conditionalconformal, the CC authors' package: full conformal, solved anew for each row."""

from functools import partial

import numpy as np

from benchmarks.methods import Method
from benchmarks.problem import Problem, Sets

TEST_ROWS = 60


def _run(problem: Problem) -> Sets:
    from conditionalconformal import CondConf

    solver = CondConf(lambda _, scores: scores, problem.finite_basis, seed=problem.seed)
    solver.setup_problem(problem.calibration.X, problem.scores())
    # Bisection, because the faster exact mode of version 0.0.5 raises under NumPy 2.4.
    predict = partial(solver.predict, randomize=True, exact=False)
    rows = problem.test.X[:TEST_ROWS, None]
    thresholds = [predict(problem.level, row, lambda cutoff, _: cutoff) for row in rows]
    return problem.sets(np.ravel(thresholds))


CONDCONF = Method("conditionalconformal", "conditionalconformal", _run, ("conditionalconformal",))
