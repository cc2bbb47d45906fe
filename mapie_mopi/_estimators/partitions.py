"""Calibrate on Dask collections. Of X, only a sample to learn from ever leaves the workers."""

import copy
import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._calibration.split import draw_sample
from .._calibrator import read_settings
from .._data.clusters import cluster_column, read_clusters
from .._data.conditioning import as_table, names_columns
from .._data.containers import check_aligned, is_dask, take_rows
from .._data.dask_inputs import (
    n_partitions,
    partitions_of,
    stand_in,
    warn_of_shuffled_arrays,
    with_plain_text,
)
from .._data.table import Column
from .._mapie.learned_score import LearnedScore
from .._predictors.model import is_per_row, read_params, undivided
from .._predictors.predictor import Predictor, working_copy
from .._predictors.rows import Batch
from .._typing import Array
from .lazy_frames import in_graph


@dataclass(frozen=True)
class Sampled:
    """The rows to learn from, in memory."""

    X: Any
    y: Any
    Z: Any
    clusters: Array | None


@dataclass(frozen=True)
class _Part:
    """Which rows of a partition to use, as packed bits, and its digest when they were chosen."""

    bits: Array
    digest: str


class Partitions:
    """X, y, Z and `groups=`, which are in the same partitions unless they name columns of X."""

    def __init__(self, X: Any, y: Any, Z: Any, groups: Any) -> None:
        if y is None:
            raise ValueError("This call requires y to be passed, but the target y is None.")
        self.names = names_in(Z, X), names_in(groups, X)
        self.widths = _width(X), _width(y)
        Z, groups = (own if name is None else None for own, name in zip((Z, groups), self.names))
        inputs = {"X": X, "y": y, "Z": Z, "groups": groups}
        self.parts = list(zip(*(_delayed(own, name, X) for name, own in inputs.items())))
        warn_of_shuffled_arrays(inputs)

    def conformalized(
        self,
        learn: Callable[[Sampled], Predictor],
        calibrator: Any,
        score: Any,
        levels: Array,
        predict_params: Any,
    ) -> Predictor:
        """Learn from a random sample, and fix the level on all the rows that it did not spend."""
        import dask

        by_name = self.names[1] is not None
        survey = dask.delayed(_survey)
        found = dask.compute(
            *[survey(X if by_name else None, y, own, self.names[1]) for X, y, _, own in self.parts]
        )
        sizes, digests, labels = zip(*found)
        if (n := sum(sizes)) == 0:
            raise ValueError("X has 0 rows, so there is nothing to calibrate on. Pass some rows.")
        refuse_per_row(predict_params, n)
        clusters = _clusters([own for own, size in zip(labels, sizes) if size])
        settings = read_settings(working_copy(calibrator))
        if isinstance(score, LearnedScore) and not score._is_fitted():
            settings = read_settings(score._new_calibrator()[0])
        split = draw_sample(n, clusters, settings, self.widths, levels)

        def chosen(rows: Array) -> list[_Part]:
            mask = np.zeros(n, dtype=bool)
            mask[rows] = True
            masks = np.split(mask, np.cumsum(sizes)[:-1])
            return [_Part(np.packbits(own), digest) for own, digest in zip(masks, digests)]

        batches, _ = zip(*self._compute(_taken, chosen(split.learning)))
        X, y, Z = (_concatenated([getattr(own, name) for own in batches]) for name in "XyZ")
        Z = Z if self.names[0] is None else self.names[0]
        predictor = learn(Sampled(X, y, Z, take_rows(clusters, np.sort(split.learning))))
        return self.renewed(predictor, chosen(split.holdout) if predictor.has_learned else None)

    def renewed(self, predictor: Predictor, chosen: list[_Part] | None = None) -> Predictor:
        """Fix the level on all the rows, or on the chosen ones."""
        shared = in_graph((predictor.for_scoring(),))
        scored, labels = zip(*self._compute(_scored, chosen, shared))
        return predictor.renewed(_joined(scored), _clusters(labels))

    def _compute(self, task: Callable, chosen: list[_Part] | None, *shared: Any) -> list[Any]:
        """Run a task on the rows of each partition, and return the results of those with any."""
        import dask

        jobs = []
        for k, part in enumerate(self.parts):
            # Wrapped, so that Dask does not search names and masks for tasks.
            own = dask.delayed(_Job(task, k, self.names, chosen and chosen[k]), traverse=False)
            jobs.append(own(*part, *shared))
        results = [result for result in dask.compute(*jobs) if result is not None]
        if not results:
            raise ValueError("X has 0 rows left to fix the level on. Pass more rows.")
        return results


def names_in(value: Any, X: Any) -> Any:
    """Return a copy of the value if it names columns of X, and otherwise None."""
    if not names_columns(value, stand_in(X)):
        return None
    return value.tolist() if hasattr(value, "tolist") else copy.copy(value)


