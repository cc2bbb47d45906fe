"""Learn a surface from the learning rows: the pilot, then each level's minimax step."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._function_classes.basis import Basis, shape_basis
from .._function_classes.classes import FunctionClass, GaussianKernel, NeuralNet
from .._function_classes.terms import Additive, KernelTerm
from .._inputs.sources import Source
from .._shapes.base import Shape
from .._typing import Array
from .backfit import as_additive
from .diagnosis import diagnose
from .dictionary import Dictionary
from .directions import Directions, Option, favouring_small_sets, proxies_of, span_of
from .folds import Folds
from .losses import upper_spread
from .network import fit_network
from .objective import Surrogate, Weights
from .pilot import Pilot, constant_pilot, fit_correction, fit_pilot, pilot_radius
from .solution import Report, Step, Surface
from .solver import Problem, Result, moved
from .tuning import Choice, Judge, refit, tune

# The minimax step is skipped unless the pilot's imbalance has a p-value below the first of
# these, or below the second where X reveals Z.
_EVIDENCE, _STRONG_EVIDENCE = 0.3, 0.02
# Unless it is given, the kernel's damping is this over the number of rows.
_DAMPING_ROWS = 100


@dataclass(frozen=True)
class Settings:
    """The calibrator's arguments, checked. None stands for "auto"."""

    conditioning: FunctionClass | None
    shape_model: FunctionClass | None
    features: Any
    max_inflation: float | None
    pilot: bool
    penalty: float | None
    smoothing: float | None
    surrogate: str
    n_jobs: int | None
    seed: int


@dataclass(frozen=True)
class Learned:
    surface: Surface
    margins: Array  # (levels, n), each from the version that never saw the row
    reports: list[Report]


@dataclass(frozen=True)
class _Candidate:
    keep: float
    anchor: Array
    problem: Problem
    directions: Directions | None
    choice: Choice
    pivot: float | None = None


