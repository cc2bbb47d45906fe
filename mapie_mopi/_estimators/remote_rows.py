"""Scored rows that stay on Dask's workers, and the summaries of their groups."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._calibration.fitted import Calibration
from .._calibration.measuring import Divide, Measures
from .._data.clusters import cluster_codes
from .._data.dask_graphs import as_node, folded
from .._data.weights import Totals, check_population
from .._levels.evidence import Use
from .._levels.groups import Group, split_by
from .._levels.summaries import Summary, first_edges
from .._predictors.predictor import Predictor, Scored
from .._typing import Array
from .._warnings import muted
from .gathering import Batch, joined, taken

# With groups=, the rows are dealt out by cluster into buckets of about this many, one to a task.
_BUCKET_ROWS = 500_000

_Edges = list[list[Array]]  # for each group, and each column of its margins


def gathered(
    batches: list[Any], predictor: Predictor, has_groups: bool
) -> tuple[Scored, Array | None]:
    """Return the rows of persisted batches, any of which may be None, and their clusters.

    Of many rows only a few are returned, whose measures can ask for summaries of them all.
    """
    few = _few_rows(batches, predictor, has_groups)
    if few is None:
        raise ValueError("X has 0 rows left to fix the level on. Pass more rows.")
    clusters = None if few.labels is None else cluster_codes(few.labels)
    if len(few.keys) == few.n_rows:
        return few.scored, clusters
    all_rows = RemoteRows.of(batches, few, predictor.calibration)
    if all_rows.has_clusters and clusters is None:
        clusters = np.arange(len(few.keys))
    return replace(few.scored, measures=replace(few.measures, all_rows=all_rows)), clusters


def _few_rows(batches: list[Any], predictor: Predictor, has_groups: bool) -> Batch | None:
    import dask

    if predictor.needs_every_score or _needs_every_margin(predictor.calibration, has_groups):
        return _joined_batches(dask.compute(*batches))
    fitted = as_node(predictor.calibration)
    thinned = [dask.delayed(_thinned)([batch], fitted) for batch in batches]
    return folded(_thinned, thinned, fitted).compute()


def _needs_every_margin(fitted: Calibration, has_groups: bool) -> bool:
    """Tell whether all the rows seed the draw of one from each cluster, or decide the groups."""
    is_of_format_1 = fitted.per_group and fitted.grouping is None and fitted.cells is None
    return is_of_format_1 or (has_groups and fitted.delta is not None)


def _joined_batches(batches: Sequence[Batch | None]) -> Batch | None:
    present = [batch for batch in batches if batch is not None]
    return joined(present) if present else None


def _thinned(batches: list[Batch | None], fitted: Calibration) -> Batch | None:
    batch = _joined_batches(batches)
    return None if batch is None else batch.thinned(fitted)


@dataclass(frozen=True)
class _Census:
    """The number of clusters in some rows, of rows that fix the level, and the totals of those."""

    n_clusters: int
    n_fixing: int
    fixing: Totals

    @classmethod
    def of(cls, batch: Batch | None) -> "_Census | None":
        if batch is None:
            return None
        n = len(batch.keys)
        measures = batch.measures
        weights = np.ones(n) if measures.weights is None else measures.weights
        is_fixing = measures.uses == Use.FIXING
        if batch.clusters is None:
            return cls(n, int(is_fixing.sum()), Totals.of(weights[is_fixing], None))
        ids, clusters = np.unique(batch.clusters, return_inverse=True)
        if weights.any():
            check_population(weights, clusters, None)
        fixing = Totals.of(weights[is_fixing], clusters[is_fixing])
        return cls(len(ids), int(is_fixing.sum()), fixing)

    @classmethod
    def merged(cls, parts: list["_Census"]) -> "_Census":
        return cls(
            sum(part.n_clusters for part in parts),
            sum(part.n_fixing for part in parts),
            Totals.merged([part.fixing for part in parts]),
        )


@dataclass
class RemoteRows:
    """All the rows, in `batches` of whole clusters. `is_witness` marks some of the `few`."""

    batches: list[Any]
    few: Batch
    is_witness: Array
    levels: Array  # of each column of the margins
    has_clusters: bool
    n_rows: int
    n_fixing: int
    fixing: Totals

    @classmethod
    def of(cls, batches: list[Any], few: Batch, fitted: Calibration) -> "RemoteRows":
        import dask

        if few.clusters is not None:
            batches = _in_buckets(batches, math.ceil(few.n_rows / _BUCKET_ROWS))
        counts = [dask.delayed(_Census.of)(batch) for batch in batches]
        census = folded(_Census.merged, counts).compute()
        return cls(
            batches,
            few,
            few.witnesses(fitted),
            levels=np.tile(fitted.fixed[0].fitted, fitted.n_tails),
            has_clusters=census.n_clusters < few.n_rows,
            n_rows=few.n_rows,
            n_fixing=census.n_fixing,
            fixing=census.fixing,
        )

    def summarized(
        self,
        measures: Measures,
        divide: Divide,
        delta: float | None,
        thresholds: Array | None = None,
    ) -> list[Group]:
        import dask

        with muted():
            groups = divide(measures)
        sorting = _Sorting(
            replace(taken(measures, self.is_witness), all_rows=None),
            self.few.keys[self.is_witness],
            taken(self.few.clusters, self.is_witness) if self.has_clusters else None,
            measures.population is not None,
            divide,
            np.zeros(1) if thresholds is None else thresholds.ravel(),
        )
        shared = as_node(sorting)
        parts = dask.persist(*[dask.delayed(_Sorting.run)(shared, batch) for batch in self.batches])

        margins = _flat(measures.margins)
        edges = [[first_edges(column) for column in margins[group.rows].T] for group in groups]
        while True:
            summaries = _summaries(parts, edges)
            finer = [
                [summary.finer_edges(k, level, delta) for k, level in enumerate(self.levels)]
                for summary in summaries
            ]
            if not any(len(new) for of_group in finer for new in of_group):
                return [replace(group, summary=found) for group, found in zip(groups, summaries)]
            edges = [
                [np.union1d(runs.highs, new) for runs, new in zip(summary.runs, of_group)]
                for summary, of_group in zip(summaries, finer)
            ]


def _in_buckets(batches: list[Any], n_buckets: int) -> list[Any]:
    """Bring the rows of each cluster together, since a row's share depends on the others."""
    import dask

    dealt = [dask.delayed(_dealt, nout=n_buckets)(batch, n_buckets) for batch in batches]
    return list(dask.persist(*[folded(joined, list(pieces)) for pieces in zip(*dealt)]))


