"""Choose the penalty and the directions on held-out folds, within the cap on size."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from joblib import Parallel, delayed

from .._shapes.base import Shape
from .._typing import Array
from .folds import N_FOLDS, Folds
from .guarantee import SLACK, finite_quantile
from .objective import Surrogate, Weights
from .solver import Problem, Result, solve

# Penalties, as shares of the largest curvature of the objective.
_PATH = (8.0, 2.5, 1.0, 0.4, 0.12, 0.03, 0.006, 0.001)
# Squared coverage error that is worth doubling the sets for.
_PRICE_OF_SIZE = 1.7e-3
# With Z masked, the loss may exceed its lowest by this many degrees of freedom of noise.
_LEEWAY = 2.0
# The size is measured on the learning rows, so aim a little inside the cap.
_CAP_MARGIN = 0.93


class Judge:
    """Scores held-out parameters (n, P), after the shift that gives them the level."""

    def __init__(
        self,
        shape: Shape,
        y: Array,
        size: Callable[[Array], float],
        weights: Weights,
        folds: Folds,
        level: float,
        max_inflation: float | None,
    ) -> None:
        self.shape, self.y, self.weights, self.folds, self.level = shape, y, weights, folds, level
        self._size = size
        self.cap = np.inf if max_inflation is None else 1 + _CAP_MARGIN * max_inflation
        self.plain = self.levelled(np.tile(shape.start(y), (len(y), 1)))
        self._plain_size = size(self.plain)

    def levelled(self, theta: Array) -> Array:
        theta = theta.copy()
        theta[:, 0] += finite_quantile(self.shape.margin(theta, self.y), self.level) + SLACK
        return theta

    def margins(self, theta: Array) -> Array:
        return self.shape.margin(self.levelled(theta), self.y)

    def size_ratio(self, theta: Array) -> float:
        size = self._size(self.levelled(theta))
        if size == self._plain_size:
            return 1.0
        return size / self._plain_size if self._plain_size > 0 else np.inf

    def loss(self, theta: Array, size_ratio: float, surrogate: Surrogate) -> float:
        # Each fold is scored alone: pooling the misses before squaring rewards fitted noise.
        miss = surrogate(self.margins(theta))
        errors = [self.weights.squared_error(miss, rows) for rows in self.folds.slices]
        return float(np.mean(errors)) + _PRICE_OF_SIZE * min(size_ratio, 1e6)

    def share_within_cap(self, inside: Array, outside: Array) -> float:
        """Return how far one may go from parameters within the cap towards others beyond it."""
        low, high = 0.0, 1.0
        for _ in range(7):
            middle = (low + high) / 2
            if self.size_ratio(inside + middle * (outside - inside)) <= self.cap:
                low = middle
            else:
                high = middle
        return low


@dataclass(frozen=True)
class Choice:
    """A point on a path: `share` of the way from the last penalty but one to the last."""

    loss: float
    penalties: list[float]
    share: float
    coefficients: Array  # (folds, k, moving)
    capped: bool


def tune(
    problem: Problem,
    anchor: Array,
    judge: Judge,
    penalty: float | None,
    masked: bool,
    n_jobs: int | None,
) -> Choice:
    """Follow the path of penalties, or go to the given one, from the versions in `anchor`."""
    folds = judge.folds
    if penalty is None:
        curvature = np.linalg.norm(problem.jacobian(problem.zeros())[:, 1:], 2) ** 2
        penalties = [max(float(curvature), 1e-12) * share for share in _PATH]
    else:
        penalties = [penalty]
    # A lone penalty has no warm start, and so takes more iterations.
    max_iter = 5 if penalty is None else 30
    paths = Parallel(n_jobs=n_jobs, prefer="threads")(
        delayed(_follow)(problem.take(folds.training_rows(k), anchor[k]), penalties, max_iter)
        for k in range(N_FOLDS)
    )
    held_out = [problem.take(rows, anchor[k]) for k, rows in enumerate(folds.slices)]

    def theta_of(coefficients: Array) -> Array:
        return np.concatenate([part.theta(w) for part, w in zip(held_out, coefficients)])

    previous = np.zeros((N_FOLDS, *problem.zeros().shape))
    theta = theta_of(previous)
    best = Choice(
        judge.loss(theta, judge.size_ratio(theta), problem.surrogate), [], 1, previous, False
    )
    # The folds' noise favours stopping short, which for a masked Z leaves the same group behind
    # every time. So go on while the loss stays within sampling noise of the lowest, and
    # going on costs next to no size.
    lowest, size_at_lowest = best.loss, judge.size_ratio(theta)
    leeway = masked * _LEEWAY * judge.weights.unit_noise(problem.surrogate(judge.margins(theta)))
    for step in range(len(penalties)):
        coefficients, share = np.array([path[step] for path in paths]), 1.0
        theta = theta_of(coefficients)
        ratio = judge.size_ratio(theta)
        if ratio > judge.cap:
            share = judge.share_within_cap(theta_of(previous), theta)
            coefficients = previous + share * (coefficients - previous)
            theta = theta_of(coefficients)
            ratio = judge.size_ratio(theta)
        loss = judge.loss(theta, ratio, problem.surrogate)
        if loss <= lowest:
            lowest, size_at_lowest = loss, ratio
        extra_size = max(ratio - size_at_lowest, 0)
        if loss + 4 * _PRICE_OF_SIZE * extra_size <= lowest + leeway or penalty is not None:
            best = Choice(loss, penalties[: step + 1], share, coefficients, share < 1)
        if share < 1:
            break
        previous = coefficients
    return best


def refit(problem: Problem, choice: Choice, judge: Judge) -> Result:
    """Return the solution on all the learning rows, at a chosen point of the path."""
    path = _follow(problem, choice.penalties[:-1])
    previous = path[-1] if path else problem.zeros()
    result = solve(problem, choice.penalties[-1], previous)
    coefficients = previous + choice.share * (result.coefficients - previous)
    if judge.size_ratio(theta := problem.theta(coefficients)) > judge.cap:
        coefficients = coefficients * judge.share_within_cap(problem.anchor, theta)
    return replace(result, coefficients=coefficients)


def _follow(problem: Problem, penalties: list[float], max_iter: int = 5) -> list[Array]:
    """Solve roughly for each penalty, starting from the last solution."""
    path = [problem.zeros()]
    for penalty in penalties:
        path.append(solve(problem, penalty, path[-1], max_iter, tolerance=0.02).coefficients)
    return path[1:]
