"""Scores that carry a learned shape into MAPIE's own estimators, through its public hooks.

Each turns a base score into one that is even across Z, by a map that is increasing for every x
and fixed before MAPIE sees the rows that it takes its quantile from. So MAPIE's guarantee holds.
"""

import contextlib
from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from mapie.conformity_scores import (
    BaseRegressionScore,
    LACConformityScore,
    ResidualNormalisedScore,
    StdConformityScore,
)
from sklearn.base import BaseEstimator

from .._calibrator import MOPICalibrator, fresh_copy
from .._inputs.arrays import as_array, label_positions, read_labels, read_levels, read_vector
from .._inputs.rows import chunks, count_rows, n_rows, take_rows
from .._inputs.settings import read_seed, read_share
from .._inputs.sources import Source
from .._minimax.guarantee import rows_needed
from .._minimax.solution import SLACK
from .._persistence import Persistent
from .._shapes.base import typical_size
from .._typing import Array
from .classification import (
    LabelScorer,
    infer_classes,
    read_classification_score,
    read_last_label,
    read_probabilities,
    with_probabilities,
)
from .regression import RegressionScorer, read_regression_score


class LearnedScore(Persistent, BaseEstimator):
    """The life of a score that learns: fitted once, then never changed under an estimator."""

    calibrator: Any
    confidence_level: Any
    calibrator_: MOPICalibrator
    _in_use = False
    _learned_alone = False

    def _new_calibrator(self) -> tuple[MOPICalibrator, Array]:
        if self._in_use:
            raise ValueError(
                f"This {type(self).__name__} is in use by an estimator, whose results a new fit "
                "would change. Make a new score, or sklearn.base.clone this one."
            )
        calibrator = MOPICalibrator() if self.calibrator is None else fresh_copy(self.calibrator)
        calibrator._settings()
        levels = read_levels(self.confidence_level)
        if len(levels) > 1:
            raise ValueError(
                "confidence_level must be one number here, since the score has one shape. Give "
                "the level that matters most; MAPIE's estimator may still ask for several."
            )
        if calibrator.guarantee == "group":
            raise ValueError(
                "guarantee='group' cannot hold inside MAPIE's estimators, which take one marginal "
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
        self._learned_alone, self._in_use = learning is not None, True

    def _rows_to_learn_from(self, X: Any) -> Array | None:
        if self._learned_alone:
            raise ValueError(
                f"This {type(self).__name__} learned its shape while an estimator conformalized, "
                "so it cannot be reused by a second one or updated. Make a new score for each "
                "estimator, or call its fit on separate rows first."
            )
        if X is None:
            raise ValueError(f"{type(self).__name__} needs X. Pass X= with the predictions.")
        if hasattr(self, "calibrator_"):
            return None
        calibrator, levels = self._new_calibrator()
        n, size = n_rows(X, "X"), calibrator.holdout_size
        n_holdout = read_share(1 / 3 if size == "auto" else size, n, "holdout_size")
        n_learning = max(n - max(n_holdout, 4 * rows_needed(levels[0])), 1)
        return np.random.default_rng(read_seed(calibrator.random_state)).permutation(n)[:n_learning]

    def _check_sound(self, cv: Any) -> None:
        if self._learned_alone and cv != "prefit":
            raise ValueError(
                f"An unfitted {type(self).__name__} works in split estimators only: here it would "
                "learn from rows that also trained the models, which voids the guarantee. Call "
                "its fit(X, y, y_pred, Z=...) on separate rows first."
            )


class MOPIRegressionScore(LearnedScore, BaseRegressionScore):
    """A conformity score for MAPIE's own regressors, scaled so that coverage is even across Z.

    Call `fit` on rows of their own, then pass the score as `conformity_score=`. Left unfitted,
    it learns with Z = X on part of the conformalization rows, in split estimators only.

    The scale reads X and not the predictions, which differ from fold to fold in MAPIE's
    cross-conformal estimators.

    Parameters
    ----------
    base_score : {"absolute", "gamma"} or BaseRegressionScore, default="absolute"
        The score to rescale.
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

    def __init__(
        self, base_score: Any = "absolute", calibrator: Any = None, confidence_level: float = 0.9
    ) -> None:
        self.base_score = base_score
        self.calibrator = calibrator
        self.confidence_level = confidence_level

    @property
    def sym(self) -> bool:
        fitted = getattr(self, "_scorer", None)
        return (
            fitted.score if fitted else read_regression_score(self.base_score, "base_score")
        ).sym

    def fit(self, X: Any, y: Any, y_pred: Any, Z: Any = None) -> Self:
        """Learn the scale from rows that MAPIE's estimator will not conformalize on.

        Parameters
        ----------
        X : array, data frame or sparse matrix of n rows
        y, y_pred : array-like of shape (n,)
            Targets, and their predictions by a model that was not trained on them.
        Z : array-like or data frame of n rows, or column names of X, default=None
            What coverage should hold across. None means X.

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
        y, y_pred = read_vector(y, "y"), read_vector(y_pred, "y_pred")
        scorer, scores = RegressionScorer.fit(base, X, y, y_pred, None, 0)
        scores = read_vector(scores, "The base score")
        calibrator._fit(Source(X), Z, scorer.tasks(X, y_pred, None, scores), levels, pooled=True)
        self._origin = 0.0 if base.sym else float(np.median(scores))
        self._unit = float(typical_size(scores - self._origin)) or 1.0
        self._scorer, self.calibrator_ = scorer, calibrator
        return self

    def get_signed_conformity_scores(
        self, y: Any, y_pred: Any, X: Any = None, **kwargs: Any
    ) -> Array:
        """Return the rescaled scores, (n,); NaN for rows that were used to learn."""
        # Bootstrap estimators pass NaN for rows that were in every sample.
        y, y_pred = read_vector(y, "y"), as_array(y_pred).astype(float).reshape(-1)
        with self._conformalizing(X) as learning:
            if learning is not None:
                known = learning[~np.isnan(y_pred[learning])]
                self.fit(take_rows(X, known), y[known], y_pred[known])
            base = self._scorer.score.get_signed_conformity_scores(y, y_pred, X=X)
            above, below = self._scales(X)
            scores = (base - self._origin) / np.where(base > self._origin, above, below)
        if learning is not None:
            scores[learning] = np.nan
        return scores

    def get_estimation_distribution(
        self, y_pred: Any, conformity_scores: Any, X: Any = None, **kwargs: Any
    ) -> Array:
        """Return the targets at which the rescaled score takes these values."""
        above, below = (s[:, None] if np.ndim(y_pred) == 2 else s for s in self._scales(X))
        scale = np.where(np.asarray(conformity_scores) > 0, above, below)
        scores = self._origin + conformity_scores * scale * (1 + SLACK)
        return self._scorer.score.get_estimation_distribution(y_pred, scores, X=X)

    def predict_set(self, X: Any, alpha_np: Array, **kwargs: Any) -> Any:
        """Return MAPIE's predictions and bounds."""
        self._check_sound(kwargs["estimator"].cv)
        return super().predict_set(X, alpha_np, **kwargs)

    def _scales(self, X: Any) -> tuple[Array, Array]:
        """Return each row's scale above the origin of the scores, and below it."""
        calibrator, scales = self.calibrator_, []
        calibrator._schema.check(X, type(self).__name__)
        levels = calibrator._levels_for(calibrator.confidence_level_)
        for tail, origin in enumerate([0.0] if self.sym else [self._origin, -self._origin]):
            scale = calibrator._thresholds(Source(X), levels, tail)[:, 0] - origin
            scales.append(np.where(np.isfinite(scale), scale, self._unit).clip(1e-3 * self._unit))
        return scales[0], scales[-1]


# MAPIE accepts binary targets only with a subclass of its LAC score.
class MOPIClassificationScore(LearnedScore, LACConformityScore):
    """A conformity score for MAPIE's own `SplitConformalClassifier`, even across Z.

    Call `fit` on rows of their own, then pass the score as `conformity_score=`. Left unfitted,
    it learns with Z = X on part of the conformalization rows.

    Parameters
    ----------
    base_score : {"lac", "aps", "raps", "top_k"} or BaseClassificationScore, default="lac"
        The score to adjust.
    calibrator : MOPICalibrator, default=None
        How to learn the adjustment. None is `MOPICalibrator()`.
    confidence_level : float, default=0.9
        The level at which coverage is evened out. MAPIE's guarantee holds at any level.

    Attributes
    ----------
    calibrator_ : MOPICalibrator
        The fitted copy of the calibrator.
    """

    def __init__(
        self, base_score: Any = "lac", calibrator: Any = None, confidence_level: float = 0.9
    ) -> None:
        self.base_score = base_score
        self.calibrator = calibrator
        self.confidence_level = confidence_level

    def fit(self, X: Any, y: Any, y_pred: Any, Z: Any = None, *, classes: Any = None) -> Self:
        """Learn the adjustment from rows that MAPIE's estimator will not conformalize on.

        Parameters
        ----------
        X : array, data frame, sparse matrix or list of n rows
        y : array-like of shape (n,)
            True labels.
        y_pred : array-like of shape (n, n_classes)
            Probabilities from a model that was not trained on these rows.
        Z : array-like or data frame of n rows, or column names of X, default=None
            What coverage should hold across. None means X.
        classes : array-like of shape (n_classes,), default=None
            The model's `classes_`. Needed only if y lacks some of them.

        Returns
        -------
        self
        """
        calibrator, levels = self._new_calibrator()
        count_rows(X, y=y, y_pred=y_pred)
        y, probabilities = read_labels(y, "y"), read_probabilities(y_pred, "y_pred")
        if classes is None:
            classes = infer_classes(y, probabilities.shape[1], "Pass classes=model.classes_.")
        classes = read_labels(classes, "classes")
        _check_width(probabilities, classes)
        labels = label_positions(y, classes, "y")
        base = read_classification_score(self.base_score, "base_score")
        scorer = LabelScorer.of(base, classes, read_seed(calibrator.random_state))
        if scorer.kind == "raps":
            scorer = scorer.tuned(probabilities, labels, levels[0])
        task = scorer.task(X, probabilities, labels)
        calibrator._fit(with_probabilities(X, probabilities), Z, [task], levels, pooled=True)
        self._scorer, self.calibrator_ = scorer, calibrator
        return self

    def split_data(
        self, X: Any, y: Any, y_enc: Any, sample_weight: Any = None, groups: Any = None
    ) -> tuple[Any, ...]:
        """Keep every row. Unlike MAPIE's, this also counts the rows of a sparse X."""
        self.n_samples_ = n_rows(X, "X")
        return X, y, y_enc, sample_weight, groups

    def get_conformity_scores(
        self, y: Any, y_pred: Any, y_enc: Any = None, X: Any = None, **kwargs: Any
    ) -> Array:
        """Return the adjusted scores, (n, 1), of the rows that were not used to learn."""
        y, probabilities = read_labels(y, "y"), read_probabilities(y_pred, "y_pred")
        with self._conformalizing(X) as learning:
            if learning is not None:
                own = take_rows(X, learning), y[learning], probabilities[learning]
                self.fit(*own, classes=np.sort(self.classes))
            _check_width(probabilities, self._scorer.classes)
            scores = self._scorer.scores(X, probabilities, np.ravel(y_enc))
            margins = self._margins(X, probabilities, scores[:, None])
        return margins if learning is None else np.delete(margins, learning, axis=0)

    def get_sets(
        self,
        X: Any,
        alpha_np: Array,
        y_pred_proba: Array,
        cv: Any,
        conformity_scores: Array,
        **kwargs: Any,
    ) -> Array:
        """Return the sets, (m, n_classes, L)."""
        if cv != "prefit":
            raise ValueError(
                "MOPIClassificationScore works in SplitConformalClassifier only, since it reads "
                "the probabilities of one fixed model. Use that estimator."
            )
        last_label = read_last_label(kwargs.get("include_last_label", True))
        probabilities = read_probabilities(y_pred_proba, "The model's output")
        margins = self._margins(X, probabilities, self._scorer.values(X, probabilities, last_label))
        quantiles = self.get_conformity_score_quantiles(conformity_scores, alpha_np, cv)
        self.quantiles_ = quantiles
        return margins[:, :, None] <= quantiles + SLACK

    def _margins(self, X: Any, probabilities: Array, values: Array) -> Array:
        calibrator, source = self.calibrator_, with_probabilities(X, probabilities)
        calibrator._schema.check(X, type(self).__name__)
        solution = calibrator._solutions[0]
        margins = solution.shape.encode(values.ravel()).reshape(values.shape).copy()
        if solution.surface is not None:
            for rows in chunks(len(source), source.chunk_rows):
                margins[rows] -= solution.surface.evaluate(source.take(rows))[1]
        return margins


def _check_width(probabilities: Array, classes: Array) -> None:
    if probabilities.shape[1] != len(classes):
        raise ValueError(
            f"The probabilities have {probabilities.shape[1]} columns, but the score has "
            f"{len(classes)} classes. Fit the score with the same model that MAPIE is given."
        )