def _dealt(batch: Batch | None, n_buckets: int) -> list[Batch | None]:
    if batch is None or batch.clusters is None:
        return [None] * n_buckets
    buckets = (batch.clusters % n_buckets).astype(np.intp)
    unlabelled = replace(batch, labels=None)
    return [taken(unlabelled, rows) for rows in split_by(buckets, n_buckets)]


@dataclass(frozen=True)
class _Sorting:
    """Sorts the margins of a batch, group by group. `keys` and `clusters` are the witnesses'."""

    witnesses: Measures
    keys: Array
    clusters: Array | None
    is_weighted: bool
    divide: Divide
    thresholds: Array

    def run(self, batch: Batch | None) -> list[Summary] | None:
        if batch is None:
            return None
        # After the witnesses, any rows divide into the groups of all, in the same order.
        others = taken(batch, ~np.isin(batch.keys, self.keys))
        measures = joined([self.witnesses, others.measures])
        clusters = joined([self.clusters, others.clusters])
        is_in_batch = np.append(np.isin(self.keys, batch.keys), np.ones(len(others.keys), bool))
        weights = measures.weights if self.is_weighted else None
        margins = _flat(measures.margins)
        with muted():
            groups = self.divide(measures)
        members = (group.rows[is_in_batch[group.rows]] for group in groups)
        return [
            Summary.of(margins[rows], taken(clusters, rows), taken(weights, rows), self.thresholds)
            for rows in members
        ]


@dataclass(frozen=True)
class _Cutting:
    """One pass over the sorted margins."""

    edges: _Edges

    def cut(self, summaries: list[Summary] | None) -> list[Summary] | None:
        if summaries is None:
            return None
        return [summary.cut_at(row) for summary, row in zip(summaries, self.edges, strict=True)]


def _summaries(parts: Sequence[Any], edges: _Edges) -> list[Summary]:
    import dask

    cutting = as_node(_Cutting(edges))
    pieces = [dask.delayed(_Cutting.cut)(cutting, part) for part in parts]
    return folded(_merged, pieces, cutting).compute()


def _merged(parts: list[list[Summary]], cutting: _Cutting) -> list[Summary]:
    return list(map(Summary.merged, zip(*parts), cutting.edges))


def _flat(margins: Array) -> Array:
    return margins.reshape(len(margins), -1)
