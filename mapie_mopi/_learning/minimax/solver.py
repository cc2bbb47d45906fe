"""The outer minimisation of equation (9), as least squares, by Levenberg-Marquardt."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..._shapes.shape import Shape
from ..._typing import Array
from .functions import Functions
from .surrogates import Surrogate

_REACH = 10  # no step moves a parameter further, so that exp cannot overflow
# Marquardt's parameter, over the largest curvature.
_LEAST_MARQUARDT = 1e-7
_UNDAMPED = 2 * _LEAST_MARQUARDT
_FAILED_MARQUARDT = 1e-4  # its least after a failed step
_LEAST_SLOPE = 0.004  # of the steepest; the rows below it hold under a hundredth of all the slope
_SURPRISE_WEIGHT = 4  # the slopes change by twice the linear model's error, and this is squared
_SIZE_TOLERANCE = 5e-4  # a smaller share of the size is not worth another iteration


@dataclass(frozen=True)
class Problem:
    """Minimise the objective plus penalty * |W|**2, for theta = anchor + design @ W.

    That is equation (D.1), with the distance from the anchor as the norm of h.
    The design's first column is the constant, whose effect on the offset is not penalised.
    W has one column for each of the first `n_moving` parameters of the shape.
    """

    shape: Shape
    y: Array
    anchor: Array
    design: Array
    adversary: Functions  # B
    surrogate: Surrogate
    n_moving: int

    def take(self, rows: Array | slice, anchor: Array) -> Self:
        return replace(
            self,
            y=self.y[rows],
            anchor=anchor[rows],
            design=self.design[rows],
            adversary=self.adversary.take(rows),
        )

    def at(self, penalty: float) -> "Problem":
        """Return the problem as it is under this penalty."""
        return self

    @property
    def hidden_curvature(self) -> float:
        """What to add to the curvature that the residuals show."""
        return 0.0

    def size_term(self, coefficients: Array) -> float:
        """Return what the sets' size adds to the objective. In the paper that is nothing."""
        return 0.0

    def size_gradient(self, coefficients: Array) -> Array:
        return np.zeros(coefficients.size)

    def zeros(self) -> Array:
        return np.zeros((self.design.shape[1], self.n_moving))

    def theta(self, coefficients: Array) -> Array:
        return moved(self.shape, self.anchor, self.design @ coefficients)

    def residual(self, coefficients: Array) -> Array:
        """Return the vector whose squared norm is the closed form of the inner maximum."""
        miss = self.surrogate(self.shape.margin(self.theta(coefficients), self.y))
        return self.adversary.means(miss - self.surrogate.rate) / 2

    def jacobian(self, coefficients: Array) -> Array:
        """Return the derivative of the residual in the flattened coefficients."""
        theta = self.theta(coefficients)
        slope = self.surrogate.slope(self.shape.margin(theta, self.y)) / 2
        # Only the rows near the boundary have a slope, and they are a quarter or so.
        rows = np.flatnonzero(slope >= _LEAST_SLOPE * slope.max())
        gradient = self.shape.gradient(theta[rows], self.y[rows])
        gradient = gradient * self.shape.units(self.anchor[rows])
        slopes = slope[rows] * gradient.T[: self.n_moving] * (len(rows) / len(slope))
        adversary = self.adversary.take(rows)
        design = self.design[rows]
        parts = [adversary.means(design * along[:, None]) for along in slopes]
        return np.stack(parts, axis=2).reshape(self.adversary.count, -1)


def moved(shape: Shape, anchor: Array, step: Array) -> Array:
    """Return `anchor` with its leading parameters moved by `step`, within a sane reach."""
    full = np.zeros_like(anchor)
    full[..., : step.shape[-1]] = step.clip(-_REACH, _REACH)
    return anchor + full * shape.units(anchor)


@dataclass(frozen=True)
class Result:
    coefficients: Array
    converged: bool
    n_iter: int


def solve(
    problem: Problem, penalty: float, start: Array, max_iter: int = 200, tolerance: float = 1e-4
) -> Result:
    """Iterate from `start` until a step gains less than `tolerance` of the objective."""
    problem = problem.at(penalty)
    ridge = np.full(start.size, penalty)
    ridge[0] = 0
    point = start.ravel()
    residual = problem.residual(start)
    size = problem.size_term(start)
    value = residual @ residual + ridge @ point**2 + size
    marquardt = 0.0
    for iteration in range(1, max_iter + 1):
        jacobian = problem.jacobian(point.reshape(start.shape))
        curvature = float((jacobian**2).sum(axis=0).max())
        if curvature < 1e-30:
            # No row lies near the boundary, so there is no slope to follow.
            return Result(point.reshape(start.shape), bool(value < 1e-12), iteration)
        marquardt = max(marquardt, _LEAST_MARQUARDT * curvature, problem.hidden_curvature)
        slope = ridge * point + problem.size_gradient(point.reshape(start.shape)) / 2
        for _ in range(20):
            trial = point + _step(jacobian, residual, slope, ridge + marquardt)
            trial_residual = problem.residual(trial.reshape(start.shape))
            size = problem.size_term(trial.reshape(start.shape))
            trial_value = trial_residual @ trial_residual + ridge @ trial**2 + size
            if trial_value <= value:
                break
            marquardt = max(8 * marquardt, _FAILED_MARQUARDT * curvature)
        else:
            return Result(point.reshape(start.shape), True, iteration)
        gain = value - trial_value
        if marquardt <= _UNDAMPED * curvature:
            # An undamped step ends at the minimum of the linear model, so only its error is left.
            surprise = trial_residual - residual - jacobian @ (trial - point)
            gain = min(gain, _SURPRISE_WEIGHT * surprise @ surprise)
        point = trial
        residual = trial_residual
        value = trial_value
        marquardt /= 4
        if gain <= tolerance * (value - size) + _SIZE_TOLERANCE * size + 1e-14:
            return Result(point.reshape(start.shape), True, iteration)
    return Result(point.reshape(start.shape), False, max_iter)


def _step(jacobian: Array, residual: Array, slope: Array, damping: Array) -> Array:
    """Return the damped Gauss-Newton step. `slope` is half the gradient of the penalty."""
    # Solved in the smaller of two spaces: that of the parameters, or that of the residuals.
    if len(damping) < len(residual):
        system = jacobian.T @ jacobian + np.diag(damping)
        return -np.linalg.solve(system, jacobian.T @ residual + slope)
    inverse = 1 / damping
    shrink = -slope * inverse
    scaled = jacobian * inverse
    system = np.eye(len(residual)) + scaled @ jacobian.T
    return shrink - scaled.T @ np.linalg.solve(system, residual + jacobian @ shrink)
