"""Calibrate label sets when Z holds the true class: each class gets its own threshold.

A class's threshold is a constant, fixed on all its rows, with two exceptions. If Z has other
columns, the thresholds of the large classes *move* with x, to even those out. And classes with too
few rows for a quantile are *pooled*. `docs/guarantees.md` says why the promise holds for each.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._data.clusters import count_clusters
from .._data.containers import listing
from .._data.sources import Selection, Source
from .._data.table import Column
from .._learning.pilots.additive.learner import AdditiveLearner
from .._quantiles import rows_needed
from .._regression.folds import Folds
from .._regression.losses import likelihood
from .._regression.regressor import as_additive
from .._shapes.class_thresholds import ClassTask, ClassThresholds
from .._shapes.shape import Shape
from .._shapes.threshold import RankedThreshold, RawThreshold, fit_threshold
from .._typing import Array
from .._warnings import warn
from .diagnosis import Outcome, Report
from .grouping import shown_by
from .groups import Group, split_by
from .guarantees import Evidence, Guarantee, NoGuarantee, warn_of_shortage
from .margins import class_margins
from .plain import exact
from .shifts import tabulate
from .solutions import ClassSolution, Solution
from .split import Job, Split
from .steps import five_steps

# A class with fewer learning rows has too few misses to learn from. Time limits their number.
_LEAST_MOVING_ROWS, _MOST_MOVING_CLASSES = 100, 20
# Unless the classes are crossed with the rest of Z, the largest that make up this share of the rows
# suffice to even it out, and the others are better served by a quantile of all their rows.
_MOVING_SHARE = 2 / 3
# A threshold of one puts its class in every set. The shared scale ends near 1.2 and would reach one
# just beyond, where a rare class's place and shift often add up to. This keeps it out of reach.
_PLACE_OF_ONE = 10.0


@dataclass(frozen=True)
class Roles:
    """The part that each row plays, as masks over all the rows."""

    moves: Array  # its class moves
    pools: Array  # its class is in the pool
    is_held: Array  # it was held out of all learning
    fixes: Array  # it may fix its own class's level


def by_class(job: Job, task: ClassTask, advance: Callable[[], object]) -> Outcome:
    job = replace(job, settings=replace(job.settings, guarantee=exact(job)))
    guarantee, split = job.settings.guarantee, job.learning_split()
    groups: list[Group] = []
    grouping = None
    if guarantee.per_group:
        groups, grouping = job.groups(job.settings.conditioning._as_f(job.z), task.labels)
    moving = _moving_classes(job, task.labels, split.learning)
    roles = _roles(job, task, split, moving)

    # Classes that share a shift, in the pool or in a group that spans them, need like scales.
    spans = any(group.label is None for group in groups)
    sharing = split.learning[(~roles.moves if spans else roles.pools)[split.learning]]
    solution = _constant_solution(job, task, sharing, moving)
    outcome = Outcome([], [[Report()] * len(job.levels)], sharing, job.rows, guarantee)
    if len(moving):
        rows = split.learning[roles.moves[split.learning]]
        solution, moved = _learn_moves(job, replace(task, moving=moving), rows, solution, advance)
        outcome = replace(moved, learning=np.append(sharing, rows), guarantee=guarantee)

    fixing = np.flatnonzero(roles.fixes)
    if not job.defers:
        margins = class_margins(solution, job.source, task.response, task.labels, fixing)
        evidence = job.evidence(margins, np.arange(len(task.labels)), groups)
        solution = fix_classes(
            solution, guarantee, evidence, shown_by(grouping), task.labels, task.classes, roles
        )
    return replace(outcome, solutions=[solution], fixing=fixing, grouping=grouping)


def _roles(job: Job, task: ClassTask, split: Split, moving: Array) -> Roles:
    every, moves = np.arange(len(task.labels)), np.isin(task.labels, moving)
    is_held = np.isin(every, split.holdout)
    # Whatever constant a class has learned, its own quantile undoes it. So all its rows may fix
    # its level, unless it moves.
    fixes = np.isin(every, job.rows) & (is_held | ~moves)
    counts = np.bincount(task.labels[job.rows], minlength=len(task.classes))
    pools = in_pool(job.settings.guarantee, job, task.labels, counts) & ~moves
    # A class that is rare in a sample need not be so among all the rows.
    return Roles(moves, pools & (not job.defers), is_held, fixes)


def fix_classes(
    solution: ClassSolution,
    guarantee: Guarantee,
    evidence: Evidence,
    shown: Selection,
    labels: Array,
    names: Array,
    roles: Roles,
) -> ClassSolution:
    """Give a shift to each group of the evidence, if the guarantee has any, or to each class."""
    classes = [
        Group(f"class {names[k]}", rows[roles.fixes[rows]], label=k)
        for k, rows in enumerate(split_by(labels, len(names)))
    ]
    if guarantee.per_group:
        listed = {*np.unique(labels).tolist(), *(own.label for own in evidence.groups)}
        promised = [_fixing_part(own, roles) for own in evidence.groups]
        promised += [own for own in classes if own.label not in listed]
        warn_of_shortage(replace(evidence, groups=promised), len(promised))
    else:
        promised = classes = _pooled(evidence, classes, np.flatnonzero(roles.pools & roles.is_held))
    shifts = [(group, evidence.quantiles(group, len(promised))) for group in promised]
    samples = [evidence.samples(own, len(names))[0] for own in classes]
    return replace(solution, shifts=tabulate(shifts, shown, len(names)), margins=samples)


def _fixing_part(group: Group, roles: Roles) -> Group:
    """A group that spans classes needs one sample of them all, which only held-out rows are."""
    usable = roles.is_held if group.label is None else roles.fixes
    return replace(group, rows=group.rows[usable[group.rows]])


def _moving_classes(job: Job, labels: Array, learning: Array) -> Array:
    counts = np.bincount(labels[learning])
    largest = np.argsort(-counts, kind="stable")[:_MOST_MOVING_CLASSES]
    if not job.settings.conditioning.intersections:
        ahead = counts[largest].cumsum() - counts[largest]
        largest = largest[ahead < _MOVING_SHARE * len(learning)]
    moving = np.sort(largest[counts[largest] >= max(_LEAST_MOVING_ROWS, job.least_learning)])
    rows = learning[np.isin(labels[learning], moving)]
    if job.guide is None or job.settings.learner is None:
        return moving[:0]
    if count_clusters(rows, job.clusters) < job.least_clusters:
        warn(
            "The rows are too few to even out the other columns of Z, so each class just gets its "
            f"own quantile: a class needs {_LEAST_MOVING_ROWS} rows to learn from, besides those "
            "that fix its level."
        )
        return moving[:0]
    return moving


def in_pool(guarantee: Guarantee, rows: Job | Evidence, labels: Array, counts: Array) -> Array:
    """Tell which rows belong to the pool, if any class needs one.

    A new row adds one to the count of its class. So a class one row short of its own quantile is
    then like those with exactly enough, and they must be in the pool too.
    """
    needed = rows_needed(rows.levels.max())
    may_pool = not guarantee.per_group and rows.clusters is None and not rows.delta
    return (counts <= needed)[labels] & (may_pool and counts.min() < needed)


def _pooled(evidence: Evidence, classes: list[Group], pool: Array) -> list[Group]:
    """Give the classes that are too small the rows of the pool, and say what they get."""
    needed = rows_needed(evidence.levels.max(), evidence.delta and evidence.delta / len(classes))
    small = {own.name for own in classes if count_clusters(own.rows, evidence.clusters) < needed}
    if small:
        effect = "share one promise, not one each" if len(pool) >= needed else "are in every set"
        names = listing(own.name for own in classes if own.name in small)
        unit = "rows" if evidence.clusters is None else "labels of groups="
        warn(
            f"Some classes have fewer than the {needed} {unit} that a quantile of their own needs, "
            f"so they {effect}: {names}. Merge them, or collect more rows."
        )
    return [replace(own, rows=pool) if own.name in small else own for own in classes]


def _constant_solution(job: Job, task: ClassTask, rows: Array, moving: Array) -> ClassSolution:
    """Learn one scale, and each class's place on it, shrunk towards those of similar classes."""
    scale: Shape = RawThreshold()
    places = np.zeros(len(task.classes))
    if len(rows) > 0:
        scale = _shared_scale(task.response[rows])
        y = scale.encode(task.response[rows])[:, 0]
        if len(rows) >= job.least_learning:
            places = _regress_on_classes(job, task, rows, y)
        places = places + np.quantile(y - places[task.labels[rows]], job.levels[0])
    common = fit_threshold(task.response[job.rows], "ranked")
    return ClassSolution([scale] * len(places), places, moving, None, job.levels, [], [], common)


