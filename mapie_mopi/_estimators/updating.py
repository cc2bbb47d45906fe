"""`update`, which all the estimators share."""

import threading
from dataclasses import replace
from typing import Any, Self

import numpy as np

from .._calibration.fitted import Promise
from .._calibration.following import followed
from .._calibrator import holding
from .._data.containers import check_aligned, is_dask
from .._predictors.request import refuse_z
from .._sets.kinds import LABEL_SETS, kind_of
from .._warnings import warn
from .recalibration import Recalibrating

# Two updates at once would each start from the old state, and one batch would be lost.
_LOCK = threading.RLock()


class Updating(Recalibrating):
    def update(
        self, X: Any, y: Any, Z: Any = None, *, predict_params: dict[str, Any] | None = None
    ) -> Self:
        """Move the sets a step towards the level, by how they cover a batch of outcomes.

        Over a long stream the share of misses then keeps to the level, however the outcomes drift.
        That replaces the promise for a single new row: `guarantee_` becomes "long_run", until the
        next `recalibrate`. No row is kept. If this fails, the estimator stays as it was.

        Parameters
        ----------
        X : whatever the model takes, with n rows
            Any number of rows, whenever their outcomes have come in. Pass each row once.
        y : array-like of shape (n,), or (n, d) for a vector score
        Z : array-like or data frame of n rows, or column names of X, default=None
            Labels of groups. If a group is clearly covered too little or too much, and X hints at
            it, the sets of such rows move a step further.
        predict_params : dict, default=None
            Passed to the model for this call, such as an offset for each row.

        Returns
        -------
        self
        """
        with _LOCK:
            stored = self._fitted("update")
            if self._is_plain:
                refuse_z(Z)
            if is_dask(X):
                raise TypeError(
                    "X is a lazy collection, but update takes a batch in memory. Call .compute() "
                    "on it, or pass it to recalibrate."
                )
            if check_aligned(X=X, y=y) == 0:
                return self
            predictor = self._ready("update", X, predict_params).for_stream()
            if Z is not None and predictor.calibrator.equalize == "size":
                warn(
                    "update would move the sets towards equal coverage across Z, and so undo "
                    "equalize='size'. It moves the level alone. Leave Z out."
                )
                Z = None
            rows = replace(predictor.read_rows(X, y, Z), is_stream=True)
            scored = predictor.score_rows(rows)
            missed = ~self._covered(X, y, predict_params)
            _warn_of_lost_promise(self._promise)
            # The state keeps its levels in the order in which they were learned.
            fitted = predictor.calibration
            served = fitted.tail_levels(predictor.levels)
            order = np.abs(np.subtract.outer(fitted.fixed[0].fitted, served)).argmin(axis=1)
            fitted = followed(fitted, scored.measures, missed[:, order], predictor.has_classes)
            predictor = predictor.with_calibrator(holding(predictor.calibrator, fitted))
            predictor = predictor.reaching(scored.roundings)
            # One assignment changes all that predictions read, so other threads see no mixture.
            self._predictor = predictor.with_model(stored.model)
        return self

    def _covered(self, X: Any, y: Any, predict_params: Any) -> Any:
        """Tell which outcomes the sets hold, as they are served by default now."""
        kind = kind_of(self)
        options = {"predict_params": predict_params}
        if kind is not LABEL_SETS:
            options["allow_infinite_bounds"] = True
        return kind.contains(kind.predict(self, X, options)[1], y)


def _warn_of_lost_promise(promise: Promise) -> None:
    if promise.rule in ("group", "class"):
        lost = f"the promise for each {promise.rule}"
    elif promise.delta is not None:
        lost = "the promise of delta"
    elif promise.is_weighted:
        lost = "the promise for the weighted population"
    else:
        return
    warn(
        f"update keeps the level over all the rows of the stream, and gives up {lost}. To keep "
        "that, call recalibrate on recent rows instead."
    )
