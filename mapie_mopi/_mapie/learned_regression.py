"""The learned score for MAPIE's own regressors."""

from functools import partial
from typing import Any, Self

import numpy as np
from mapie.conformity_scores import BaseRegressionScore, ResidualNormalisedScore, StdConformityScore

from .._calibrator import calibration_of, fit_calibrator
from .._data.arrays import as_array, read_vector
from .._data.containers import count_rows, take_rows
from .._data.rows import read_rows
from .._data.sources import Source
from .._data.table import Column
from .._quantiles import SLACK
from .._shapes.shape import typical_size
from .._shapes.threshold import TiedThreshold
from .._typing import Array
from .learned_score import LearnedScore
from .regression_scores import RegressionScorer, read_regression_score, rounding_error

_LEAST_SCALE = 1e-3  # in typical scores: it keeps the rescaled ones finite


class MOPIRegressionScore(LearnedScore, BaseRegressionScore):
    """A conformity score for MAPIE's own regressors, scaled so that coverage is even across Z.

    Call `fit` on rows of their own, then pass the score as `conformity_score=`. Left unfitted,
    it learns with Z = X on part of the conformalization rows, in split estimators only.

    The scale reads X and not the predictions, which differ from fold to fold in MAPIE's
    cross-conformal estimators.

    Parameters
    ----------
    base_score : str or score object, default="absolute"
        The score to rescale: "absolute", "gamma" or a `BaseRegressionScore`.
    calibrator : MOPICalibrator, default=None
        How to learn the scale. None is `MOPICalibrator()`.
    confidence_level : float, default=0.9
        The level at which coverage is evened out. MAPIE's guarantee holds at any level.

    Attributes
    ----------
    calibrator_ : MOPICalibrator
        The fitted copy of the calibrator.
    """

    consistency_check = False
    eps = 1e-8
    # Added to every distance from the origin, on the side that its sign gives to a distance of 0.
    _floor = 0.0

    def __init__(
        self, base_score: Any = "absolute", calibrator: Any = None, confidence_level: float = 0.9
    ) -> None:
        self.base_score = base_score
        self.calibrator = calibrator
        self.confidence_level = confidence_level

    @property
    def sym(self) -> bool:
        fitted = getattr(self, "_scorer", None)
        base = fitted.score if fitted else read_regression_score(self.base_score, "base_score")
        return base.sym

    def fit(self, X: Any, y: Any, y_pred: Any, Z: Any = None, groups: Any = None) -> Self:
        """Learn the scale from rows that MAPIE's estimator will not conformalize on.

        Parameters
        ----------
        X : array, data frame or sparse matrix of n rows
        y, y_pred : array-like of shape (n,)
            Targets, and their predictions by a model that was not trained on them.
        Z : array-like or data frame of n rows, or column names of X, default=None
            What coverage should hold across. None means X.
        groups : array-like or data frame of n rows, or column names of X, default=None
            The person or site of each row, if rows repeat. Each stays in one fold.

        Returns
        -------
        self
        """
        calibrator, levels = self._new_calibrator()
        base = read_regression_score(self.base_score, "base_score")
        trains = isinstance(base, ResidualNormalisedScore) and not base.prefit
        if trains or isinstance(base, StdConformityScore | LearnedScore):
            raise ValueError(
                f"base_score cannot be a {type(base).__name__}, which needs more than MAPIE's "
                "hooks pass on. Use 'absolute', or mapie_mopi.SplitConformalRegressor."
            )
        count_rows(X, y=y, y_pred=y_pred)
        rows = read_rows(X, y, Z, groups, read_y=partial(read_vector, name="y"))
        y = rows.y
        y_pred = read_vector(y_pred, "y_pred")
        scorer, scores = RegressionScorer.fit(base, X, y, y_pred, None, 0)
        scores = read_vector(scores, "The base score")
        tasks = scorer.tasks(X, y_pred, None, scores)
        source = Source(X, forbidden=[Column("y", y)])
        fit_calibrator(calibrator, rows, source, tasks, levels, is_pooled=True)
        self._origin = 0.0 if base.sym else float(np.median(scores))
        self._unit = float(typical_size(scores - self._origin)) or 1.0
        # No scale moves a zero. So a row whose threshold is zero would count as far inside it, and
        # many such rows would pull MAPIE's quantile down, to zero if they are most of the rows.
        is_tied = isinstance(calibration_of(calibrator).shape, TiedThreshold)
        side = -1 if np.sign(scores - self._origin).sum() < 0 else 1
        self._floor = side * _LEAST_SCALE * self._unit if is_tied else 0.0
        self._scorer = scorer
        self.calibrator_ = calibrator
        self._is_stale = False
        return self

    def get_signed_conformity_scores(
        self, y: Any, y_pred: Any, X: Any = None, **kwargs: Any
    ) -> Array:
        """Return the rescaled scores, (n,); NaN for rows that were used to learn."""
        # Bootstrap estimators pass NaN for rows that were in every sample.
        y = read_vector(y, "y")
        y_pred = as_array(y_pred).astype(float).reshape(-1)
        with self._conformalizing(X) as learning:
            if learning is not None:
                known = learning[~np.isnan(y_pred[learning])]
                self.fit(take_rows(X, known), y[known], y_pred[known])
            base = self._scorer.score.get_signed_conformity_scores(y, y_pred, X=X)
            above, below = self._scales(X)
            distance = base - self._origin
            distance += np.where(distance == 0, self._floor, np.sign(distance) * abs(self._floor))
            scores = distance / np.where(distance > 0, above, below)
        if learning is not None:
            scores[learning] = np.nan
        return scores

    def get_estimation_distribution(
        self, y_pred: Any, conformity_scores: Any, X: Any = None, **kwargs: Any
    ) -> Array:
        """Return the targets at which the rescaled score takes these values."""
        above, below = (s[:, None] if np.ndim(y_pred) == 2 else s for s in self._scales(X))
        scale = np.where(np.asarray(conformity_scores) > 0, above, below)
        distance = conformity_scores * scale * (1 + SLACK)
        floor = abs(self._floor)
        is_zero = np.abs(distance) <= floor * (1 + 2 * SLACK)
        scores = self._origin + np.where(is_zero, 0, distance - np.sign(distance) * floor)
        return self._scorer.score.get_estimation_distribution(y_pred, scores, X=X)

    def predict_set(self, X: Any, alpha_np: Array, **kwargs: Any) -> Any:
        """Return MAPIE's predictions and bounds."""
        self._check_sound(kwargs["estimator"].cv)
        # MAPIE allows infinite bounds for asymmetric scores only, as its default for series is.
        n = np.count_nonzero(~np.isnan(kwargs["conformity_scores"]))
        may_be_infinite = self.sym and kwargs.get("allow_infinite_bounds", False)
        infinite = may_be_infinite & (np.ceil((1 - alpha_np) * (n + 1)) > n)
        y_pred, low, up = super().predict_set(X, np.where(infinite, 0.5, alpha_np), **kwargs)
        if self._floor:
            # The ties have scores on one side, where the other tail could cut them off.
            tie = self.get_estimation_distribution(y_pred[:, None], np.zeros_like(low), X=X)
            low = np.minimum(low, tie)
            up = np.maximum(up, tie)
        low = low - rounding_error(y_pred[:, None], low)
        up = up + rounding_error(y_pred[:, None], up)
        return y_pred, np.where(infinite, -np.inf, low), np.where(infinite, np.inf, up)

    def _scales(self, X: Any) -> tuple[Array, Array]:
        """Return each row's scale above the origin of the scores, and below it."""
        calibration = calibration_of(self.calibrator_)
        scales = []
        X = calibration.schema.arrange(X)
        calibration.schema.check(X, type(self).__name__)
        levels = calibration.tail_levels(calibration.levels)
        for tail, origin in enumerate([0.0] if self.sym else [self._origin, -self._origin]):
            scale = calibration.thresholds(Source(X), levels, tail)[:, 0] - origin
            scale = np.where(np.isfinite(scale), scale, self._unit) + abs(self._floor)
            scales.append(scale.clip(_LEAST_SCALE * self._unit))
        return scales[0], scales[-1]
