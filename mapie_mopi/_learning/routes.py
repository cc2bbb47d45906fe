"""Learn a job: by the five steps, by class, or not at all."""

from .._data.clusters import count_clusters
from .._data.sources import needs_fitting
from .._shapes.class_thresholds import ClassTask
from .._warnings import warn
from .by_class import by_class
from .equalizing import check_equal_size
from .holdout import Splitter
from .job import Job, Learned
from .plain import by_cell, find_cells, groups_need_all_rows, plain
from .weighting import learn_for_population


def learn(job: Job, is_pooled: bool) -> Learned:
    """Take the route that suits the job. If `is_pooled`, MAPIE will take one quantile for all."""
    learner = job.settings.learner
    splitter = Splitter(job)
    task = job.tasks[0]
    equalizes_size = job.settings.equalize == "size"
    if equalizes_size:
        check_equal_size(job)
    if isinstance(task, ClassTask) and (learner or job.settings.rule.per_group):
        return by_class(job, task)
    if learner is None:
        return plain(job, splitter.for_constant)
    # A transformer that has yet to be fitted must not see the rows that fix the level.
    may_have_cells = not (is_pooled or equalizes_size or needs_fitting(job.settings.features))
    if may_have_cells and (cells := find_cells(job, learner)):
        return by_cell(job, splitter.for_constant, cells)

    split = splitter.for_learning
    has_clusters = count_clusters(split.learning, job.rows.clusters) >= splitter.least_clusters
    if not has_clusters or len(split.learning) < splitter.least_learning:
        _warn_of_few_rows(splitter)
        # Once the sizes of the learning clusters have been looked at, they may not fix the level.
        is_spent = has_clusters and (len(split.holdout) > 0 or job.rows.is_sample)
        return plain(job, split if is_spent else splitter.for_constant)
    if groups_need_all_rows(splitter):
        warn(
            "The smallest group of Z needs all its rows to fix its level, so no shape is learned. "
            "To learn one, merge small groups, add rows, or raise holdout_size."
        )
        return plain(job, splitter.for_constant)
    return learn_for_population(job, learner, split)


def _warn_of_few_rows(splitter: Splitter) -> None:
    job = splitter.job
    needs = str(splitter.least_learning)
    if job.rows.clusters is not None:
        needs += f" rows, of {splitter.least_clusters} labels of groups=,"
    where = "in the sample" if job.rows.is_sample else "in all"
    warn(
        "The rows are too few to learn from, so this is plain split conformal: at this level, "
        f"learning needs {needs} besides those that fix it, and there are "
        f"{len(job.conformalizing)} {where}."
    )
