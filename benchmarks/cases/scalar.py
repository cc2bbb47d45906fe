"""Simulations with one target: least squares on 3,000 rows, and absolute residuals."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import stats
from scipy.special import softmax
from sklearn.linear_model import LinearRegression

from benchmarks.problem import Array, Law, Problem, Rows
from benchmarks.scores import Absolute

Draw = Callable[[int, np.random.Generator], tuple[Rows, Law]]
OfX = Callable[[Array], Array]


def simulate(
    draw: Draw,
    seed: int,
    n_calibration: int = 1500,
    n_test: int = 5000,
    basis: OfX | None = None,
) -> Problem:
    rng = np.random.default_rng(seed)
    train = draw(3000, rng)[0]
    test, law = draw(n_test, rng)
    score = Absolute(LinearRegression().fit(train.X, train.y))
    return Problem(train, draw(n_calibration, rng)[0], test, score, seed, law=law, basis=basis)


def _covariates(n: int, n_features: int, rng: np.random.Generator) -> Array:
    return np.column_stack([rng.uniform(0, 5, n), rng.normal(size=(n, n_features - 1))])


def _signal(X: Array) -> Array:
    return X.sum(axis=1, keepdims=True) / np.sqrt(X.shape[1])


def _sample(law: Law, rng: np.random.Generator) -> Array:
    drawn = np.arange(len(law.component)), law.component
    return law.loc[drawn] + law.scale[drawn] * law.noise.rvs(
        size=len(law.component), random_state=rng
    )


def heteroscedastic(
    variance: OfX, n_features: int = 6, Z: OfX | None = None, noise: Any = stats.norm
) -> Draw:
    """A linear signal plus noise whose variance depends on X. `Z=None` means Z = X."""

    def draw(n: int, rng: np.random.Generator) -> tuple[Rows, Law]:
        X = _covariates(n, n_features, rng)
        scale = np.sqrt(variance(X))[:, None]
        law = Law(_signal(X), scale, np.ones((n, 1)), np.zeros(n, dtype=int), noise)
        return Rows(X, _sample(law, rng), None if Z is None else Z(X)), law

    return draw


def variance_1x(X: Array) -> Array:
    return 1 + X[:, 0] ** 2 + 0.5 * np.sin(X[:, 1:].sum(axis=1))


def variance_2x(X: Array) -> Array:
    return 1 + 0.2 * (np.sin(X) ** 2).sum(axis=1) + (X**2).sum(axis=1) * (X.sum(axis=1) > 3)


def variance_3x(X: Array) -> Array:
    return 2.0 - (X[:, 0] < 1.2) + 5 * (X[:, 0] > 3) + 2 * (X[:, 2] > 0) + 3 * (X[:, 4] > 0.5)


def equal_variance(X: Array) -> Array:
    return np.ones(len(X))


VARIANCES = {"1(x)": variance_1x, "2(x)": variance_2x, "3(x)": variance_3x}


def first_feature(X: Array) -> Array:
    return X[:, 0]


def first_feature_splines(X: Array) -> Array:
    """Return the five hat functions that span the broken lines of X1 on [0, 5]."""
    return np.maximum(1 - np.abs(X[:, [0]] / 1.25 - np.arange(5)), 0)


def given_first_feature(variance: OfX, seed: int, n_features: int = 6, **sizes: int) -> Problem:
    """The paper's Settings 1(x) to 3(x), where Z = X1."""
    draw = heteroscedastic(variance, n_features, first_feature)
    return simulate(draw, seed, basis=first_feature_splines, **sizes)


def unit_bin(X: Array) -> Array:
    """Return which of the five intervals [k, k + 1) holds X1."""
    return X[:, 0].astype(int)


def unit_bin_indicators(X: Array) -> Array:
    return np.eye(5)[unit_bin(X)]


def given_unit_bins(seed: int, **sizes: int) -> Problem:
    """Setting 1(x), where Z is one of five intervals of X1."""
    draw = heteroscedastic(variance_1x, Z=unit_bin)
    return replace(simulate(draw, seed, basis=unit_bin_indicators, **sizes), groups=unit_bin)


def overlapping_groups(X: Array) -> Array:
    x1, x2, x3, x4, x5, x6 = X.T
    return np.column_stack(
        [
            x1 + x6 >= 3,
            np.sin(x5) + x1**2 >= 3.5,
            abs(x2) + 3 * abs(x4) + abs(x6) + 2 * abs(x3) <= 3 * np.sqrt(x1),
            4 * x3**2 + x5**2 + 2 * x2**2 - x1**2 <= x1,
        ]
    )


def overlapping_basis(X: Array) -> Array:
    return np.column_stack([np.ones(len(X)), overlapping_groups(X)])


def given_overlapping_groups(variance: OfX, seed: int) -> Problem:
    problem = simulate(
        heteroscedastic(variance, Z=overlapping_groups), seed, basis=overlapping_basis
    )
    return replace(problem, groups=overlapping_groups)


def setting_1_prime(rho: float) -> Draw:
    """Two masked groups. X1 decides the group at rho = 1 (Setting 1), and not at all at 0."""

    def draw(n: int, rng: np.random.Generator) -> tuple[Rows, Law]:
        X = _covariates(n, 11, rng)
        values = np.arange(2)
        margin = rho * (2.5 - X[:, 0])
        share = stats.norm.cdf(margin / (1 - rho)) if rho < 1 else (margin >= 0).astype(float)
        Z = (rng.uniform(size=n) < share).astype(int)
        variance = 1 + values**2 + 0.5 * np.sin(X[:, 1:].sum(axis=1, keepdims=True))
        weight = np.column_stack([1 - share, share])
        law = Law(_signal(X) + 0.5 * values, np.sqrt(variance), weight, Z)
        return Rows(X, _sample(law, rng), Z), law

    return draw


def setting_2(n: int, rng: np.random.Generator) -> tuple[Rows, Law]:
    """Four masked groups. The paper gives no coefficients, so these are drawn, once for all."""
    gamma, a, delta = np.random.default_rng(0).normal(size=(3, 11, 4))
    gamma[0] = 0  # X1 is not centred: a weight on it would all but empty some groups.
    X = _covariates(n, 11, rng)
    weight = softmax(0.5 * X @ gamma, axis=1)
    Z = (rng.uniform(size=(n, 1)) > weight.cumsum(axis=1)[:, :-1]).sum(axis=1)
    loc = _signal(X) + 0.1 * X @ a + 0.5 * np.sin(X[:, [0]]) ** 2
    law = Law(loc, np.abs(0.1 * X @ delta) + np.array([0.5, 0.8, 1.1, 1.4]), weight, Z)
    return Rows(X, _sample(law, rng), Z), law


BEYOND_THE_PAPER = {
    "Interaction": heteroscedastic(lambda X: np.exp(1.5 * np.tanh(X[:, 1] * X[:, 2]))),
    "Oblique": heteroscedastic(lambda X: np.exp(X[:, 1:] @ [1, -1, 1, -1, 1] / np.sqrt(5))),
    "Heavy tails": heteroscedastic(lambda X: 0.25 + X[:, 1] ** 2, noise=stats.t(2.5)),
    "Skewed": heteroscedastic(lambda X: (1 + X[:, 0]) ** 2, noise=stats.expon(loc=-1)),
    "50 features": heteroscedastic(lambda X: np.exp(X[:, 1]) + (X[:, 2] > 0), n_features=50),
}
