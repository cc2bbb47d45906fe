"""The learned score for MAPIE's own split classifier."""

from functools import partial
from typing import Any, Self

import numpy as np
from mapie.conformity_scores import LACConformityScore

from .._calibrator import calibration_of, fit_calibrator
from .._data.arguments import read_seed
from .._data.arrays import infer_classes, label_positions, read_labels
from .._data.containers import count_rows, n_rows, take_rows
from .._data.rows import read_rows
from .._quantiles import SLACK
from .._typing import Array
from .classes_in_z import with_true_class_first
from .classification_scores import (
    LabelScorer,
    read_classification_score,
    read_last_label,
    read_probabilities,
    with_probabilities,
)
from .learned_score import LearnedScore


# MAPIE accepts binary targets only with a subclass of its LAC score.
class MOPIClassificationScore(LearnedScore, LACConformityScore):
    """A conformity score for MAPIE's own `SplitConformalClassifier`, even across Z.

    Call `fit` on rows of their own, then pass the score as `conformity_score=`. Left unfitted,
    it learns with Z = X on part of the conformalization rows.

    Parameters
    ----------
    base_score : str or score object, default="lac"
        The score to adjust: "lac", "aps", "raps", "top_k", "ordinal" or a
        `BaseClassificationScore`.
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

    def fit(
        self, X: Any, y: Any, y_pred: Any, Z: Any = None, *, classes: Any = None, groups: Any = None
    ) -> Self:
        """Learn the adjustment from rows that MAPIE's estimator will not conformalize on.

        Parameters
        ----------
        X : array, data frame, sparse matrix or list of n rows
        y : array-like of shape (n,)
            True labels.
        y_pred : array-like of shape (n, n_classes)
            Probabilities from a model that was not trained on these rows.
        Z : array-like or data frame of n rows, or column names of X, default=None
            What coverage should hold across, or "true_class" or "predicted_class". None means X.
        classes : array-like of shape (n_classes,), default=None
            The model's `classes_`. Needed only if y lacks some of them.
        groups : array-like or data frame of n rows, or column names of X, default=None
            The person or site of each row, if rows repeat. Each stays in one fold.

        Returns
        -------
        self
        """
        calibrator, levels = self._new_calibrator()
        count_rows(X, y=y, y_pred=y_pred)
        rows = read_rows(X, y, Z, groups, read_y=partial(read_labels, name="y"), has_classes=True)
        y = rows.y
        probabilities = read_probabilities(y_pred, "y_pred", True)
        if classes is None:
            classes = infer_classes(y, probabilities.shape[1], "Pass classes=model.classes_.")
        classes = read_labels(classes, "classes")
        _check_width(probabilities, classes)
        labels = label_positions(y, classes, "y")
        base = read_classification_score(self.base_score, "base_score")
        seed = read_seed(calibrator.random_state)
        scorer = LabelScorer.of(base, classes, seed, rows.label_order)
        if scorer.kind == "raps":
            scorer = scorer.tuned(probabilities, labels, levels[0])
        rows = rows.with_predicted(classes[probabilities.argmax(axis=1)])
        rows, by_class = with_true_class_first(rows, calibrator.conditioning)
        task = scorer.task(X, probabilities, labels, by_class)
        source = with_probabilities(X, probabilities, labels)
        fit_calibrator(calibrator, rows, source, [task], levels, is_pooled=True)
        self._scorer = scorer
        self.calibrator_ = calibrator
        self._is_stale = False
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
        y = read_labels(y, "y")
        probabilities = read_probabilities(y_pred, "y_pred")
        with self._conformalizing(X) as learning:
            if learning is not None:
                classes = np.sort(self.classes)
                self.fit(
                    take_rows(X, learning), y[learning], probabilities[learning], classes=classes
                )
            _check_width(probabilities, self._scorer.classes)
            every = self._margins(X, probabilities, "randomized")
            margins = np.take_along_axis(every, np.reshape(y_enc, (-1, 1)), axis=1)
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
        margins = self._margins(X, probabilities, last_label)
        quantiles = self.get_conformity_score_quantiles(conformity_scores, alpha_np, cv)
        self.quantiles_ = quantiles
        return self._scorer.without_holes(margins[:, :, None] <= quantiles + SLACK)

    def _margins(self, X: Any, probabilities: Array, last_label: bool | str) -> Array:
        calibration = calibration_of(self.calibrator_)
        X = calibration.schema.arrange(X)
        calibration.schema.check(X, type(self).__name__)
        values = self._scorer.values(X, probabilities, last_label)
        return calibration.margins(with_probabilities(X, probabilities), values)


def _check_width(probabilities: Array, classes: Array) -> None:
    if probabilities.shape[1] != len(classes):
        raise ValueError(
            f"The probabilities have {probabilities.shape[1]} columns, but the score has "
            f"{len(classes)} classes. Fit the score with the same model that MAPIE is given."
        )
