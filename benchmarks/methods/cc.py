"""Conditional calibration (CC) of Gibbs, Cherian and Candès, by quantile regression.

This is the paper's "CC(non-full)": one fit on the calibration rows, without the test row.
"""

from functools import partial

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from sklearn.kernel_approximation import Nystroem

from benchmarks.methods import Method
from benchmarks.problem import Array, Problem, Sets

N_LANDMARKS = 200


def quantile_regression(features: Array, scores: Array, level: float, ridge: Array) -> Array:
    """Minimise the mean pinball loss plus sum(ridge * coef**2), by an interior-point method."""
    n_rows, n_features = features.shape
    # The floor keeps the system definite when a group is empty or columns are collinear.
    curvature = 2 * n_rows * ridge + 1e-9 / scores.std()
    coef = np.zeros(n_features)
    dual = np.zeros(n_rows)
    above = np.maximum(scores, 0) + scores.std()
    below = np.maximum(-scores, 0) + scores.std()
    for _ in range(200):
        room_above = level - dual
        room_below = 1 - level + dual
        gap = (above @ room_above + below @ room_below) / (2 * n_rows)
        if gap < 1e-9 * scores.std():
            return coef
        barrier = 0.2 * gap
        weight = 1 / (above / room_above + below / room_below)
        target = scores - features @ coef - barrier / room_above + barrier / room_below
        hessian = (features.T * weight) @ features + np.diag(curvature)
        hessian[np.diag_indices(n_features)] *= 1 + 1e-12
        d_coef = cho_solve(
            cho_factor(hessian), features.T @ (dual + weight * target) - curvature * coef
        )
        d_dual = weight * (target - features @ d_coef)
        d_above = (barrier + above * d_dual) / room_above - above
        d_below = (barrier - below * d_dual) / room_below - below
        shrinkage = np.max(
            [-d_above / above, -d_below / below, d_dual / room_above, -d_dual / room_below]
        )
        step = 0.99 / max(shrinkage, 0.99)
        coef = coef + step * d_coef
        dual = dual + step * d_dual
        above = above + step * d_above
        below = below + step * d_below
    raise RuntimeError("The quantile regression did not converge.")


def kernel_thresholds(
    X: Array,
    scores: Array,
    X_test: Array,
    level: float,
    bandwidth: float,
    penalty: float,
    bases: tuple[Array, Array],
) -> Array:
    """Fit a free combination of `bases` (calibration, test) plus a penalised kernel function."""
    kernel = Nystroem(
        gamma=0.5 / bandwidth**2, n_components=min(N_LANDMARKS, len(X)), random_state=0
    ).fit(X)
    features = np.hstack([bases[0], kernel.transform(X)])
    ridge = np.where(np.arange(features.shape[1]) < bases[0].shape[1], 0, penalty)
    coef = quantile_regression(features, scores, level, ridge)
    return np.hstack([bases[1], kernel.transform(X_test)]) @ coef


def _run_kernel(problem: Problem, bandwidth: float, penalty: float, use_basis: bool) -> Sets:
    X, X_test = problem.encoded
    basis = problem.basis if use_basis and problem.basis else lambda X: np.ones((len(X), 1))
    scores = problem.scores()
    return problem.sets(
        kernel_thresholds(
            X,
            scores,
            X_test,
            problem.level,
            problem.bandwidth(bandwidth),
            penalty / scores.std(),  # So that one penalty suits any unit of y.
            (basis(problem.calibration.X), basis(problem.test.X)),
        )
    )


def _run_groups(problem: Problem) -> Sets:
    basis = problem.finite_basis(problem.calibration.X)
    coef = quantile_regression(basis, problem.scores(), problem.level, np.zeros(basis.shape[1]))
    return problem.sets(problem.finite_basis(problem.test.X) @ coef)


def cc(bandwidth: float, penalty: float, use_basis: bool = False) -> Method:
    """CC with a Gaussian kernel on X, and the visible functions of Z if `use_basis`."""
    run = partial(_run_kernel, bandwidth=bandwidth, penalty=penalty, use_basis=use_basis)
    return Method("cc", "CC", run)


CC_GROUPS = Method("cc", "CC", _run_groups)
