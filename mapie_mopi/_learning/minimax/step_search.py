"""Find one level's step: its anchor, its directions and its penalty."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._quantiles import SLACK
from ..._regression.regressor import Regression, as_additive
from ..._shapes.class_thresholds import ClassThresholds
from ..._shapes.interval import ShortestInterval
from ..._shapes.shape import Shape
from ..._typing import Array
from .directions import Option, StepSpace
from .judge import judge
from .least_size import SizedProblem
from .solver import Problem, Result
from .step import Step
from .surrogates import Surrogate
from .trends import TrendBasis
from .tuning import Choice, Validator, penalty_path, refit, tune

# The move is skipped unless the anchor's imbalance has a p-value below the first of these, or
# below the second where X reveals Z: a good pilot is then even, and a move mostly adds noise.
_EVIDENCE = 0.3
_STRONG_EVIDENCE = 0.02
_HALF_TRUST_ROWS = 40  # a pilot from so few rows is followed half way from the plain sets
_ROOM = 0.1  # how far new rows may leave the range of theta, as a share of it
_CLEAR_GAP = 0.025  # an imbalance that is no mere noise
# Where X says nothing of Z, a move must leave less than this share of the imbalance, or else take
# off this much. On the folds, sets that vary at random seem to take off up to 0.03.
_SHARE_LEFT = 0.35
_REAL_PROGRESS = 0.045
_WIDE_GAP = 0.08  # the shortest intervals are chosen for width, so they close this or give it up
# With Z masked, the squared imbalance that is worth doubling the sets for. At three times this,
# Communities, labsup and 401ksubs keep wider gaps than the paper's objective leaves.
_PRICE = 8.5e-4
# At that price label sets grow by a hundredth or two, and their worst group gains nothing.
_LABELS_PRICE = 3 * _PRICE
# The price once parity is out of reach, times `max_inflation`. On `deliveries` the worst group then
# gets from 0.44 to 0.68 for 1% more width than the pilot's, where 0.90 would take 25%.
_THRIFTY_PRICE = 0.025


class Found(NamedTuple):
    """A step, theta (fits, n, P) after it, and how it came about."""

    step: Step
    theta: Array
    penalty: float
    surrogate: Surrogate
    result: Result
    capped: bool


class Move(NamedTuple):
    """A step with its directions, the problem along them, and the best point that tuning found.

    The problem's design ends with that of the `trends`, if there are any.
    """

    step: Step
    problem: Problem
    choice: Choice
    trends: TrendBasis | None = None

    def solved(self, coefficients: Array) -> Step:
        if self.trends is None:
            return replace(self.step, coefficients=coefficients)
        n_directions = len(coefficients) - self.trends.design.shape[1]
        trends = self.trends.combined(coefficients[n_directions:])
        return replace(self.step, coefficients=coefficients[:n_directions], trends=trends)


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
    per_group: bool  # whether each group of Z is promised the level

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
        step = replace(step, pilot_share=trust * share)
        option = self._masked_option(validator, margins, surrogate)
        if option is not None and self.per_group and shape.is_discrete:
            # The likeliest labels make the smallest sets, and evening out X only adds to them.
            step = replace(step, pilot_share=0.0)
            surrogate = self.smooth(validator.level, validator.margins(validator.plain))
        anchor = step.anchor(base, fix.values)
        if option is None:
            move = self._even_move(validator, step, anchor, surrogate, tree_options)
        else:
            move = self._least_size_move(validator, step, anchor, surrogate, option)
        step = move.step
        choice = move.choice
        theta = step.anchor(base, fix.values)

        result = Result(move.problem.zeros(), True, 0)
        penalty = np.inf
        if choice.penalties:
            result = refit(move.problem, choice, validator)
            penalty = choice.penalties[-1]
            fits = np.concatenate([choice.coefficients, result.coefficients[None]])
            theta = step.move(shape, theta, move.problem.design @ fits)
            step = move.solved(result.coefficients)
        else:
            step = replace(step, directions=None)
        low = theta[-1, :, :n_moving].min(axis=0)
        high = theta[-1, :, :n_moving].max(axis=0)
        room = _ROOM * (high - low)
        high = np.minimum(high + room, shape.ceiling(validator.y)[:n_moving])
        low = np.minimum(low - room, high)
        step = replace(step, low=low, high=high)
        is_capped = choice.is_capped or share < 1
        return Found(step, theta, penalty, surrogate, result, is_capped)

    def _seeks_least_size(self, shape: Shape) -> bool:
        """Tell whether Z may be masked. A user's penalty asks for the paper's own objective."""
        is_by_class = isinstance(shape, ClassThresholds)
        return self.penalty is None and not is_by_class and self.space.may_be_masked

    def _masked_option(
        self, validator: Validator, margins: Array, surrogate: Surrogate
    ) -> Option | None:
        """Return the directions towards the least size, or None for the paper's own objective."""
        if not self._seeks_least_size(validator.shape):
            return None
        # Estimates of Z take longer than the pilot, and only add noise to one that is even.
        _, p_value = validator.adversary.imbalance(surrogate(margins))
        if p_value > _EVIDENCE:
            return self.space.constant
        option = self.space.options[0]
        return option if option.masked else None

    def _least_size_move(
        self, validator: Validator, step: Step, anchor: Array, surrogate: Surrogate, option: Option
    ) -> Move:
        """Return the move to the smallest sets that are even, or that cover the worst group."""
        basis = self.space.regressor.basis
        # A pilot fits its own rows too well to show what their sets cost.
        theta = validator.folds.out_of_fold(anchor)
        anchors = np.broadcast_to(theta, anchor.shape)
        trends = TrendBasis.fit(basis.encoder, basis.features, validator.shape.rough_radius(theta))
        design = np.hstack([option.design, trends.design])
        n_moving = len(step.centre)
        problem = SizedProblem.of(validator, theta, design, surrogate, n_moving, self.per_group)
        # A constant change of the offset alone is undone when the level is fixed.
        can_move = problem.zeros().size > 1

        def imbalance(theta: Array) -> float:
            return validator.adversary.imbalance(surrogate(validator.margins(theta)))[0]

        before = imbalance(theta)

        def at_price(price: float) -> Choice:
            # The folds do not judge the price: their noise would leave the same group behind.
            penalties = problem.path_to(price, before) if can_move else []
            return tune(problem, anchors, validator, penalties, True, self.n_jobs, is_given=True)

        usual_price = _LABELS_PRICE if validator.shape.is_discrete else _PRICE
        choice = at_price(usual_price)
        move = Move(replace(step, directions=option.directions), problem, choice, trends)
        if not (can_move and problem.aims_at_parity) or validator.max_inflation is None:
            return move
        after = imbalance(choice.theta)
        if isinstance(validator.shape, ShortestInterval) and before > _WIDE_GAP:
            costs = [problem.cost.values(validator.levelled(t)) for t in (theta, choice.theta)]
            is_affordable = costs[1].mean() < (1 + validator.max_inflation) * costs[0].mean()
            is_in_reach = after < _CLEAR_GAP and is_affordable
        else:
            has_proxies = option.design.shape[1] > 1
            has_closed = after < max(_SHARE_LEFT * before, before - _REAL_PROGRESS)
            is_in_reach = has_proxies or has_closed or before < _CLEAR_GAP
        if is_in_reach:
            return move
        # The cap is not spent on a gap that stays open, beyond what the estimates of Z can close.
        thrifty = at_price(max(_THRIFTY_PRICE / max(validator.max_inflation, SLACK), usual_price))
        if imbalance(validator.plain) < before:  # Evening out X has made Z less even.
            step = replace(step, pilot_share=0.0)
            anchor = step.anchor(anchor, np.zeros(1))
        by_proxies = self._papers_move(validator, step, anchor, surrogate, [], n_moving=1)
        moves = [move._replace(choice=replace(thrifty, is_capped=True)), by_proxies]
        return min(moves, key=lambda move: imbalance(move.choice.theta))

    def _even_move(
        self,
        validator: Validator,
        step: Step,
        anchor: Array,
        surrogate: Surrogate,
        tree_options: list[Option],
    ) -> Move:
        """Return the best point from this anchor along any set of directions."""
        return self._papers_move(validator, step, anchor, surrogate, tree_options, len(step.centre))

    def _papers_move(
        self,
        validator: Validator,
        step: Step,
        anchor: Array,
        surrogate: Surrogate,
        tree_options: list[Option],
        n_moving: int,
    ) -> Move:
        """Move the first `n_moving` parameters by the paper's objective, which ignores size."""
        shape = validator.shape
        y = validator.y
        adversary = validator.adversary
        theta = validator.folds.out_of_fold(anchor)
        constant = np.ones((len(y), 1))
        problem = Problem(shape, y, anchor[-1], constant, adversary.functions, surrogate, n_moving)
        _, p_value = adversary.imbalance(surrogate(validator.margins(theta)))
        is_given = self.penalty is not None
        moves = []
        for option in self._options_to_try(p_value, tree_options):
            directed = replace(step, directions=option.directions)
            along = replace(problem, design=option.design)
            penalties = penalty_path(along) if self.penalty is None else [self.penalty]
            choice = tune(along, anchor, validator, penalties, option.masked, self.n_jobs, is_given)
            moves.append(Move(directed, along, choice))
        if moves:
            return min(moves, key=lambda move: move.choice.loss)
        loss = validator.loss(theta, validator.size_ratio(theta), surrogate)
        return Move(step, problem, Choice(loss, [], 1, constant, theta))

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
