"""Let the shape learn from the training rows, through models that each left some of them out."""

import reprlib
from collections.abc import Callable
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
from mapie.conformity_scores import BaseRegressionScore, ResidualNormalisedScore, StdConformityScore
from sklearn.utils.parallel import Parallel, delayed

from .._data.arrays import as_array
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
        model = replace(request.model, estimator=estimator)
        fold = _FoldModel(model, request.score, training, predict_params)
        rows, of_fold = fold.usable(left_out)
        causes += of_fold
        if len(rows):
            parts.append(fold.on(rows))
            used.append(rows)
    if causes:
        n_lost = sum(len(left_out) for _, left_out in folds) - sum(map(len, used))
        warn(
            f"The models of the folds of cross_fit could not predict {n_lost} of the training rows "
            f"({causes[0]}), as happens when a fold lacks a rare value. The sets learn "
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

    def __init__(self, model: Model, score: Any, training: Rows, params: dict[str, Any]) -> None:
        self.model = model
        self.score = score
        self.training = training
        self.params = params

    def on(self, rows: Array) -> tuple[Model, Any]:
        model = self.model
        if model.per_row:
            model = replace(
                model, predict_params=take_params(self.params, len(self.training), rows)
            )
        return model, take_rows(self.training.X, rows)

    def usable(self, rows: Array) -> tuple[Array, list[str]]:
        """Return the rows that can be predicted and scored, and why the others cannot.

        An error does not say which rows caused it, so they are found by halving.
        """
        usable = [rows[:0]]
        causes = []
        pending = [rows]
        for _ in range(_MOST_PROBES):
            if not pending:
                break
            block = pending.pop(0)
            try:
                is_finite = self._is_finite(block)
            except Exception as error:
                causes.append(_described(error))
                if len(block) > 1:
                    pending += np.array_split(block, 2)
                continue
            usable.append(block[is_finite])
            if not is_finite.all():
                causes.append("a prediction, or its score, is not finite")
        return np.concatenate(usable), causes

    def _is_finite(self, rows: Array) -> Array:
        model, X = self.on(rows)
        predict = getattr(model.estimator, "predict_proba", None) or model.estimator.predict
        output = as_array(predict(X, **model.predict_params)).astype(float).reshape(len(rows), -1)
        is_finite = np.isfinite(output).all(axis=1)
        if is_finite.any() and _scores_each_row_alone(self.score):
            kept = np.flatnonzero(is_finite)
            with np.errstate(all="ignore"):
                scores = self.score.get_signed_conformity_scores(
                    self.training.y[rows[kept]], output[kept, 0], X=take_rows(X, kept)
                )
            is_finite[kept] = np.isfinite(np.ravel(scores))
        return is_finite


def _scores_each_row_alone(score: Any) -> bool:
    """Tell whether a score needs only y and its prediction, which it may refuse, as gamma does."""
    needs_a_scale = isinstance(score, ResidualNormalisedScore | StdConformityScore)
    return isinstance(score, BaseRegressionScore) and not needs_a_scale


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
