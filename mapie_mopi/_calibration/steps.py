"""The five steps of a calibration, in order. `docs/method.md` explains them."""

from collections.abc import Callable
from functools import partial

import numpy as np

from .._data.clusters import shuffled
from .._data.containers import take_rows
from .._features.copies import warn_of_leaks
from .._features.repeats import warn_of_repeats
from .._features.watch import Watch
from .._learning.minimax.directions import StepSpace
from .._learning.minimax.judge import TreeConditioning
from .._learning.minimax.objective import Adversary, BatchObjective
from .._learning.minimax.step import ShapeFunction
from .._learning.minimax.step_search import StepSearch
from .._learning.minimax.tuning import Validator
from .._learning.pilots.pilot import Learner
from .._regression.folds import Folds
from .._shapes.shape import Shape
from .._typing import Array
from .diagnosis import Outcome, Report, confirmed, diagnose
from .groups import within
from .margins import learned_margins
from .solutions import Solution
from .split import Job, Split

_MOST_CHECKED_ROWS = 20_000  # more only cost time


def five_steps(job: Job, learner: Learner, split: Split, advance: Callable[[], object]) -> Outcome:
    settings, guarantee = job.settings, job.settings.guarantee
    # 1. Remove the unit.
    shapes, ys, sizes = zip(*(task.prepare(split.learning) for task in job.tasks))
    errors = np.column_stack(list(map(_error_ranks, shapes, ys)))
    folds = Folds(len(errors), job.clusters_of(split.learning), errors)
    adversary = Adversary(settings.conditioning._as_f(job.z.take(split.learning), errors), folds)
    groups, grouping = job.groups(adversary.basis)
    learner = learner._for(shapes[0])
    search, watch = _search(job, learner, adversary, split.learning, folds, errors)
    pilot = learner._pilot(search.space.regressor, settings.pilot, settings.seed)
    objective = partial(_batch_objective, adversary, search, job.levels[0])
    fixing = split.holdout if guarantee.holds_out else split.learning
    outcome = Outcome([], [], split.learning, fixing, guarantee, watch, grouping)
    for task, shape, size, y in zip(job.tasks, shapes, sizes, ys):
        # 2. Fit a pilot.
        model, base = pilot.fit(shape, y, job.levels[0], objective)
        advance()
        n_moving, found, reports = base.shape[2], [], []
        for level in job.levels:
            correction = pilot.correct(shape, y, base, level)
            # 3. Take the minimax step, and 4. tune it.
            validator = Validator(shape, y, size, adversary, folds, level, settings.max_inflation)
            found.append(search.run(validator, base, correction, n_moving))
            reports.append(diagnose(validator, found[-1], search.space.revealed))
            if n_moving > 1:  # Later levels share this shape, and move its offset.
                base, n_moving = found[-1].theta, 1
            advance()
        function = ShapeFunction(shape, watch.encoder, model, [own.step for own in found])
        # 5. Fix the level.
        if guarantee.holds_out:
            margins = learned_margins(function, job.source, task.response, fixing)
            reports = _confirmed(job, reports, margins, fixing, search.space.revealed)
        else:
            margins = np.array([shape.margin(folds.out_of_fold(own.theta), y) for own in found])
        evidence = job.evidence(margins, fixing, within(groups, fixing, len(job.source)))
        solution = Solution(shape, shape.start(y), function)
        outcome.add(job.fixed(solution, guarantee, evidence, grouping), reports)
    return outcome


def _error_ranks(shape: Shape, y: Array) -> Array:
    """Return how large each row's error is, by which the columns of wide inputs are screened."""
    margins = shape.margin(np.tile(shape.start(y), (len(y), 1)), y)
    return (margins.argsort(kind="stable").argsort() / len(y)) ** 2


def _search(
    job: Job, learner: Learner, adversary: Adversary, rows: Array, folds: Folds, errors: Array
) -> tuple[StepSearch, Watch]:
    """Fit H on the learning rows, and return the search that all tasks and levels share."""
    own, z_is_x, source, targets = job.settings, job.z is job.source, job.source.take(rows), errors
    if job.guide is not None:
        adversary = Adversary(own.conditioning._as_f(job.guide.take(rows)))
    if not z_is_x and adversary.contrasts.size:
        targets = np.column_stack([errors, adversary.proxy_targets()])
    basis = learner._as_h(source, own.features, targets)
    warn_of_leaks(basis.encoder.selection, source)
    if job.clusters is None and job.guide is None:
        warn_of_repeats(basis.encoder, source, errors[:, 0])
    regressor = learner._regressor(basis, folds)
    regressor.n_jobs = own.n_jobs
    space = StepSpace(adversary, regressor, learner._is_span, z_is_x, own.features is None)
    judges = isinstance(own.conditioning, TreeConditioning)
    search = StepSearch(
        space, own.penalty, own.surrogate, own.smoothing, own.pilot, own.n_jobs, judges
    )
    return search, Watch.fit(basis.encoder, source)


def _batch_objective(
    adversary: Adversary, search: StepSearch, level: float, margins: Array
) -> BatchObjective:
    return BatchObjective(adversary, search.smooth(level, margins))


def _confirmed(
    job: Job, reports: list[Report], margins: Array, rows: Array, revealed: bool
) -> list[Report]:
    """Report on a given Z from the held-out rows. This changes nothing in the sets."""
    if job.z is job.source or len(rows) < job.least_learning:
        return reports
    places = np.arange(len(rows))[:: len(rows) // _MOST_CHECKED_ROWS + 1]
    places, _ = shuffled(places, clusters := job.clusters_of(rows), job.settings.seed)
    ranks = margins[:1, places].argsort().argsort().T / len(places)
    folds = Folds(len(places), take_rows(clusters, places), ranks**2)
    adversary = Adversary(job.settings.conditioning._as_f(job.z.take(rows[places])), folds)
    return [
        confirmed(report, adversary, own[places], level, revealed)
        for report, own, level in zip(reports, margins, job.levels)
    ]