def _shared_scale(scores: Array) -> Shape:
    scale = fit_threshold(scores, "ranked")
    if not isinstance(scale, RankedThreshold) or scale.scores[-1] >= 1:
        return scale
    return RankedThreshold(np.append(scale.scores, 1), np.append(scale.values, _PLACE_OF_ONE))


def _regress_on_classes(job: Job, task: ClassTask, rows: Array, y: Array) -> Array:
    """Classes are similar if the model predicts them about as often, and as confidently."""
    probabilities = task.probabilities[job.learning_split().learning].clip(min=1e-12)
    often, confidently = (np.log((probabilities**power).mean(axis=0)) for power in (1, 2))
    table = pd.DataFrame({"often": often, "confidently": confidently - often})
    table["class"] = pd.Categorical(range(len(table)))
    labels, learner = task.labels[rows], AdditiveLearner()
    basis = learner._as_h(Source(table.iloc[labels], asked=[Column("class", labels)]), None)
    regressor = learner._regressor(basis, Folds(len(rows)))
    fit = regressor.fit_if_helpful(likelihood(y))
    return as_additive([fit]).predict(basis.encoder.transform(Source(table)))[:, 0]


def _learn_moves(
    job: Job, task: ClassTask, rows: Array, solution: ClassSolution, advance: Callable[[], object]
) -> tuple[ClassSolution, Outcome]:
    """Learn how the thresholds of the large classes move, and leave their levels unfixed."""
    # Within a class the score is a function of x, which a pilot would merely reproduce.
    settings = replace(job.settings, pilot=False, guarantee=NoGuarantee())
    assert settings.learner is not None
    own = replace(job, tasks=[replace(task, level=job.levels[0])], settings=settings)
    outcome = five_steps(own, settings.learner, Split(rows, rows[:0]), advance)
    learned = outcome.solutions[0]
    assert isinstance(learned, Solution) and isinstance(learned.shape, ClassThresholds)
    scales, constants = list(solution.scales), solution.constants.copy()
    for k, scale in zip(solution.moving, learned.shape.scales):
        scales[k], constants[k] = scale, 0
    return replace(solution, scales=scales, constants=constants, function=learned.function), outcome
