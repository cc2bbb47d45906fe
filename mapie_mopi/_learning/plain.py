"""The models that learn nothing: one quantile then serves all rows, or one each cell of X."""

from dataclasses import replace

import numpy as np

from .._data.codes import warn_of_lookalikes
from .._features.function_class import Basis
from .._features.terms import GroupTerm
from .._levels.cells import Cells
from .._levels.rules import exact
from .._quantiles import rows_needed, shared
from .holdout import Split, Splitter
from .job import Job, Learned
from .pilots.pilot import Learner
from .set_model import ShapeModel
from .z_groups import grouping_for_rule

_MOST_TESTED_CELLS = 2000  # beyond this, several columns are not tested for being disjoint


def plain(job: Job, split: Split) -> Learned:
    """Split conformal, on the rows that the constant shape does not need."""
    return replace(_constant(job, split), grouping=grouping_for_rule(job))


def by_cell(job: Job, split: Split, cells: Cells) -> Learned:
    return replace(_constant(job, split), cells=cells)


def find_cells(job: Job, learner: Learner) -> Cells | None:
    """Return the cells that get a quantile each, if F and H are the same disjoint groups of X."""
    # A region's aspect ratio has to be learned within each group, and the clusters of one group
    # are no sample of all clusters.
    if learner._grouping != "all" or job.n_outputs > 1 or job.rows.clusters is not None:
        return None
    of_x = learner._as_h(job.source, job.settings.features)
    of_z = job.settings.conditioning._as_f(job.z)
    x_term = _disjoint_cells(of_x)
    z_term = _disjoint_cells(of_z)
    if x_term is None or z_term is None:
        return None
    pairs = x_term.index(of_x.features) * len(z_term.cells) + z_term.index(of_z.features)
    if not len(np.unique(pairs)) == len(x_term.cells) == len(z_term.cells):
        return None
    encoder = of_x.encoder
    for column, labels in zip(encoder.group_columns(job.source), encoder.labels):
        warn_of_lookalikes(column.name, labels)
    return Cells(encoder.selection, encoder.grouped, encoder.labels, x_term.cells)


def groups_need_all_rows(splitter: Splitter) -> bool:
    """Tell whether some group has enough rows for a shift only if none is taken to learn from.

    The groups must be disjoint: only then is the answer the same if a new row changes places with
    one of its own group, as the promise requires.
    """
    job = splitter.job
    rows = job.rows
    if not job.settings.rule.per_group or rows.z is None:
        return False
    if rows.clusters is not None or rows.is_sample:
        return False
    basis = job.settings.conditioning._as_f(job.z)
    if len(basis.groups) != 1:
        return False
    index = basis.groups[0].index(basis.features)
    n_groups = len(basis.groups[0].cells)

    def smallest(split: Split) -> int:
        return int(np.bincount(index[split.holdout], minlength=n_groups).min())

    needed = rows_needed(job.levels.max(), shared(job.delta, n_groups))
    return smallest(splitter.for_learning) < needed <= smallest(splitter.for_constant)


def _constant(job: Job, split: Split) -> Learned:
    models = []
    for task in job.tasks:
        shape = task.plain_shape(split.learning)
        models.append(ShapeModel(shape, shape.start(shape.encode(task.response[split.learning]))))
    return Learned(models, exact(job.settings.rule), split.learning, job.uses(split.holdout))


def _disjoint_cells(basis: Basis) -> GroupTerm | None:
    """Return the groups of a basis as one term, if it is made of disjoint groups alone."""
    if basis.encoder.n_numbers or not basis.groups or (basis.features.codes < 0).any():
        return None
    if len(basis.groups) == 1:
        return basis.groups[0]
    cells = np.unique(basis.features.codes, axis=0)
    if len(cells) > min((cells.max(axis=0) + 1).sum(), _MOST_TESTED_CELLS):
        return None
    # Several columns are disjoint, as one-hot columns are, if they span all their cells.
    indicators = np.hstack([np.eye(codes.max() + 1)[codes] for codes in cells.T])
    spanned = np.linalg.matrix_rank(indicators) == len(cells)
    return GroupTerm(list(range(cells.shape[1])), cells) if spanned else None
