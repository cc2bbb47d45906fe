"""The steps of a calibration that learn, in order. `docs/method.md` explains them."""

from collections.abc import Callable
from functools import partial

import numpy as np

from .._data.sources import Source
from .._features.copies import warn_of_leaks
from .._features.repeats import warn_of_repeats
from .._features.watch import Watch
from .._regression.folds import Folds
from .._shapes.shape import Shape, Task
from .._typing import Array
from .diagnosis import diagnose
from .equalizing import check_all_masked
from .holdout import Split
from .job import Job, Learned
from .minimax.directions import StepSpace
from .minimax.equal_size import EqualSizeSearch, SizeValidator
from .minimax.judge import TreeConditioning
from .minimax.objective import Adversary, BatchObjective
from .minimax.step import ShapeFunction
from .minimax.step_search import StepSearch
from .minimax.tuning import Validator
from .oversize import check_sizes
from .pilots.pilot import Learner
from .set_model import ShapeModel
from .visibility import reveals
from .z_groups import find_grouping


def learn_shapes(
    job: Job, learner: Learner, split: Split, towards: Source | None = None
) -> Learned:
    """Learn each task's shape. The step follows estimates of Z, or of the part given `towards`."""
    settings = job.settings
    # 1. Remove the unit.
    shapes, ys, sizes = zip(*(task.prepare(split.learning) for task in job.tasks))
    errors = np.column_stack(list(map(_error_ranks, shapes, ys)))
    folds = Folds(len(errors), job.clusters_of(split.learning), errors)
    adversary = Adversary(settings.conditioning._as_f(job.z.take(split.learning), errors), folds)
    grouping = find_grouping(job, adversary.basis.encoder)
    if settings.equalize == "size":
        check_all_masked(grouping)
    learner = learner._for(shapes[0])
    search, watch = _search(job, learner, adversary, towards, split.learning, folds, errors)
    pilot = learner._pilot(search.space.regressor, settings.pilot, settings.seed)
    objective = partial(_batch_objective, adversary, search, job.levels[0])

    models = []
    reports = []
    out_of_fold = []
    for task, shape, size, y in zip(job.tasks, shapes, sizes, ys):
        # 2. Fit a pilot.
        pilot_model, base = pilot.fit(shape, y, job.levels[0], objective)
        job.advance()
        judging = _validator_for(job, task, shape, split.learning)
        n_moving = base.shape[2]
        steps = []
        task_reports = []
        margins = []
        for level in job.levels:
            correction = pilot.correct(shape, y, base, level)
            # 3. Take the minimax step, and 4. tune it.
            validator = judging(shape, y, size, adversary, folds, level, settings.max_inflation)
            found = search.run(validator, base, correction, n_moving)
            steps.append(found.step)
            task_reports.append(diagnose(validator, found, search.space.revealed))
            if not settings.rule.holds_out:
                margins.append(shape.margin(folds.out_of_fold(found.theta), y))
            if n_moving > 1:  # Later levels share this shape, and move its offset.
                base = found.theta
                n_moving = 1
            job.advance()
        function = ShapeFunction(shape, watch.encoder, pilot_model, steps)
        models.append(ShapeModel(shape, shape.start(y), function))
        reports.append(check_sizes(job, task, function, split.holdout, task_reports))
        out_of_fold.append(np.array(margins))

    holds_out = settings.rule.holds_out
    return Learned(
        models,
        settings.rule,
        split.learning,
        job.uses(split.holdout if holds_out else split.learning),
        reports,
        watch,
        grouping,
        out_of_fold=None if holds_out else out_of_fold,
        is_revealed=search.space.revealed if holds_out else None,
    )


def _validator_for(job: Job, task: Task, shape: Shape, rows: Array) -> Callable[..., Validator]:
    if job.settings.equalize == "size":
        return partial(SizeValidator, row_sizes=task.sizes(shape, rows))
    return Validator


def _error_ranks(shape: Shape, y: Array) -> Array:
    """Return how large each row's error is, by which the columns of wide inputs are screened."""
    margins = shape.margin(np.tile(shape.start(y), (len(y), 1)), y)
    return (margins.argsort(kind="stable").argsort() / len(y)) ** 2


def _search(
    job: Job,
    learner: Learner,
    adversary: Adversary,
    towards: Source | None,
    rows: Array,
    folds: Folds,
    errors: Array,
) -> tuple[StepSearch, Watch]:
    """Fit H on the learning rows, and return the search that all tasks and levels share."""
    settings = job.settings
    z_is_x = job.rows.z is None
    source = job.source.take(rows)
    z = job.z
    if towards is not None:
        z = towards
        adversary = Adversary(settings.conditioning._as_f(z.take(rows)))
    targets = errors
    if not z_is_x and adversary.contrasts.count:
        targets = np.column_stack([errors, adversary.proxy_targets()])
    basis = learner._as_h(source, settings.features, targets)
    warn_of_leaks(basis.encoder.selection, source)
    if job.rows.clusters is None and towards is None:
        warn_of_repeats(basis.encoder, source, errors[:, 0])
    regressor = learner._regressor(basis, folds)
    regressor.n_jobs = settings.n_jobs
    reads_all_of_x = settings.features is None
    revealed = z_is_x or reveals(source, basis, z.take(rows), adversary.basis)
    space = StepSpace(adversary, regressor, learner._is_span, z_is_x, reads_all_of_x, revealed)
    kind = EqualSizeSearch if settings.equalize == "size" else StepSearch
    search = kind(
        space,
        settings.penalty,
        settings.surrogate,
        settings.smoothing,
        settings.pilot,
        settings.n_jobs,
        isinstance(settings.conditioning, TreeConditioning),
        settings.rule.per_group,
    )
    return search, Watch.fit(basis.encoder, source)


def _batch_objective(
    adversary: Adversary, search: StepSearch, level: float, margins: Array
) -> BatchObjective:
    return BatchObjective(adversary, search.smooth(level, margins))