class Learner:
    """The learning rows, with all that their tasks and levels have in common."""

    def __init__(
        self, source: Source, weight_basis: Basis, visible: bool, hints: Array, settings: Settings
    ) -> None:
        self.settings, self.weight_basis, self.visible = settings, weight_basis, visible
        conditioning = settings.conditioning
        damping = getattr(conditioning, "damping", _DAMPING_ROWS / len(source))
        self.weights = Weights(weight_basis, damping)
        self.folds = Folds(len(source))
        if not visible and self.weights.watch.size:
            hints = np.column_stack([hints, self.weights.proxy_targets()])
        self.basis = shape_basis(settings.shape_model, settings.features, source, hints)
        self.automatic = settings.shape_model is None or isinstance(settings.shape_model, NeuralNet)

    @cached_property
    def dictionary(self) -> Dictionary:
        return Dictionary(self.basis, self.automatic)

    @cached_property
    def revealed(self) -> bool:
        """Tell whether Z is plainly among the columns that the shape model reads."""
        z, x = self.weight_basis.features.matrix[:500], self.basis.features.matrix[:500]
        z, x = (matrix[:, matrix.std(axis=0) > 0] for matrix in (z, x))
        z, x = ((matrix - matrix.mean(axis=0)) / matrix.std(axis=0) for matrix in (z, x))
        return self.visible or bool((np.abs(z.T @ x).max(axis=1, initial=0) > 0.999 * len(z)).all())

    @cached_property
    def options(self) -> list[Option]:
        """Return the sets of directions that tuning chooses from."""
        terms = self.basis.terms
        if isinstance(self.settings.shape_model, GaussianKernel) and terms:
            tuned = self.settings.penalty is None
            return [span_of(self.basis, [term]) for term in (terms if tuned else terms[:1])]
        if not self.automatic or not self.weights.watch.size:
            return [span_of(self.basis, terms)]
        if self.visible and self.settings.features is None:
            return [span_of(self.weight_basis, self.weight_basis.terms, damping=0.02)]
        return [proxies_of(self.weights.proxy_targets(), self.dictionary, self.folds)]

    def learn(
        self,
        shape: Shape,
        y: Array,
        size: Callable[[Array], float],
        levels: Array,
        advance: Callable[[], Any],
    ) -> Learned:
        pilot = self._pilot(shape, y, levels[0])
        advance()
        base, n_moving = pilot.theta, pilot.theta.shape[2]
        steps, margins, reports = [], [], []
        for level in levels:
            cap = self.settings.max_inflation
            judge = Judge(shape, y, size, self.weights, self.folds, level, cap)
            step, theta, report = self._step(judge, base, n_moving)
            if n_moving > 1:
                base, n_moving = theta, 1
            steps.append(step)
            margins.append(shape.margin(self.folds.held_out(theta), y))
            reports.append(report)
            advance()
        surface = Surface(shape, self.basis.encoder, pilot.model, steps)
        return Learned(surface, np.array(margins), reports)

    def _pilot(self, shape: Shape, y: Array, level: float) -> Pilot:
        settings = self.settings
        if isinstance(settings.shape_model, NeuralNet) and self.basis.features.matrix.size:
            return fit_network(
                settings.shape_model,
                shape,
                y,
                self.basis.features,
                self.folds,
                self.weights,
                level,
                lambda margins: self._surrogate(margins, level),
                settings.pilot,
                settings.seed,
            )
        if settings.pilot:
            return fit_pilot(shape, y, self.dictionary, self.folds)
        return constant_pilot(shape.start(y), len(y))

    def _surrogate(self, margins: Array, level: float) -> tuple[Surrogate, float]:
        """Return the surrogate, and the rate of smooth misses that stands for the level."""
        kind, width = self.settings.surrogate, self.settings.smoothing
        if width is not None:
            return Surrogate(kind, width), 1 - level
        width = 0.1 * upper_spread(margins) * (1000 / len(margins)) ** 0.2
        surrogate = Surrogate(kind, width * (1.7 if kind == "erf" else 1))
        # Smoothing inflates the rate of misses; aim at the inflated rate, not at alpha.
        return surrogate, float(surrogate(margins - np.quantile(margins, level)).mean())

    def _step(self, judge: Judge, base: Array, n_moving: int) -> tuple[Step, Array, Report]:
        """Return one level's step, theta after it in every version, and the report."""
        shape, y, folds, settings = judge.shape, judge.y, self.folds, self.settings
        theta = base.copy()
        if settings.pilot:
            fitted = fit_correction(shape, y, base, 1 - judge.level, self.dictionary, folds)
            theta[..., 0] += fitted.values
            correction = as_additive([fitted])
        else:
            shift = float(np.quantile(shape.margin(base[-1], y), judge.level))
            theta[..., 0] += shift
            correction = Additive([], [], np.array([shift]))

        # Where the pilot is pulled when it costs too much: the plain set, or for a later level
        # of a region the shared shape at a constant offset.
        flat = theta.copy()
        flat[..., :n_moving] = judge.plain[0, :n_moving]
        flat[..., 0] += np.quantile(shape.margin(flat[-1], y), judge.level)
        held_out = folds.held_out(theta)
        ratio, keep = judge.size_ratio(held_out), 1.0
        if ratio > judge.cap:
            keep = judge.share_within_cap(folds.held_out(flat), held_out)
        # A pilot that enlarges the sets must also beat a step from the plain ones.
        keeps = [keep, 0.0] if ratio > 1.02 and keep > 0 and settings.penalty is None else [keep]
        surrogate, alpha = self._surrogate(judge.margins(held_out), judge.level)

        candidates = [
            candidate
            for share in keeps
            for candidate in self._candidates(
                judge, share, flat + share * (theta - flat), surrogate, alpha, n_moving
            )
        ]
        best = min(candidates, key=lambda candidate: candidate.choice.loss)
        problem, choice, theta = best.problem, best.choice, best.anchor
        result = Result(problem.zeros(), True, 0)
        if choice.penalties:
            result = refit(problem, choice, judge)
            versions = np.concatenate([choice.coefficients, result.coefficients[None]])
            theta = moved(shape, theta, problem.design @ versions)

        low, high = theta[-1, :, :n_moving].min(axis=0), theta[-1, :, :n_moving].max(axis=0)
        room = 0.1 * (high - low)
        step = Step(
            correction,
            flat[-1, 0, :n_moving],
            best.keep,
            best.directions if choice.penalties else None,
            best.pivot,
            result.coefficients,
            low - room,
            high + room,
        )
        capped = choice.capped or (keep < 1 and best.keep == keep)
        return step, theta, self._report(judge, folds.held_out(theta), best, result, capped)

    def _candidates(
        self,
        judge: Judge,
        keep: float,
        anchor: Array,
        surrogate: Surrogate,
        alpha: float,
        n_moving: int,
    ) -> list[_Candidate]:
        """Return the best point from this anchor along each set of directions."""
        settings, held_out = self.settings, self.folds.held_out(anchor)
        constant = np.ones((len(held_out), 1))
        problem = Problem(
            judge.shape,
            judge.y,
            anchor[-1],
            constant,
            self.weights.matrix,
            surrogate,
            alpha,
            n_moving,
        )
        loss = judge.loss(held_out, judge.size_ratio(held_out), surrogate)
        unmoved = [_Candidate(keep, anchor, problem, None, Choice(loss, [], 1, constant, False))]
        p_value = self.weights.imbalance(surrogate(judge.margins(held_out)))[1]
        # Where X reveals Z, a good pilot is already even, and a step mostly adds noise.
        needed = p_value < (_STRONG_EVIDENCE if settings.pilot else _EVIDENCE)
        if settings.penalty is None and not needed and (p_value > _EVIDENCE or self.revealed):
            return unmoved
        candidates = []
        for option in self.options:
            useful = (needed or option.masked) and option.design.shape[1] > 1
            if useful or settings.penalty is not None:
                design, pivot = option.design, None
                if option.masked:
                    radius = pilot_radius(judge.shape, held_out)
                    pivot = float(radius.mean())
                    design = favouring_small_sets(design, radius - pivot)
                along = replace(problem, design=design)
                choice = tune(
                    along, anchor, judge, settings.penalty, option.masked, settings.n_jobs
                )
                candidates.append(_Candidate(keep, anchor, along, option.directions, choice, pivot))
        return candidates or unmoved

    def _report(
        self, judge: Judge, theta: Array, best: _Candidate, result: Result, capped: bool
    ) -> Report:
        surrogate = best.problem.surrogate
        before, after, ratio, complaint = diagnose(judge, theta, surrogate, capped, self.revealed)
        penalties = best.choice.penalties
        terms = best.directions.terms if best.directions is not None and penalties else []
        return Report(
            before,
            after,
            ratio,
            penalties[-1] if penalties else np.inf,
            surrogate.width,
            next((term.bandwidth for term in terms if isinstance(term, KernelTerm)), 0.0),
            result.converged,
            result.n_iter,
            complaint,
        )
