"""Set up a job, and calibrate it: by the five steps, by class, or with nothing to learn."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._data.clusters import count_clusters
from .._data.conditioning import frame_of, read_z
from .._data.sources import Source, needs_fitting
from .._data.table import Column, read_table
from .._shapes.class_thresholds import ClassTask
from .._shapes.shape import Task
from .._typing import Array
from .._warnings import warn
from .classes import by_class
from .diagnosis import Outcome
from .plain import by_group, groups_need_all_rows, plain
from .split import Job, Settings
from .steps import five_steps


def make_job(
    source: Source,
    Z: Any,
    tasks: Sequence[Task],
    levels: Array,
    settings: Settings,
    clusters: Array | None,
    n_training: int,
    defers: bool = False,
) -> Job:
    z, guide = read_z(Z, source), None
    asked = [] if z is source else read_table(z.data, "Z")
    if isinstance(tasks[0], ClassTask) and (asked := asked[1:]):
        guide = Source(frame_of(asked, source.data), "Z")
    people = [] if clusters is None else [Column("groups", clusters.astype(object))]
    x = replace(source, asked=asked, barred=source.barred + people)
    rows = np.flatnonzero(~np.isnan(tasks[0].response).reshape(len(x), -1).any(axis=1))
    training, rows = np.split(rows, [rows.searchsorted(n_training)])
    z = x if z is source else z
    return Job(x, z, tasks, levels, settings, rows, clusters, guide, training, defers)


def calibrate(job: Job, pooled: bool, advance: Callable[[], object]) -> Outcome:
    """Calibrate. If `pooled`, someone else will take one quantile for all groups."""
    learner, task = job.settings.learner, job.tasks[0]
    if isinstance(task, ClassTask) and (learner or job.settings.guarantee.per_group):
        return by_class(job, task, advance)
    if learner is None:
        return plain(job, job.plain_split())
    # A transformer that has yet to be fitted must not see the rows that fix the level.
    if not pooled and not needs_fitting(job.settings.features) and (own := by_group(job, learner)):
        return own
    split = job.learning_split()
    enough = count_clusters(split.learning, job.clusters) >= job.least_clusters
    if enough and len(split.learning) >= job.least_learning:
        if not groups_need_all_rows(job, split):
            return five_steps(job, learner, split, advance)
        warn(
            "The smallest group of Z needs all its rows to fix its level, so no shape is learned. "
            "To learn one, merge small groups, add rows, or raise holdout_size."
        )
        return plain(job, job.plain_split())
    clustered = f" rows, of {job.least_clusters} labels of groups=," * (job.clusters is not None)
    warn(
        "The rows are too few to learn from, so this is plain split conformal: at this level, "
        f"learning needs {job.least_learning}{clustered} besides those that fix it, and there are "
        f"{len(job.rows)} {'in the sample' if job.defers else 'in all'}."
    )
    # Once the sizes of the learning clusters have been looked at, they may not fix the level.
    is_spent = enough and (len(split.holdout) > 0 or job.defers)
    return plain(job, split if is_spent else job.plain_split())
