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
_EVIDENCE = 0.3
_STRONG_EVIDENCE = 0.02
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


class _Move(NamedTuple):
    """A step with its directions, the problem along them, and the best point that tuning found."""

    step: Step
    problem: Problem
    choice: Choice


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
        shape = validator.shape
        out_of_fold = validator.folds.out_of_fold
        # Where the pilot is pulled when it costs too much: the plain set, or for a later level
        # of a region the shared shape at a constant offset.
        flat = base.copy()
        flat[..., :n_moving] = validator.plain[0, :n_moving]
        flat[..., 0] += np.quantile(shape.margin(flat[-1], validator.y), validator.level)
        trust = 1 / (1 + (_HALF_TRUST_ROWS / len(validator.y)) ** 2)
        step = Step(as_additive([fix]), flat[-1, 0, :n_moving], trust)
        pilot = out_of_fold(step.anchor(base, fix.values))
        share = 1.0
        if validator.size_ratio(pilot) > validator.cap:
            share = validator.share_within_cap(out_of_fold(flat), pilot)
        margins = validator.margins(pilot)
        surrogate = self.smooth(validator.level, margins)
        tree_options = []
        if self.judges:
            verdict = judge(validator.adversary, validator.folds, surrogate(margins))
            if verdict is not None:
                validator.adversary = verdict.adversary
                if self.space.holds_f:
                    tree_options.append(verdict.option)
        steps = [replace(step, pilot_share=trust * share)]
        if self._pilot_harms(validator, pilot, surrogate):
            steps.append(replace(step, pilot_share=0.0))
        moves = []
        for start in steps:
            anchor = start.anchor(base, fix.values)
            moves.append(self._best_move(validator, start, anchor, surrogate, tree_options))
        is_held_back = share < 1 and moves[0].choice.loss <= moves[-1].choice.loss
        step, problem, choice = min(moves, key=lambda move: move.choice.loss)
        theta = step.anchor(base, fix.values)

        result = Result(problem.zeros(), True, 0)
        penalty = np.inf
        if choice.penalties:
            result = refit(problem, choice, validator)
            penalty = choice.penalties[-1]
            fits = np.concatenate([choice.coefficients, result.coefficients[None]])
            theta = replace(step, coefficients=fits).move(shape, theta, problem.design)
            step = replace(step, coefficients=result.coefficients)
        else:
            step = replace(step, directions=None)
        low = theta[-1, :, :n_moving].min(axis=0)
        high = theta[-1, :, :n_moving].max(axis=0)
        room = _ROOM * (high - low)
        high = np.minimum(high + room, shape.ceiling(validator.y)[:n_moving])
        low = np.minimum(low - room, high)
        step = replace(step, low=low, high=high)
        is_capped = choice.share < 1 or is_held_back
        return Found(step, theta, penalty, surrogate, result, is_capped)

    def _pilot_harms(self, validator: Validator, pilot: Array, surrogate: Surrogate) -> bool:
        """Tell whether evening out X has left a masked Z less even than the plain sets do."""
        if self.space.revealed or self.penalty is not None:
            return False
        imbalance = validator.adversary.imbalance
        before, _ = imbalance(surrogate(validator.margins(validator.plain)))
        after, p_value = imbalance(surrogate(validator.margins(pilot)))
        return after > before and p_value < _STRONG_EVIDENCE

    def _best_move(
        self,
        validator: Validator,
        step: Step,
        anchor: Array,
        surrogate: Surrogate,
        tree_options: list[Option],
    ) -> _Move:
        """Return the best point from this anchor along any set of directions."""
        shape = validator.shape
        y = validator.y
        adversary = validator.adversary
        theta = validator.folds.out_of_fold(anchor)
        constant = np.ones((len(y), 1))
        n_moving = len(step.centre)
        problem = Problem(shape, y, anchor[-1], constant, adversary.matrix, surrogate, n_moving)
        _, p_value = adversary.imbalance(surrogate(validator.margins(theta)))
        radius = shape.rough_radius(theta)
        moves = []
        for option in self._options_to_try(p_value, tree_options):
            pivot = float(radius.mean()) if option.masked else None
            directed = replace(step, directions=option.directions, pivot=pivot)
            along = replace(problem, design=directed.tilt(option.design, radius))
            choice = tune(along, anchor, validator, self.penalty, option.masked, self.n_jobs)
            moves.append(_Move(directed, along, choice))
        if moves:
            return min(moves, key=lambda move: move.choice.loss)
        loss = validator.loss(theta, validator.size_ratio(theta), surrogate)
        return _Move(step, problem, Choice(loss, [], 1, constant))

    def _options_to_try(self, p_value: float, tree_options: list[Option]) -> list[Option]:
        """Return the sets of directions that an imbalance with this p-value calls for."""
        if self.penalty is not None:
            return (tree_options or self.space.options)[:1]
        is_clear = p_value < (_STRONG_EVIDENCE if self.has_pilot else _EVIDENCE)
        may_be_masked = p_value <= _EVIDENCE and not self.space.revealed
        if not (is_clear or may_be_masked):
            return []
        options = tree_options or self.space.options
        # The first column of a design is the constant, which is no direction.
        moving = [option for option in options if option.design.shape[1] > 1]
        return [option for option in moving if is_clear or option.masked]
