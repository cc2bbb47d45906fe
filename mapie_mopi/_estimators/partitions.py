"""Calibrate on Dask collections. Of X, only a sample to learn from ever leaves the workers."""

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._calibrator import read_settings
from .._data.clusters import cluster_column
from .._data.codes import group_codes
from .._data.conditioning import Names, listed_names
from .._data.containers import check_aligned, is_dask, take_rows
from .._data.dask_inputs import (
    n_partitions,
    partitions_of,
    stand_in,
    warn_of_shuffled_arrays,
    with_plain_text,
)
from .._data.dask_warnings import Relay, persisted
from .._data.joining import join_partitions
from .._data.rows import Given, Rows
from .._data.table import Column
from .._learning.holdout import sample_size
from .._mapie.learned_score import LearnedScore
from .._predictors.model import is_per_row, read_params, undivided
from .._predictors.predictor import Predictor
from .._predictors.request import working_copy
from .._typing import Array
from .._warnings import each_once
from .gathering import Batch, joined
from .lazy_frames import in_graph
from .learning_sample import Choice, Surveyed, draw_sample, lots_of
from .remote_rows import gathered


class Partitions:
    """The inputs of a call. Those with a value for each row are in the same partitions."""

    def __init__(self, X: Any, y: Any, Z: Any, groups: Any, population_weight: Any) -> None:
        if y is None:
            raise ValueError("This call requires y to be passed, but the target y is None.")
        given = Given.of(X, Z, groups)
        self.given = replace(given, z=_as_names(given.z, X), groups=_as_names(given.groups, X))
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
        self.is_weighted = has_rows or callable(population_weight)
        warn_of_shuffled_arrays(inputs)

    @each_once()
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
        import dask

        settings = read_settings(working_copy(calibrator))
        if isinstance(score, LearnedScore) and not score._is_fitted():
            settings = read_settings(score._new_calibrator()[0])
        surveys = self._surveyed(settings.seed)
        sizes, digests = zip(*dask.compute(*[(found.n, found.digest) for found in surveys]))
        if (n := sum(sizes)) == 0:
            raise ValueError("X has 0 rows, so there is nothing to calibrate on. Pass some rows.")
        refuse_per_row(predict_params, n)

        def size_of(n_clusters: int) -> tuple[int, int]:
            return sample_size(n, n_clusters, settings, self.widths, levels)

        lots = [found.lots for found in surveys] if self.given.has_groups else None
        learning = draw_sample(sizes, digests, lots, settings.seed, size_of)
        samples = [part for part in dask.compute(*self._run(_taken, learning)) if part is not None]
        X, y, Z, weights, labels, _ = zip(*samples)
        Z = join_partitions(Z) if self.given.z is None else self.given.z
        clusters = None if learning[0].highest_lot is None else group_codes(joined(labels))[0]
        weight = join_partitions(weights) if self.weight is None else self.weight
        try:
            rows = read(join_partitions(X), join_partitions(y), Z, clusters, weight)
        except (TypeError, ValueError) as error:
            error.add_note(
                "This is in the sample drawn to learn from, in which any position counts."
            )
            raise
        # In a sample, every cluster may happen to have a single row.
        predictor = learn(replace(rows, clusters=clusters, is_sample=True))
        held_out = [replace(choice, is_held_out=True) for choice in learning]
        return self.renewed(predictor, held_out if predictor.has_learned else None)

    @each_once()
    def renewed(self, predictor: Predictor, chosen: list[Choice] | None = None) -> Predictor:
        """Fix the level on all the rows, or on the chosen ones."""
        if self.is_weighted and predictor.calibrator is None:
            raise ValueError(
                "With calibrator=None, MAPIE's own score cannot take population_weight from a Dask "
                "collection. Fit with calibrator=MOPICalibrator(shape_model='constant')."
            )
        scoring = predictor.for_scoring()
        batches = self._run(_scored, chosen, in_graph((scoring,)))
        return predictor.renewed(*gathered(batches, scoring, self.given.has_groups))

    def _surveyed(self, seed: int) -> list[Any]:
        import dask

        name = self.given.groups
        survey = dask.delayed(Relay(_survey), traverse=False)
        return persisted(
            [
                survey(None if name is None else X, y, groups, name, seed)
                for X, y, _, groups, _ in self.parts
            ]
        )

    def _run(self, task: Callable, chosen: list[Choice] | None, *shared: Any) -> list[Any]:
        """Run a task on the rows of each partition. Its delayed result is None if it has none."""
        import dask

        jobs = []
        for k, part in enumerate(self.parts):
            # Wrapped, so that Dask does not search names and masks for tasks.
            job = _PartitionJob(
                task, k, self.given, self.weight, None if chosen is None else chosen[k]
            )
            jobs.append(dask.delayed(Relay(job), traverse=False)(*part, *shared))
        return persisted(jobs)


class _PartitionJob:
    """A task on the rows of one partition."""

    def __init__(
        self, task: Callable, number: int, given: Given, weight: Any, choice: Choice | None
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
            rows = self.choice.rows(len(y), labels)
        X, y, Z, weights = (_plain_rows(data, rows) for data in (X, y, Z, weights))
        if not len(X):
            return None
        Z = Z if self.given.z is None else self.given.z
        weights = self.weight if weights is None else weights
        labels = None if labels is None else labels.take(rows)
        return self.task(X, y, Z, weights, labels, self.number, *shared)


def refuse_per_row(predict_params: Any, n: int = -1) -> None:
    """Refuse parameters that are lazy, or have a value for each of `n` rows."""
    for key, value in read_params(predict_params, "predict_params").items():
        if is_dask(value) or is_per_row(value, n):
            raise undivided(key)


def _as_names(names: Any, X: Any) -> Names | None:
    return None if names is None else Names(listed_names(names, stand_in(X)))


def _plain_rows(data: Any, rows: Array | slice) -> Any:
    if isinstance(data, Mapping):
        return {key: _plain_rows(column, rows) for key, column in data.items()}
    return with_plain_text(take_rows(data, rows))


def _taken(*inputs: Any) -> tuple[Any, ...]:
    return inputs


def _scored(
    X: Any, y: Any, Z: Any, weight: Any, labels: Column | None, number: int, held: Any
) -> Batch:
    predictor = held.value[0]
    scored = predictor.score_rows(predictor.read_rows(X, y, Z).weighted(weight))
    return Batch.of(scored, labels, number)


def _survey(X: Any, y: Any, groups: Any, name: Any, seed: int) -> Surveyed:
    check_aligned(y=y, X=X, groups=groups)
    labels = _labels(X, y, groups, name)
    return Surveyed(len(y), _digest(y, labels), None if labels is None else lots_of(labels, seed))


def _labels(X: Any, y: Any, groups: Any, name: Any) -> Column | None:
    if name is not None:
        return cluster_column(name, X=X)
    return None if groups is None else cluster_column(groups, y=y)


def _digest(y: Any, labels: Column | None) -> str:
    digest = hashlib.blake2s()
    for table in (pd.DataFrame(y), pd.Series([] if labels is None else labels.values)):
        digest.update(pd.util.hash_pandas_object(table).to_numpy().tobytes())
    return digest.hexdigest()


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