class _Job:
    """A task on the rows of one partition."""

    def __init__(self, task: Callable, number: int, names: tuple[Any, Any], part: Any) -> None:
        self.task, self.number, self.names, self.part = task, number, names, part

    def __call__(self, X: Any, y: Any, Z: Any, groups: Any, *shared: Any) -> Any:
        try:
            batch, labels = self._rows(X, y, Z, groups)
            return (self.task(batch, *shared), labels) if len(batch.X) else None
        except (TypeError, ValueError) as error:
            error.add_note(f"This is in partition {self.number}, from which any position counts.")
            raise

    def _rows(self, X: Any, y: Any, Z: Any, groups: Any) -> tuple[Batch, Column | None]:
        check_aligned(X=X, y=y, Z=(Z := as_table(Z, X)), groups=groups)
        labels = _labels(X, groups, self.names[1])
        if self.part is not None:
            if _digest(y, labels) != self.part.digest:
                raise ValueError(
                    "The rows of X and y change, or change their order, each time they are "
                    "computed, so those that were learned from cannot be kept from fixing the "
                    "level. Call .persist() on the collection first."
                )
            rows = np.flatnonzero(np.unpackbits(self.part.bits))
            X, y, Z = (take_rows(own, rows) for own in (X, y, Z))
            labels = labels and labels.take(rows)
        X, y, Z = map(with_plain_text, (X, y, Z))
        return Batch(X, y, Z, self.names[0]), labels


def _taken(batch: Batch) -> Batch:
    return batch


def _scored(batch: Batch, held: Any) -> Any:
    return held.value[0].score_rows(batch)


def _survey(X: Any, y: Any, groups: Any, name: Any) -> tuple[int, str, Column | None]:
    check_aligned(y=y, X=X, groups=groups)
    labels = _labels(X, groups, name)
    return len(y), _digest(y, labels), labels


def _labels(X: Any, groups: Any, name: Any) -> Column | None:
    if groups is None and name is None:
        return None
    return cluster_column(groups if name is None else name, X)


def _digest(y: Any, labels: Column | None) -> str:
    digest = hashlib.blake2s()
    for own in (pd.DataFrame(y), pd.Series([] if labels is None else labels.values)):
        digest.update(pd.util.hash_pandas_object(own).to_numpy().tobytes())
    return digest.hexdigest()


def _clusters(labels: Sequence[Column | None]) -> Array | None:
    if (column := _joined(labels)) is None:
        return None
    return read_clusters(column.values, column.values)


def _width(data: Any) -> int:
    shape: Any = getattr(stand_in(data), "shape", ())
    return shape[1] if len(shape) == 2 else 1


def _delayed(data: Any, name: str, X: Any) -> list[Any]:
    """Return the partitions of an input, which must be as many as those of X."""
    n = n_partitions(X)
    if data is None:
        return [None] * n
    if isinstance(data, Mapping):
        columns = [_delayed(own, f"{name}[{key!r}]", X) for key, own in data.items()]
        return [dict(zip(data, own)) for own in zip(*columns)] or [{}] * n
    if not is_dask(data):
        raise TypeError(
            f"X is a lazy collection, but {name} is not. Pass {name} as a Dask series with the "
            "partitions of X, such as a column of the same frame; or call .compute() on X."
        )
    # Optimised on its own, each input could merge the files that it reads in another way.
    parts = partitions_of(data, optimize_graph=False)
    if len(parts) != n:
        raise ValueError(
            f"{name} has {len(parts)} partitions but X has {n}. Take both from one Dask frame, or "
            "repartition them alike."
        )
    return parts


def refuse_per_row(predict_params: Any, n: int = -1) -> None:
    """Refuse parameters that are lazy, or have a value for each of `n` rows."""
    for key, value in read_params(predict_params, "predict_params").items():
        if is_dask(value) or is_per_row(value, n):
            raise undivided(key)


def _concatenated(parts: list[Any]) -> Any:
    if not isinstance(parts[0], pd.Series | pd.DataFrame):
        return None if parts[0] is None else np.concatenate(parts)
    from dask.dataframe.dispatch import concat

    return concat(parts)  # Unlike that of pandas, this keeps categories that differ as categories.


def _joined(parts: Sequence[Any]) -> Any:
    """Join what was found in each partition: arrays by rows, and containers item by item."""
    first = parts[0]
    if isinstance(first, np.ndarray):
        return np.concatenate(parts)
    if isinstance(first, list):
        return [_joined(own) for own in zip(*parts)]
    if is_dataclass(first) and not isinstance(first, type):
        names = [field.name for field in fields(first)]
        return replace(first, **{k: _joined([getattr(own, k) for own in parts]) for k in names})
    return first
