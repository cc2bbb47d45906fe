"""Learn for a weighted population, from rows drawn in proportion to their weights.

The copies of a row form a cluster. So they stay in one fold, and their noise is counted as that of
any rows which belong together. No pilot and no step need know of weights.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import brentq

from .._data.sources import Source
from .._data.weights import are_uneven
from .._typing import Array
from .holdout import Split, Splitter
from .job import Job, Learned
from .pilots.pilot import Learner
from .steps import learn_shapes


def learn_for_population(
    job: Job,
    learner: Learner,
    split: Split,
    towards: Source | None = None,
    classes: Array | None = None,
) -> Learned:
    """Learn each task's shape. With `classes`, the rows are drawn within each class."""
    drawn, clusters = drawn_by_weight(job, split.learning, classes)
    job = replace(job, rows=replace(job.rows, clusters=clusters))
    learned = learn_shapes(job, learner, Split(drawn, split.holdout), towards)
    return replace(learned, learning=split.learning, drawn=drawn)


def drawn_by_weight(
    job: Job, rows: Array, classes: Array | None = None
) -> tuple[Array, Array | None]:
    """Return a draw from rows that come cluster by cluster, and the clusters of all the job's."""
    clusters = job.rows.clusters
    weights = job.rows.weights
    if weights is None or not are_uneven(weights[rows]):
        return rows, clusters
    owners = np.arange(len(job.rows)) if clusters is None else clusters
    kinds = np.zeros(len(rows)) if classes is None else classes[rows]
    least = Splitter(job).least_clusters
    counts = np.empty(len(rows), dtype=int)
    for kind in np.unique(kinds):
        places = np.flatnonzero(kinds == kind)
        is_first = np.diff(owners[rows[places]], prepend=-1) != 0
        copies = _copies(weights[rows[places[is_first]]], least)
        counts[places] = copies[is_first.cumsum() - 1]
    return np.repeat(rows, counts), owners if counts.max() > 1 else clusters


def _copies(weights: Array, least_distinct: int) -> Array:
    """Share out as many copies as there are weights, by systematic sampling.

    The heaviest are capped where fewer than `least_distinct` would otherwise be drawn.
    """
    n = len(weights)
    cap = n // least_distinct
    if cap <= 1:
        return np.ones(n, dtype=int)
    weights = (weights / weights.max()).clip(min=1e-12)

    def expected(log_scale: float) -> Array:
        return np.minimum(np.exp(log_scale) * weights, cap)

    shares = expected(brentq(lambda log_scale: expected(log_scale).sum() - n, -1, 30))
    return np.diff(np.floor(shares.cumsum() + 0.5), prepend=0).astype(int)
