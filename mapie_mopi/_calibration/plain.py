"""The calibrations that learn nothing: one quantile for all rows, or one for each group."""

from dataclasses import replace

import numpy as np

from .._data.codes import warn_of_lookalikes
from .._data.table import Column
from .._features.function_class import Basis
from .._features.terms import GroupTerm
from .._learning.pilots.pilot import Learner
from .._quantiles import rows_needed
from .._shapes.shape import Task
from .._typing import Array
from .diagnosis import Outcome, Report
from .groups import Group, name_groups, split_by, warn_of_small_groups, within
from .guarantees import Evidence, Guarantee
from .margins import constant_margins
from .solutions import Partition, Solution
from .split import Job, Split

_MOST_TESTED_CELLS = 2000  # beyond this, several columns are not tested for being disjoint


def plain(job: Job, split: Split) -> Outcome:
    """Split conformal, on the rows that the constant shape does not need."""
    guarantee, grouping = exact(job), None
    groups: list[Group] = []
    if guarantee.per_group:
        groups, grouping = job.groups(job.settings.conditioning._as_f(job.z))
    outcome = Outcome([], [], split.learning, split.holdout, guarantee, grouping=grouping)
    groups = within(groups, split.holdout, len(job.source))
    for task in job.tasks:
        solution, margins = _constant(task, split)
        evidence = job.evidence(np.tile(margins, (len(job.levels), 1)), split.holdout, groups)
        solution = job.fixed(solution, guarantee, evidence, grouping)
        outcome.add(solution, [Report()] * len(job.levels))
    return outcome


def by_group(job: Job, learner: Learner) -> Outcome | None:
    """Give each group its own quantile, if F and H are the same disjoint groups of X."""
    # A region's aspect ratio has to be learned within each group, and the clusters of one group
    # are no sample of all clusters.
    if learner._grouping != "all" or job.n_outputs > 1 or job.clusters is not None:
        return None
    visible = learner._as_h(job.source, job.settings.features)
    wanted = job.settings.conditioning._as_f(job.z)
    cells, asked = _disjoint_cells(visible), _disjoint_cells(wanted)
    if cells is None or asked is None:
        return None
    index, n_cells = cells.index(visible.features), len(cells.cells)
    pairs = np.unique(index * len(asked.cells) + asked.index(wanted.features))
    if not len(pairs) == n_cells == len(asked.cells):
        return None

    split, partition = job.plain_split(), Partition(visible.encoder, cells, [])
    columns = partition.encoder.group_columns(job.source)
    for column, labels in zip(columns, visible.encoder.labels):
        warn_of_lookalikes(column.name, labels)
    outcome = Outcome([], [], split.learning, split.holdout, exact(job))
    for task in job.tasks:
        solution, margins = _constant(task, split)
        evidence = job.evidence(margins[None], split.holdout, [])
        if job.defers:
            solution = replace(solution, partition=partition)
        else:
            solution = fix_partition(solution, partition, columns, index[split.holdout], evidence)
        outcome.add(solution, [Report()] * len(job.levels))
    return outcome


def fix_partition(
    solution: Solution,
    partition: Partition,
    columns: list[Column],
    index: Array,
    evidence: Evidence,
) -> Solution:
    """Give each group of a partition the margins of its own rows, whose groups `index` has."""
    n_cells = len(partition.term.cells)
    members = enumerate(split_by(index, n_cells))
    groups = [Group(partition.name(cell, columns), rows) for cell, rows in members]
    needed = rows_needed(evidence.levels.max(), evidence.delta and evidence.delta / n_cells)
    warn_of_small_groups(groups, needed)
    names = name_groups([own for own in groups if len(own.rows) < needed])
    shortage = (
        f"Each group has its own quantile and needs {needed} rows for it, but X holds "
        f"a group that was unseen at calibration{f' or too small: {names}' if names else ''}"
    )
    samples = [evidence.samples(group, n_cells)[0] for group in groups]
    return replace(solution, partition=replace(partition, margins=samples), shortage=shortage)


def groups_need_all_rows(job: Job, split: Split) -> bool:
    """Tell whether some group has enough rows for a shift only if none is taken to learn from.

    The groups must be disjoint: only then is the answer the same if a new row changes places with
    one of its own group, as the promise requires.
    """
    if not job.settings.guarantee.per_group or job.z is job.source or job.clusters is not None:
        return False
    basis = job.settings.conditioning._as_f(job.z)
    if len(basis.groups) != 1 or job.defers:
        return False
    index, n_groups = basis.groups[0].index(basis.features), len(basis.groups[0].cells)
    held, every = (
        np.bincount(index[own.holdout], minlength=n_groups).min()
        for own in (split, job.plain_split())
    )
    return bool(held < rows_needed(job.levels.max(), job.delta and job.delta / n_groups) <= every)


def exact(job: Job) -> Guarantee:
    # With nothing to learn, the marginal guarantee is free.
    return job.settings.guarantee if job.settings.guarantee.holds_out else Guarantee()


def _constant(task: Task, split: Split) -> tuple[Solution, Array]:
    """Return the constant shape, with no level fixed yet, and the held-out margins."""
    shape = task.plain_shape(split.learning)
    start = shape.start(shape.encode(task.response[split.learning]))
    return Solution(shape, start), constant_margins(shape, start, task.response[split.holdout])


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
