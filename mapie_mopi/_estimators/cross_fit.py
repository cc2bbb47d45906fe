"""Let the shape learn from the training rows, through models that each left some of them out."""

import reprlib
from collections.abc import Callable
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.utils.parallel import Parallel, delayed

from .._data.containers import take_rows
from .._data.rows import Rows
from .._predictors.model import Model, take_params
from .._predictors.request import Request
from .._progress import progress_bar
from .._typing import Array
from .._warnings import warn
from .splits import Split, is_list_of_splits

Trainer = Callable[[Any, Any, dict[str, Any]], Any]
# A model, and the rows that it left out.
Fold = tuple[Any, Array]

_MOST_PROBES = 200  # calls of a fold's model, in search of the rows that it cannot predict


def check_cross_fit(cross_fit: Any, prefit: bool, calibrator: Any) -> None:
    if cross_fit is None:
        return
    is_count = isinstance(cross_fit, Integral) and int(cross_fit) > 1
    is_splitter = hasattr(cross_fit, "split") and not isinstance(cross_fit, str)
    if not (is_count or is_splitter or is_list_of_splits(cross_fit)):
        raise ValueError(
            "cross_fit must be None, a number of folds above 1, a splitter or a list of splits, "
            f"such as list(splitter.split(X)), not {reprlib.repr(cross_fit)}."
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
    train: Trainer,
    rows: Rows,
    params: dict[str, Any],
    splits: list[Split],
    n_jobs: int | None,
    verbose: int,
) -> list[Fold]:
    """Train a model for each split. A row that several leave out counts in the first."""
    jobs = (
        delayed(_attempt)(
            train,
            take_rows(rows.X, kept),
            take_rows(rows.y, kept),
            take_params(params, len(rows), kept),
        )
        for kept, _ in splits
    )
    folds = []
    failures = []
    is_new = np.ones(len(rows), dtype=bool)
    with progress_bar(len(splits), "fold", verbose) as bar:
        for model, (_, left_out) in zip(_parallel(n_jobs)(jobs), splits):
            bar.update()
            if isinstance(model, _Failure):
                failures.append(model.cause)
                continue
            folds.append((model, left_out[is_new[left_out]]))
            is_new[left_out] = False
    if failures:
        warn(
            f"The model could not be trained on {len(failures)} of the {len(splits)} folds of "
            f"cross_fit ({failures[0]}), as happens when a fold lacks a rare class. The sets learn "
            "nothing from the rows that those folds left out, and keep their promise."
        )
    return [fold for fold in folds if len(fold[1])]


def with_training(
    request: Request, training: Rows, folds: list[Fold], predict_params: dict[str, Any]
) -> Request:
    """Return the request with the training rows, fold by fold, before the conformalization rows."""
    parts = []
    used = []
    causes = []
    for estimator, left_out in folds:
        fold = _FoldModel(replace(request.model, estimator=estimator), training, predict_params)
        rows, cause = fold.predictable(left_out)
        if cause is not None:
            causes.append(cause)
        if len(rows):
            parts.append(fold.on(rows))
            used.append(rows)
    if causes:
        n_lost = sum(len(left_out) for _, left_out in folds) - sum(map(len, used))
        warn(
            f"The models of the folds of cross_fit could not predict {n_lost} of the training rows "
            f"({_described(causes[0])}), as happens when a fold lacks a rare value. The sets learn "
            "nothing from those rows, and keep their promise."
        )
    if not used:
        return request
    rows_in_all = request.rows.after(training.take(np.concatenate(used)))
    return replace(request, rows=rows_in_all, parts=[*parts, (request.model, request.rows.X)])


class _Failure:
    """Stands for a model that could not be trained. Its error may not survive pickling."""

    def __init__(self, error: Exception) -> None:
        self.cause = _described(error)


class _FoldModel:
    """A fold's model, with the `predict_params` of all the training rows."""

    def __init__(self, model: Model, training: Rows, params: dict[str, Any]) -> None:
        self.model = model
        self.training = training
        self.params = params

    def on(self, rows: Array) -> tuple[Model, Any]:
        model = self.model
        if model.per_row:
            model = replace(
                model, predict_params=take_params(self.params, len(self.training), rows)
            )
        return model, take_rows(self.training.X, rows)

    def predictable(self, rows: Array) -> tuple[Array, Exception | None]:
        """Return the rows that the model can predict, found by halving, and why not all are."""
        usable = [rows[:0]]
        cause = None
        pending = [rows]
        for _ in range(_MOST_PROBES):
            if not pending:
                break
            block = pending.pop(0)
            model, X = self.on(block)
            if (error := model.failure_on(X)) is None:
                usable.append(block)
                continue
            cause = cause or error
            if len(block) > 1:
                pending += np.array_split(block, 2)
        return np.concatenate(usable), cause


def _attempt(train: Trainer, X: Any, y: Any, params: dict[str, Any]) -> Any:
    try:
        return train(X, y, params)
    except Exception as error:
        return _Failure(error)


def _described(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"


def _parallel(n_jobs: int | None) -> Parallel:
    try:
        return Parallel(n_jobs, return_as="generator")
    except ValueError:  # Some of joblib's backends give their results only all at once.
        return Parallel(n_jobs)
