"""Let the shape learn from the training rows, through models that each left some of them out."""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.utils.parallel import Parallel, delayed

from .._data.clusters import shuffled
from .._data.conditioning import names_columns
from .._data.containers import join_rows, n_rows, take_rows
from .._predictors.model import Model, take_params
from .._predictors.rows import Rows
from .._progress import progress_bar
from .._typing import Array

# A model, and the rows that it left out.
Fold = tuple[Any, Array]


def check_cross_fit(cross_fit: Any, prefit: bool, calibrator: Any) -> None:
    if cross_fit is None:
        return
    is_count = isinstance(cross_fit, Integral) and int(cross_fit) > 1
    if not is_count and (isinstance(cross_fit, str) or not hasattr(cross_fit, "split")):
        raise ValueError(
            f"cross_fit must be None, a number of folds above 1 or a splitter, not {cross_fit!r}."
        )
    if prefit:
        raise ValueError(
            "cross_fit trains the model again on parts of its rows, which prefit=True rules out. "
            "Set prefit=False, or leave cross_fit out."
        )
    if calibrator is None:
        raise ValueError(
            "cross_fit gives rows to learn from, but calibrator=None learns nothing. Pass "
            "calibrator=MOPICalibrator(), or leave cross_fit out."
        )


def train_folds(
    train: Callable[[Any, Any, dict[str, Any]], Any],
    rows: Rows,
    params: dict[str, Any],
    cross_fit: Any,
    seed: int,
    n_jobs: int | None,
    verbose: int,
) -> list[Fold]:
    """Train a model for each fold. A row that several folds leave out counts in the first."""
    n, splits = n_rows(rows.X, "X"), _splits(rows, cross_fit, seed)
    jobs = (
        delayed(train)(take_rows(rows.X, own), take_rows(rows.y, own), take_params(params, n, own))
        for own, _ in splits
    )
    folds, is_new = [], np.ones(n, dtype=bool)
    with progress_bar(len(splits), "fold", verbose) as bar:
        for model, (_, left_out) in zip(Parallel(n_jobs, return_as="generator")(jobs), splits):
            folds.append((model, left_out[is_new[left_out]]))
            is_new[left_out] = False
            bar.update()
    return [fold for fold in folds if len(fold[1])]


def join(
    training: Rows, folds: list[Fold], predict_params: dict[str, Any], model: Model, rows: Rows
) -> Rows:
    """Return the training rows, fold by fold, and then the conformalization `rows`."""
    n, parts = n_rows(training.X, "X"), []
    for estimator, own in folds:
        params = take_params(predict_params, n, own) if model.per_row else model.predict_params
        parts.append(
            (replace(model, estimator=estimator, predict_params=params), take_rows(training.X, own))
        )
    training = training.take(np.concatenate([own for _, own in folds]))
    Z = rows.Z
    if Z is not None and not names_columns(Z, rows.X):
        Z = join_rows(training.Z, Z, "Z")
    clusters = None
    if training.clusters is not None or rows.clusters is not None:
        first, second = (
            np.arange(n_rows(own.X, "X")) if own.clusters is None else own.clusters
            for own in (training, rows)
        )
        clusters = np.concatenate([first, first.max() + 1 + second])
    X, y = join_rows(training.X, rows.X, "X"), np.concatenate([training.y, rows.y])
    return Rows(X, y, Z, clusters, rows.bounds, [*parts, (model, rows.X)])


def _splits(rows: Rows, cross_fit: Any, seed: int) -> list[tuple[Array, Array]]:
    every = np.arange(n_rows(rows.X, "X"))
    if isinstance(cross_fit, Integral):
        order, edges = shuffled(every, rows.clusters, [seed, 4])
        if len(edges) <= int(cross_fit):
            raise ValueError(
                f"cross_fit={cross_fit} needs as many training rows, or labels of groups=, and "
                f"there are {len(edges) - 1}. Use fewer folds."
            )
        cuts = edges[np.linspace(0, len(edges) - 1, int(cross_fit) + 1).astype(int)]
        left_out = [np.sort(order[start:stop]) for start, stop in pairwise(cuts)]
        return [(np.setdiff1d(every, own), own) for own in left_out]
    clusters = every if rows.clusters is None else rows.clusters
    needs_groups = rows.clusters is not None or "Group" in type(cross_fit).__name__
    splits = list(cross_fit.split(rows.X, rows.y, *[clusters] * needs_groups))
    if any(np.intersect1d(clusters[own], clusters[left_out]).size for own, left_out in splits):
        raise ValueError(
            f"cross_fit={cross_fit!r} puts a row, or a label of groups=, on both sides of a split. "
            "Pass a number of folds, or a splitter such as GroupKFold."
        )
    return splits
