"""Scores that carry a learned shape into MAPIE's own estimators, through its public hooks.

Each turns a base score into one that is even across Z, by a map that is increasing for every x
and fixed before MAPIE sees the rows that it takes its quantile from. So MAPIE's guarantee holds.
"""

import contextlib
import copy
from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator

from .._calibrator import MOPICalibrator, fresh_copy, read_settings
from .._data.arrays import read_levels
from .._data.containers import n_rows
from .._learning.holdout import count_held_out, default_share
from .._persistence import Persistent
from .._quantiles import rows_needed
from .._typing import Array


def reusable(score: Any) -> Any:
    """Return a copy of an estimator's score, which keeps any shape that it has learned."""
    if not isinstance(score, LearnedScore):
        return copy.deepcopy(score)
    duplicate = object.__new__(type(score))
    duplicate.__dict__.update(vars(score), _learned_alone=False)
    return duplicate


class LearnedScore(Persistent, BaseEstimator):
    """The life of a score that learns: fitted once, then never changed under an estimator."""

    calibrator: Any
    confidence_level: Any
    calibrator_: MOPICalibrator
    _in_use = False
    _learned_alone = False
    _is_stale = False

    def set_params(self, **params: Any) -> Self:
        """Set parameters. A fitted score must then be fitted again before an estimator takes it."""
        self._is_stale = self._is_stale or (bool(params) and self._is_fitted())
        return super().set_params(**params)

    def __sklearn_clone__(self) -> Self:
        # Untrained, the clone would learn again without a word, and without Z.
        if not self._is_fitted():
            return super().__sklearn_clone__()
        duplicate = copy.deepcopy(self)
        duplicate._in_use = False
        return duplicate

    def _is_fitted(self) -> bool:
        """Tell whether the user has called `fit`."""
        return hasattr(self, "calibrator_") and not self._learned_alone

    def _new_calibrator(self) -> tuple[MOPICalibrator, Array]:
        if self._in_use:
            raise ValueError(
                f"This {type(self).__name__} is in use by an estimator, whose results a new fit "
                "would change. Make a new score, or sklearn.base.clone this one."
            )
        calibrator = MOPICalibrator() if self.calibrator is None else fresh_copy(self.calibrator)
        settings = read_settings(calibrator)
        levels = read_levels(self.confidence_level)
        if len(levels) > 1:
            raise ValueError(
                "confidence_level must be one number here, since the score has one shape. Give "
                "the level that matters most; MAPIE's estimator may still ask for several."
            )
        if settings.rule.per_group or settings.delta:
            promise = "delta" if settings.delta else "guarantee='group'"
            raise ValueError(
                f"{promise} cannot hold inside MAPIE's estimators, which take one marginal "
                "quantile. Use the split estimators of mapie_mopi with calibrator=."
            )
        # MAPIE fixes the level on its own rows, so all of these may learn.
        return calibrator.set_params(guarantee="cross"), levels

    @contextlib.contextmanager
    def _conformalizing(self, X: Any) -> Iterator[Array | None]:
        """Give the rows to learn from, if the score is unfitted, and note that it is in use."""
        learning = self._rows_to_learn_from(X)
        try:
            yield learning
        except BaseException:
            # Left fitted, the score would let a second attempt conformalize on the same rows.
            if learning is not None:
                self.__dict__.pop("calibrator_", None)
                self.__dict__.pop("_scorer", None)
            raise
        self._learned_alone = learning is not None
        self._in_use = True

    def _rows_to_learn_from(self, X: Any) -> Array | None:
        if self._learned_alone:
            raise ValueError(
                f"This {type(self).__name__} learned its shape while an estimator conformalized, "
                "so it cannot be reused by a second one or updated. Make a new score for each "
                "estimator, or call its fit on separate rows first."
            )
        if self._is_stale:
            raise ValueError(
                f"The parameters of this {type(self).__name__} changed after its fit, so they "
                "would have no effect. Fit it again, or search over calibrator= instead."
            )
        if X is None:
            raise ValueError(f"{type(self).__name__} needs X. Pass X= with the predictions.")
        if hasattr(self, "calibrator_"):
            return None
        calibrator, levels = self._new_calibrator()
        settings = read_settings(calibrator)
        n = n_rows(X, "X")
        least = 4 * rows_needed(levels[0])  # MAPIE may be asked for higher levels too
        n_holdout = count_held_out(settings.holdout_size, default_share(settings, 1), least, n, n)
        return np.random.default_rng(settings.seed).permutation(n)[: max(n - n_holdout, 1)]

    def _check_sound(self, cv: Any) -> None:
        if self._learned_alone and cv != "prefit":
            raise ValueError(
                f"An unfitted {type(self).__name__} works in split estimators only: here it would "
                "learn from rows that also trained the models, which voids the guarantee. Call "
                "its fit(X, y, y_pred, Z=...) on separate rows first."
            )
