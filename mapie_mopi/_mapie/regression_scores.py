"""MAPIE's regression scores, as signed values that can be turned back into bounds."""

import copy
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from mapie.conformity_scores import (
    AbsoluteConformityScore,
    BaseRegressionScore,
    GammaConformityScore,
    QuantileRegressionScore,
    ResidualNormalisedScore,
    StdConformityScore,
)
from scipy import sparse
from sklearn.base import clone
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import train_test_split

from .._calibrator import refuse_calibrator
from .._data.arguments import check_choice, read_seed
from .._data.arrays import as_array
from .._data.clusters import draw_rows
from .._data.containers import take_rows
from .._data.sources import Selection, Source
from .._data.table import Column
from .._features.copies import is_copy
from .._features.encoder import Encoder, stack_numbers
from .._features.watch import Watch
from .._persistence import record
from .._quantiles import SLACK
from .._shapes.threshold import ThresholdTask
from .._typing import Array
from .._warnings import warn
from .learned_score import reusable

_ROUNDINGS = 8  # more than a score and its inverse take, between them
_NAMED = {
    "absolute": AbsoluteConformityScore,
    "gamma": GammaConformityScore,
    "residual_normalized": ResidualNormalisedScore,
    "std_normalized": StdConformityScore,
}


def read_regression_score(score: Any, name: str, others: tuple[str, ...] = ()) -> Any:
    """Return a private copy of the score, since MAPIE's scores keep state."""
    if isinstance(score, QuantileRegressionScore):
        raise ValueError(
            f"{name} is a quantile score, which needs MAPIE's own quantile regressors. "
            "Use 'absolute', or AbsoluteConformityScore(sym=False) for two separate tails."
        )
    if isinstance(score, BaseRegressionScore):
        return copy.deepcopy(score)
    refuse_calibrator(score, name)
    check_choice(score, name, (*_NAMED, *others), " or a score object for regression")
    return _NAMED[score]()


@record("regression_scorer")
class RegressionScorer:
    """A score, and what its default residual model needs in order to read any X.

    That is a `fill` for the missing values of a numeric table, or else an `encoder`.
    """

    score: Any
    encoder: Encoder | None = None
    fill: Array | None = None
    watch: Watch | None = None

    @classmethod
    def fit(
        cls,
        score: Any,
        X: Any,
        y: Array,
        y_pred: Array,
        y_std: Array | None,
        seed: int,
        clusters: Array | None = None,
    ) -> tuple["RegressionScorer", Array]:
        """Return the scorer and the rows' scores: NaN for rows that the score trained on."""
        scorer = cls(score)
        aside = np.zeros(0, dtype=int)
        if isinstance(score, ResidualNormalisedScore) and not score.prefit:
            aside = _residual_rows(score, len(y), seed, clusters)
            scorer = cls._for_residuals(score, take_rows(X, aside), y[aside])
        # MAPIE's own check has an absolute tolerance, which large or float32 targets fail.
        checked = score.consistency_check
        score.consistency_check = False
        extra = {"X": scorer._read(X)} | ({} if y_std is None else {"y_std": y_std})
        if clusters is not None and len(aside):
            scores = _normalised_by(score, aside, extra["X"], y - y_pred)
        else:
            scores = np.asarray(score.get_conformity_scores(y, y_pred, **extra), dtype=float)
        _check_scores(score, scores, len(y))
        if checked and not isinstance(score, ResidualNormalisedScore):
            signed = score.get_signed_conformity_scores(y, y_pred, **extra)
            _check_inverse(score, score.get_estimation_distribution(y_pred, signed, **extra), y)
        return scorer, scores.reshape(-1)

    @classmethod
    def _for_residuals(cls, score: Any, X: Any, y: Array) -> "RegressionScorer":
        """Return the scorer whose default residual model can train on these rows."""
        if score.residual_estimator is not None:
            return cls(score)
        source = Source(X, forbidden=[Column("y", y)])
        whole = Selection([])
        is_plain = _is_numeric(X) and not any(
            is_copy(column, source) for column in source.columns(whole)
        )
        if is_plain and sparse.issparse(X):
            return cls(score)
        watch = Watch.fit(Encoder.fit(source, whole), source)
        if is_plain:
            return cls(score, fill=_numbers(source).mean(axis=0), watch=watch)
        return cls(score, encoder=watch.encoder, watch=watch)

    def scores(self, X: Any, y: Array, y_pred: Array, y_std: Array | None) -> Array:
        """Return the scores of other rows, by the score as it was fitted."""
        score = self.score
        X = self._read(X)
        if isinstance(score, ResidualNormalisedScore) and not score.prefit:
            return _normalised(score, X, y - y_pred)
        extra = {} if y_std is None else {"y_std": y_std}
        scores = np.asarray(reusable(score).get_conformity_scores(y, y_pred, X=X, **extra), float)
        _check_scores(score, scores, len(y))
        if np.isnan(scores).any():
            raise ValueError(
                f"{type(score).__name__} sets some rows aside whenever it is called, so it cannot "
                "score new ones as it was fitted. Fit the estimator again, on rows in memory."
            )
        return scores.reshape(-1)

    def warn_of_changes(self, X: Any) -> None:
        """Name the changed columns that the default residual model leans on."""

        def log_sizes(source: Source) -> Array:
            return self.score.residual_estimator_.predict(self._features(source))[:, None]

        if self.watch and (complaint := self.watch.complaint(Source(X), log_sizes)):
            warn(complaint)

    def bounds(self, X: Any, y_pred: Array, y_std: Array | None, scores: Array) -> Array:
        """Return the targets (m, L) at which the signed score takes these values."""
        if y_std is not None:
            scores = scores * np.maximum(self.score.eps, y_std)[:, None] ** self.score.pow
        finite = np.isfinite(scores)
        values = self.score.get_estimation_distribution(
            y_pred[:, None], np.where(finite, scores, 0), X=self._read(X)
        )
        return np.where(finite, values, scores)

    def rounds(self, X: Any, y: Array, y_pred: Array, y_std: Array | None, scores: Array) -> Array:
        """Tell which rows' scores do not give back their targets to the last digit.

        Rounding can push a target out of its interval only if such a score ties with another.
        """
        bounds = self.bounds(X, y_pred, y_std, np.outer(scores, [1, -1]))
        return ~(bounds == y[:, None]).any(axis=1)

    def tasks(
        self, X: Any, y_pred: Array, y_std: Array | None, scores: Array, limits: Array | None = None
    ) -> list[ThresholdTask]:
        """Return one task for a symmetric score; otherwise the upper tail, then the lower.

        Sizes count only what lies within each row's `limits` (n, 2, 1).
        """

        def task(sign: int) -> ThresholdTask:
            def sizes_of(rows: Array) -> Callable[[Array], Array]:
                inputs = take_rows(X, rows), y_pred[rows], take_rows(y_std, rows)
                middle = self.bounds(*inputs, np.full((len(rows), 1), np.median(scores[rows])))

                def size(thresholds: Array) -> Array:
                    bound = self.bounds(*inputs, sign * thresholds[:, None])
                    other = self.bounds(*inputs, -thresholds[:, None]) if self.score.sym else middle
                    if limits is not None:
                        low, high = limits[rows].swapaxes(0, 1)
                        bound = bound.clip(low, high)
                        other = other.clip(low, high)
                    return np.abs(bound - other)[:, 0]

                return size

            return ThresholdTask(
                sign * scores, "magnitude" if self.score.sym else "signed", sizes_of
            )

        return [task(1)] if self.score.sym else [task(1), task(-1)]

    def _read(self, X: Any) -> Any:
        return X if self.fill is None and self.encoder is None else self._features(Source(X))

    def _features(self, source: Source) -> Any:
        if self.fill is not None:
            numbers = _numbers(source)
            return np.where(np.isfinite(numbers), numbers, self.fill)
        if self.encoder is None:
            return source.data
        matrix = self.encoder.transform(source).matrix
        return np.column_stack([np.ones(len(matrix)), matrix])


