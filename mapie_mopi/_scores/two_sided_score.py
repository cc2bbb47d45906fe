"""The score that asks for intervals with two learned ends."""

from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from .._data.arguments import check_choice
from .._data.arrays import read_numbers
from .._persistence import Persistent
from .._typing import Array


class TwoSidedScore(Persistent, BaseEstimator):
    """Intervals whose two ends are learned, for skewed, bounded, count or mostly-zero targets.

    `conformity_score="two_sided"` stands for its defaults. Give the estimator any `bounds` that y
    has.

    Parameters
    ----------
    tails : {"shortest", "equal"}, default="shortest"
        "shortest" moves the interval to where it is narrowest, and gives it whole ends if y is
        whole. "equal" misses as often above as below: it is wider, but its misses are nearer,
        and each tail has its own promise.
    initial : callable, default=None
        Maps X to ends of shape (m, 2) to refine, such as two quantile regressions fitted on other
        rows. None starts from the model's prediction.
    """

    def __init__(
        self, tails: str = "shortest", initial: Callable[[Any], Any] | None = None
    ) -> None:
        self.tails = tails
        self.initial = initial

    def _check(self) -> None:
        check_choice(self.tails, "tails", ("shortest", "equal"))
        if self.initial is not None and not callable(self.initial):
            raise ValueError(f"initial must be a function of X or None, not {self.initial!r}.")

    def _ends(self, X: Any, y_pred: Array) -> Array:
        if self.initial is None or len(y_pred) == 0:
            return np.column_stack([y_pred, y_pred])
        ends = read_numbers(self.initial(X), "The output of initial")
        if ends.shape != (len(y_pred), 2):
            raise ValueError(
                f"initial gave shape {ends.shape} for {len(y_pred)} rows. It must give a lower and "
                "an upper end for each row."
            )
        return ends
