"""Find one level's step: its anchor, its directions and its penalty."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._regression.regressor import Regression, as_additive
from ..._typing import Array
from .directions import Option, StepSpace
from .judge import judge
from .solver import Problem, Result
from .step import Step
from .surrogates import Surrogate
from .tuning import Choice, Validator, refit, tune

# The move is skipped unless the anchor's imbalance has a p-value below the first of these, or
# below the second where X reveals Z: a good pilot is then even, and a move mostly adds noise.
_EVIDENCE, _STRONG_EVIDENCE = 0.3, 0.02
_HALF_TRUST_ROWS = 40  # a pilot from so few rows is followed half way from the plain sets
_ROOM = 0.1  # how far new rows may leave the range of theta, as a share of it


class Found(NamedTuple):
    """A step, theta (fits, n, P) after it, and how it came about."""

    step: Step
    theta: Array
    penalty: float
    surrogate: Surrogate
    result: Result
    capped: bool


@dataclass(frozen=True)
class StepSearch:
    """The calibrator's settings for the step. None stands for "auto"."""

    space: StepSpace
    penalty: float | None
    surrogate: str
    smoothing: float | None
    has_pilot: bool
    n_jobs: int | None
    judges: bool  # whether trees may add to F

    def smooth(self, level: float, margins: Array) -> Surrogate:
        return Surrogate.fit(self.surrogate, self.smoothing, level, margins)

    def run(self, validator: Validator, base: Array, fix: Regression, n_moving: int) -> Found:
        """Search from the pilot's theta `base`, whose offset `fix` corrects for the level."""
        shape, out_of_fold = validator.shape, validator.folds.out_of_fold
        # Where the pilot is pulled when it costs too much: the plain set, or for a later level
        # of a region the shared shape at a constant offset.
        flat = base.copy()
        flat[..., :n_moving] = validator.plain[0, :n_moving]
        flat[..., 0] += np.quantile(shape.margin(flat[-1], validator.y), validator.level)
        trust = 1 / (1 + (_HALF_TRUST_ROWS / len(validator.y)) ** 2)
        step = Step(as_additive([fix]), flat[-1, 0, :n_moving], trust)
        pilot, share = out_of_fold(step.anchor(base, fix.values)), 1.0
        if validator.size_ratio(pilot) > validator.cap:
            share = validator.share_within_cap(out_of_fold(flat), pilot)
        surrogate = self.smooth(validator.level, margins := validator.margins(pilot))
        found = []
        if self.judges and (
            verdict := judge(validator.adversary, validator.folds, surrogate(margins))
        ):
            validator.adversary, found = verdict.adversary, [verdict.option] * self.space.holds_f
        steps = [replace(step, pilot_share=trust * share)]
        if self._pilot_harms(validator, pilot, surrogate):
            steps.append(replace(step, pilot_share=0.0))
        moves = [
            self._best_move(validator, s, s.anchor(base, fix.values), surrogate, found)
            for s in steps
        ]
        is_held_back = share < 1 and moves[0][2].loss <= moves[-1][2].loss
        step, problem, choice = min(moves, key=lambda own: own[2].loss)
        theta = step.anchor(base, fix.values)

        result, penalty = Result(problem.zeros(), True, 0), np.inf
        if choice.penalties:
            result, penalty = refit(problem, choice, validator), choice.penalties[-1]
            fits = np.concatenate([choice.coefficients, result.coefficients[None]])
            theta = replace(step, coefficients=fits).move(shape, theta, problem.design)
            step = replace(step, coefficients=result.coefficients)
        else:
            step = replace(step, directions=None)
        low, high = theta[-1, :, :n_moving].min(axis=0), theta[-1, :, :n_moving].max(axis=0)
        low, high = low - _ROOM * (high - low), high + _ROOM * (high - low)
        high = np.minimum(high, shape.ceiling(validator.y)[:n_moving])
        step = replace(step, low=np.minimum(low, high), high=high)
        return Found(step, theta, penalty, surrogate, result, choice.share < 1 or is_held_back)

    def _pilot_harms(self, validator: Validator, pilot: Array, surrogate: Surrogate) -> bool:
        """Tell whether evening out X has left a masked Z less even than the plain sets do."""
        if self.space.revealed or self.penalty is not None:
            return False
        misses = (surrogate(validator.margins(theta)) for theta in (validator.plain, pilot))
        (before, _), (after, p_value) = map(validator.adversary.imbalance, misses)
        return after > before and p_value < _STRONG_EVIDENCE

    def _best_move(
        self,
        validator: Validator,
        step: Step,
        anchor: Array,
        surrogate: Surrogate,
        found: list[Option],
    ) -> tuple[Step, Problem, Choice]:
        """Return the best point from this anchor along any set of directions."""
        shape, y, adversary = validator.shape, validator.y, validator.adversary
        theta, constant = validator.folds.out_of_fold(anchor), np.ones((len(y), 1))
        n_moving, given = len(step.centre), self.penalty is not None
        problem = Problem(shape, y, anchor[-1], constant, adversary.matrix, surrogate, n_moving)
        p_value = adversary.imbalance(surrogate(validator.margins(theta)))[1]
        needed = p_value < (_STRONG_EVIDENCE if self.has_pilot else _EVIDENCE)
        candidates, radius = [], shape.rough_radius(theta)
        if given or needed or (p_value <= _EVIDENCE and not self.space.revealed):
            for option in (found or self.space.options)[: 1 if given else None]:
                if given or ((needed or option.masked) and option.design.shape[1] > 1):
                    pivot = float(radius.mean()) if option.masked else None
                    own = replace(step, directions=option.directions, pivot=pivot)
                    along = replace(problem, design=own.tilt(option.design, radius))
                    best = tune(along, anchor, validator, self.penalty, option.masked, self.n_jobs)
                    candidates.append((own, along, best))
        if candidates:
            return min(candidates, key=lambda own: own[2].loss)
        loss = validator.loss(theta, validator.size_ratio(theta), surrogate)
        return step, problem, Choice(loss, [], 1, constant)