def tied_rows(scores: Array) -> Array:
    order = np.argsort(scores)
    tied = np.diff(scores[order]) <= SLACK * np.abs(scores[order[1:]])
    return np.union1d(order[1:][tied], order[:-1][tied])


def rounding_error(y_pred: Array, bounds: Array) -> Array:
    """Return how far rounding may have moved a bound from a target that ties with it."""
    magnitudes = np.abs(y_pred) + np.where(np.isfinite(bounds), np.abs(bounds), 0)
    return _ROUNDINGS * sys.float_info.epsilon * magnitudes


def _residual_rows(score: Any, n: int, seed: int, clusters: Array | None) -> Array:
    """Return the rows on which "residual_normalized" trains its model."""
    if n < 2:
        raise ValueError(
            "X has 1 row, but 'residual_normalized' needs at least 2 rows, since it trains a "
            "model on some of them. Add rows, or use 'absolute'."
        )
    if score.random_state is None:
        score.random_state = seed
    state = copy.deepcopy(score.random_state)
    if clusters is None:  # This is the split that the score is about to make.
        return train_test_split(np.arange(n), test_size=score.split_size, random_state=state)[1]
    return draw_rows(n, clusters, score.split_size or 0.25, "split_size", [read_seed(state), 3])[0]


def _normalised_by(score: Any, rows: Array, X: Any, residuals: Array) -> Array:
    """Train the score's model on these rows, not those it would draw, and score the others."""
    model = LinearRegression() if score.residual_estimator is None else score.residual_estimator
    logs = np.log(np.abs(residuals[rows]).clip(min=score.eps))
    score.residual_estimator_ = clone(model).fit(take_rows(X, rows), logs)
    scores = _normalised(score, X, residuals)
    scores[rows] = np.nan
    return scores


def _normalised(score: Any, X: Any, residuals: Array) -> Array:
    scores = residuals / np.exp(score.residual_estimator_.predict(X)).clip(min=score.eps)
    return np.abs(scores) if score.sym else scores


def _check_scores(score: Any, scores: Array, n: int) -> None:
    if scores.size != n or np.isinf(scores).any() or np.isnan(scores).all():
        raise ValueError(
            f"{type(score).__name__} must give one finite score per row (or NaN to set a row "
            f"aside), but gave shape {scores.shape} with {np.isfinite(scores).sum()} finite "
            f"values for {n} rows. Check the score against the predictions."
        )


def _numbers(source: Source) -> Array:
    columns = source.columns(Selection([]))
    return np.ascontiguousarray(stack_numbers(columns, range(len(columns)), len(source)))


def _is_numeric(X: Any) -> bool:
    try:
        array = X.tocsr().data[:, None] if sparse.issparse(X) else as_array(X)
        return array.ndim == 2 and bool(np.isfinite(array.astype(float)).all())
    except (TypeError, ValueError):
        return False


def _check_inverse(score: Any, recovered: Array, y: Array) -> None:
    tolerance = max(score.eps, 1e-6 * np.abs(y).max())
    if np.shape(recovered) == y.shape and (np.abs(recovered - y) > tolerance).any():
        raise ValueError(
            f"The two methods of {type(score).__name__} are not consistent: "
            "get_estimation_distribution(y_pred, get_signed_conformity_scores(y, y_pred)) must "
            "give back y. Make one the inverse of the other."
        )
