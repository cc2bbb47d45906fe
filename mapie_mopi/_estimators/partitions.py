"""Calibrate on Dask collections. Of X, only a sample to learn from ever leaves the workers."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from .._calibration.measuring import Measures
from .._calibrator import read_settings
from .._data.clusters import cluster_codes, cluster_column
from .._data.containers import check_aligned, is_dask, take_rows
from .._data.dask_inputs import (
    n_partitions,
    partitions_of,
    stand_in,
    warn_of_shuffled_arrays,
    with_plain_text,
)
from .._data.joining import join_partitions
from .._data.rows import Given, Rows
from .._data.table import Column
from .._learning.holdout import draw_sample
from .._mapie.learned_score import LearnedScore
from .._predictors.model import is_per_row, read_params, undivided
from .._predictors.predictor import Predictor, Scored
from .._predictors.request import working_copy
from .._typing import Array
from .lazy_frames import in_graph


@dataclass(frozen=True)
class _Choice:
    """Which rows of a partition to use, as packed bits, and its digest when they were chosen."""

    bits: Array
    digest: str


class Partitions:
    """The inputs of a call. Those with a value for each row are in the same partitions."""

    def __init__(self, X: Any, y: Any, Z: Any, groups: Any, population_weight: Any) -> None:
        if y is None:
            raise ValueError("This call requires y to be passed, but the target y is None.")
        self.given = Given.of(X, Z, groups)
        self.widths = _width(X), _width(y)
        has_rows = not callable(population_weight) and np.ndim(stand_in(population_weight)) > 0
        # A function or a number serves every partition.
        self.weight = None if has_rows else population_weight
        inputs = {
            "X": X,
            "y": y,
            "Z": Z if self.given.z is None else None,
            "groups": groups if self.given.groups is None else None,
            "population_weight": population_weight if has_rows else None,
        }
        self.parts = list(zip(*(_delayed(data, name, X) for name, data in inputs.items())))
        warn_of_shuffled_arrays(inputs)

    def conformalized(
        self,
        read: Callable[[Any, Any, Any, Any, Any], Rows],
        learn: Callable[[Rows], Predictor],
        calibrator: Any,
        score: Any,
        levels: Array,
        predict_params: Any,
    ) -> Predictor:
        """Learn from a random sample, and fix the level on all the rows that it did not spend."""
        sizes, digests, labels = zip(*self._surveyed())
        if (n := sum(sizes)) == 0:
            raise ValueError("X has 0 rows, so there is nothing to calibrate on. Pass some rows.")
        refuse_per_row(predict_params, n)
        clusters = _clusters([column for column, size in zip(labels, sizes) if size])
        settings = read_settings(working_copy(calibrator))
        if isinstance(score, LearnedScore) and not score._is_fitted():
            settings = read_settings(score._new_calibrator()[0])
        split = draw_sample(n, clusters, settings, self.widths, levels)

        def chosen(rows: Array) -> list[_Choice]:
            mask = np.zeros(n, dtype=bool)
            mask[rows] = True
            masks = np.split(mask, np.cumsum(sizes)[:-1])
            return [_Choice(np.packbits(part), digest) for part, digest in zip(masks, digests)]

        samples, _ = zip(*self._compute(_taken, chosen(split.learning)))
        X, y, Z, weights = zip(*samples)
        Z = join_partitions(Z) if self.given.z is None else self.given.z
        clusters = take_rows(clusters, np.sort(split.learning))
        weight = join_partitions(weights) if self.weight is None else self.weight
        rows = read(join_partitions(X), join_partitions(y), Z, clusters, weight)
        # In a sample, every cluster may happen to have a single row.
        predictor = learn(replace(rows, clusters=clusters, is_sample=True))
        return self.renewed(predictor, chosen(split.holdout) if predictor.has_learned else None)

    def renewed(self, predictor: Predictor, chosen: list[_Choice] | None = None) -> Predictor:
        """Fix the level on all the rows, or on the chosen ones."""
        is_weighted = callable(self.weight) or self.parts[0][-1] is not None
        if is_weighted and predictor.calibrator is None:
            raise ValueError(
                "With calibrator=None, MAPIE's own score cannot take population_weight from a Dask "
                "collection. Fit with calibrator=MOPICalibrator(shape_model='constant')."
            )
        shared = in_graph((predictor.for_scoring(),))
        scored, labels = zip(*self._compute(_scored, chosen, shared))
        return predictor.renewed(_joined(scored), _clusters(labels))

    def _surveyed(self) -> tuple[tuple[int, str, Column | None], ...]:
        import dask

        name = self.given.groups
        survey = dask.delayed(_survey)
        return dask.compute(
            *[
                survey(None if name is None else X, y, groups, name)
                for X, y, _, groups, _ in self.parts
            ]
        )

    def _compute(self, task: Callable, chosen: list[_Choice] | None, *shared: Any) -> list[Any]:
        """Run a task on the rows of each partition, and return the results of those with any."""
        import dask

        jobs = []
        for k, part in enumerate(self.parts):
            # Wrapped, so that Dask does not search names and masks for tasks.
            job = _PartitionJob(
                task, k, self.given, self.weight, None if chosen is None else chosen[k]
            )
            jobs.append(dask.delayed(job, traverse=False)(*part, *shared))
        results = [result for result in dask.compute(*jobs) if result is not None]
        if not results:
            raise ValueError("X has 0 rows left to fix the level on. Pass more rows.")
        return results


class _PartitionJob:
    """A task on the rows of one partition."""

    def __init__(
        self, task: Callable, number: int, given: Given, weight: Any, choice: _Choice | None
    ) -> None:
        self.task = task
        self.number = number
        self.given = given
        self.weight = weight
        self.choice = choice

    def __call__(self, *inputs: Any) -> Any:
        try:
            return self._run(*inputs)
        except (TypeError, ValueError) as error:
            error.add_note(f"This is in partition {self.number}, from which any position counts.")
            raise

    def _run(self, X: Any, y: Any, Z: Any, groups: Any, weights: Any, *shared: Any) -> Any:
        of_z = {f"Z[{key!r}]": Z[key] for key in Z} if isinstance(Z, Mapping) else {"Z": Z}
        check_aligned(X=X, y=y, **of_z, groups=groups, population_weight=weights)
        labels = _labels(X, y, groups, self.given.groups)
        rows: Array | slice = slice(None)
        if self.choice is not None:
            if _digest(y, labels) != self.choice.digest:
                raise ValueError(
                    "The rows of X and y change, or change their order, each time they are "
                    "computed, so those that were learned from cannot be kept from fixing the "
                    "level. Call .persist() on the collection first."
                )
            rows = np.flatnonzero(np.unpackbits(self.choice.bits))
        X, y, Z, weights = (_plain_rows(data, rows) for data in (X, y, Z, weights))
        if not len(X):
            return None
        Z = Z if self.given.z is None else self.given.z
        result = self.task(X, y, Z, self.weight if weights is None else weights, *shared)
        return result, labels and labels.take(rows)


def refuse_per_row(predict_params: Any, n: int = -1) -> None:
    """Refuse parameters that are lazy, or have a value for each of `n` rows."""
    for key, value in read_params(predict_params, "predict_params").items():
        if is_dask(value) or is_per_row(value, n):
            raise undivided(key)


def _plain_rows(data: Any, rows: Array | slice) -> Any:
    if isinstance(data, Mapping):
        return {key: _plain_rows(column, rows) for key, column in data.items()}
    return with_plain_text(take_rows(data, rows))


def _taken(*inputs: Any) -> tuple[Any, ...]:
    return inputs


def _scored(X: Any, y: Any, Z: Any, weight: Any, held: Any) -> Scored:
    predictor = held.value[0]
    return predictor.score_rows(predictor.read_rows(X, y, Z).weighted(weight))


def _survey(X: Any, y: Any, groups: Any, name: Any) -> tuple[int, str, Column | None]:
    check_aligned(y=y, X=X, groups=groups)
    labels = _labels(X, y, groups, name)
    return len(y), _digest(y, labels), labels


def _labels(X: Any, y: Any, groups: Any, name: Any) -> Column | None:
    if name is not None:
        return cluster_column(name, X=X)
    return None if groups is None else cluster_column(groups, y=y)


def _digest(y: Any, labels: Column | None) -> str:
    digest = hashlib.blake2s()
    for table in (pd.DataFrame(y), pd.Series([] if labels is None else labels.values)):
        digest.update(pd.util.hash_pandas_object(table).to_numpy().tobytes())
    return digest.hexdigest()


def _clusters(labels: Sequence[Column | None]) -> Array | None:
    column = _joined(labels)
    return None if column is None else cluster_codes(column)


def _width(data: Any) -> int:
    shape: Any = getattr(stand_in(data), "shape", ())
    return shape[1] if len(shape) == 2 else 1


def _delayed(data: Any, name: str, X: Any) -> list[Any]:
    """Return the partitions of an input, which must be as many as those of X."""
    n = n_partitions(X)
    if data is None:
        return [None] * n
    if isinstance(data, Mapping):
        columns = [_delayed(column, f"{name}[{key!r}]", X) for key, column in data.items()]
        return [dict(zip(data, parts)) for parts in zip(*columns)] or [{}] * n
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


def _joined(parts: Sequence[Any]) -> Any:
    """Join what was found in each partition. What is not found row by row is the same in all."""
    first = parts[0]
    if isinstance(first, np.ndarray):
        return np.concatenate(parts)
    if isinstance(first, list):
        return [_joined(items) for items in zip(*parts)]
    if isinstance(first, Column):
        return replace(first, values=np.concatenate([part.values for part in parts]))
    if isinstance(first, Scored | Measures):
        names = [field.name for field in fields(first)]
        joined = {name: _joined([getattr(part, name) for part in parts]) for name in names}
        return replace(first, **joined)
    return first
