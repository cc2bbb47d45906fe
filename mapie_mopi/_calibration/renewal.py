"""Fix the level of a calibration again, on rows that it never learned from.

This takes two steps, so that the rows need never be in one place. `measure` treats each row on
its own and keeps nothing of X but the groups. `renew` takes the quantiles of what was measured.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._data.clusters import count_clusters
from .._data.codes import same_groups
from .._data.conditioning import frame_of, read_z
from .._data.containers import chunks, listing
from .._data.sources import Selection, Source
from .._data.table import Column, read_table
from .._features.encoder import Encoder
from .._features.function_class import FunctionClass
from .._typing import Array
from .._warnings import warn
from .classes import Roles, fix_classes, in_pool
from .fitted import Calibration
from .grouping import Grouping, shown_by
from .groups import Group, name_groups
from .guarantees import Evidence, Guarantee
from .margins import class_margins, constant_margins, learned_margins
from .plain import fix_partition
from .solutions import ClassSolution, Partition, Solution


@dataclass(frozen=True)
class Measures:
    """What the levels need to know of n rows. Those of two batches join along the first axis."""

    margins: Array  # (n, tails, levels)
    labels: Array | None  # the position of the true class, if each has its own threshold
    faults: Array | None  # (chunks, flags): how many rows the watch would have noticed
    names: tuple[Any, ...] = ()  # of the columns that it watches
    columns: list[Column] = field(default_factory=list)  # those that make the groups
    twins: list[Column | None] = field(default_factory=list)
    grouping: tuple[Grouping, ...] = ()  # of format 1, which saved none: see `_read_afresh`


def measure(
    fitted: Calibration,
    conditioning: FunctionClass,
    source: Source,
    Z: Any,
    responses: Sequence[Array],
    labels: Array | None = None,
) -> Measures:
    """Measure some rows, given each tail's response and, for a classifier, the true `labels`."""
    first, z, faults = fitted.solutions[0], read_z(Z, source), None
    names: tuple[Any, ...] = ()
    labels = labels if isinstance(first, ClassSolution) else None
    margins = [_margins(*pair, source, labels) for pair in zip(fitted.solutions, responses)]
    if fitted.watch is not None:
        parts = (source.take(rows) for rows in chunks(len(source), source.chunk_rows))
        faults = np.array([fitted.watch._faults(part).sum(axis=0) for part in parts])
        names = tuple(own.name for own in fitted.watch.encoder.columns(source.take(slice(1)))[1])
    found = Measures(np.transpose(margins, (2, 0, 1)), labels, faults, names)
    if isinstance(first, Solution) and first.partition is not None:
        return replace(found, columns=first.partition.encoder.group_columns(source))
    if not fitted.per_group:
        return found
    if fitted.grouping is None:
        return _read_afresh(found, conditioning, source, z)
    true = None if labels is None else Column("y", labels.astype(object))
    columns, twins = fitted.grouping.read(source, z, true)
    return replace(found, columns=columns, twins=twins)


def renew(
    fitted: Calibration,
    guarantee: Guarantee,
    conditioning: FunctionClass,
    measures: Measures,
    clusters: Array | None,
    classes: Array | None = None,
) -> Calibration:
    """Return the calibration with its levels fixed on the measured rows, and on no others."""
    n = len(measures.margins)
    n_clusters = None if clusters is None else count_clusters(np.arange(n), clusters)
    fitted = replace(fitted, n_holdout=n, n_clusters=n_clusters, guarantee=guarantee.name)
    refuse_too_few(fitted.too_few_rows(fitted.levels))
    if fitted.watch is not None and measures.faults is not None:
        # The promise is now for rows like these, so it is from them that others must not differ.
        watch = fitted.watch.renewed(measures.faults.sum(axis=0), n, measures.names)
        fitted = replace(fitted, watch=watch)
    if measures.grouping:
        grouping, measures = _grouped_afresh(measures, conditioning)
        fitted = replace(fitted, grouping=grouping)
    groups: list[Group] = []
    shown = shown_by(fitted.grouping)
    if fitted.grouping is not None:
        groups, grouping = _groups(fitted.grouping, measures, classes)
        fitted = replace(fitted, grouping=grouping)
    if measures.grouping:
        warn(
            "This estimator was saved in format 1, which kept no list of its groups. The promise "
            f"is now for those of these rows, and no others: {name_groups(groups, clusters)}."
        )

    delta, solutions = fitted.delta and fitted.delta / len(fitted.solutions), []
    for solution, margins in zip(fitted.solutions, measures.margins.transpose(1, 2, 0)):
        levels = solution.levels if len(solution.levels) else fitted.tail_levels(fitted.levels)
        evidence = Evidence(margins, levels, clusters, delta, groups, is_renewal=True)
        solutions.append(_fixed(solution, guarantee, evidence, shown, measures, classes))
    return replace(fitted, solutions=solutions)


def without_levels(fitted: Calibration) -> Calibration:
    """Return as much as `measure` reads, which does not grow with the rows that fixed the level."""
    solutions: list[Solution | ClassSolution] = []
    for own in fitted.solutions:
        if isinstance(own, Solution) and own.partition is not None:
            own = replace(own, partition=replace(own.partition, margins=[]))
        solutions.append(replace(own, margins=[]))
    return replace(fitted, solutions=solutions)


def refuse_too_few(cause: str) -> None:
    """Refuse rows that would turn sets that serve into infinite ones."""
    if cause:
        raise ValueError(f"{cause}. Pass more rows in X and y.")


def _margins(
    solution: Solution | ClassSolution, response: Array, source: Source, labels: Array | None
) -> Array:
    rows = np.arange(len(response))
    if isinstance(solution, ClassSolution):
        assert labels is not None
        return class_margins(solution, source, response, labels, rows)
    if solution.function is not None:
        return learned_margins(solution.function, source, response, rows)
    margins = constant_margins(solution.shape, solution.start, response)
    return np.tile(margins, (1 if solution.partition else len(solution.levels), 1))


def _fixed(
    solution: Solution | ClassSolution,
    guarantee: Guarantee,
    evidence: Evidence,
    shown: Selection,
    measures: Measures,
    classes: Array | None,
) -> Solution | ClassSolution:
    if isinstance(solution, ClassSolution):
        labels = measures.labels
        assert classes is not None and labels is not None
        every = np.ones(len(labels), dtype=bool)
        # No row was learned from, so the classes that move may join the pool like the others.
        pools = in_pool(guarantee, evidence, labels, np.bincount(labels, minlength=len(classes)))
        roles = Roles(~every, pools, every, every)
        return fix_classes(solution, guarantee, evidence, shown, labels, classes, roles)
    if solution.partition is not None:
        return _fixed_partition(solution, solution.partition, evidence, measures.columns)
    solution = solution.fixed(guarantee, evidence, shown)
    beyond = np.isposinf(evidence.margins).any(axis=0)
    if beyond.any() and np.isinf(evidence.quantiles(evidence.everyone)).any():
        raise ValueError(
            f"y has {beyond.sum()} values that no set of the learned shape can hold, such as "
            "fractions where all were whole at fit. Mend y, or fit again."
        )
    return solution


def _fixed_partition(
    solution: Solution, partition: Partition, evidence: Evidence, columns: list[Column]
) -> Solution:
    if evidence.clusters is not None:
        raise ValueError(
            "groups= was given, but this estimator has one quantile for each group of X, which "
            "needs rows that stand alone. Fit it again with groups=."
        )
    partition, index = partition.extended(columns)
    return fix_partition(solution, partition, columns, index, evidence)


def _groups(
    grouping: Grouping, measures: Measures, classes: Array | None
) -> tuple[list[Group], Grouping]:
    """Return the groups of these rows, and those that have a promise but no row among them."""
    columns, twins, shown = list(measures.columns), measures.twins, list(grouping.twins)
    for j, (column, twin) in enumerate(zip(columns, twins)):
        if twin is not None and twin is not column and not same_groups(column, twin):
            if grouping.promises:
                raise ValueError(
                    f"At fit, the column {column.name!r} of Z made the same groups as "
                    f"{twin.name!r} of X, where the sets read them. In these rows it does not. "
                    "Mend Z, or fit again."
                )
            shown[j] = None  # They agreed only in the sample that was learned from.
    if measures.labels is not None and classes is not None:
        columns[0] = replace(columns[0], values=classes[measures.labels].astype(object))
        if any(same_groups(own, columns[0]) for own in columns[1:]) and grouping.promises:
            raise ValueError(
                f"Z has the true class where it had {listing((grouping.names or [])[1:])} at fit. "
                "Pass the same columns."
            )
    grouping = replace(grouping, twins=shown)
    groups = grouping.groups(columns, twins, measures.labels)
    groups += grouping.absent(groups)
    return groups, grouping.promising(groups)


def _read_afresh(found: Measures, conditioning: FunctionClass, x: Source, z: Source) -> Measures:
    """Keep every column that `conditioning` reads. Only all the rows can tell which are groups."""
    if z is x:
        raise ValueError(
            "guarantee='group' needs Z, and this estimator was saved in format 1, which did not "
            "keep where its groups came from. Pass Z=, as values or as names of columns of X."
        )
    names = [own.name for own in read_table(z.data, "Z")]
    selection = Selection.fit(z, columns=conditioning.columns)
    grouping = Grouping(names, selection, [], 0, Selection([]), [], [])
    return replace(found, columns=z.columns(selection), grouping=(grouping,))


def _grouped_afresh(measures: Measures, conditioning: FunctionClass) -> tuple[Grouping, Measures]:
    z = Source(frame_of(measures.columns, measures.margins), "Z")
    grouped = Encoder.fit(z, Selection([]), conditioning._grouping, every_group=True).grouped
    if not grouped:
        raise ValueError(
            "guarantee='group' needs groups, but conditioning reads no column of Z as groups. "
            "Pass Z in the form that it had at fit."
        )
    n = len(grouped)
    crossed = n * conditioning.intersections
    grouping = replace(measures.grouping[0], columns=grouped, n_crossed=crossed, twins=[None] * n)
    columns = [measures.columns[j] for j in grouped]
    return grouping, replace(measures, columns=columns, twins=[None] * n)
