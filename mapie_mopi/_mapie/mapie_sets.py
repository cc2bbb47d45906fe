"""Label sets by MAPIE's own code, for `calibrator=None`."""

import copy
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np
from mapie.conformity_scores import LACConformityScore, RAPSConformityScore
from sklearn.preprocessing import LabelEncoder

from .._data.arrays import complement
from .._quantiles import too_few_rows
from .._typing import Array
from .._warnings import warn
from .classification_scores import kind_of

_WAY_OUT = "Pass calibrator=MOPICalibrator(shape_model='constant'), which keeps the promise."
_CHECKED_ROWS = 5000  # more only cost time
_LEAST_BATCH = 100  # the mean of fewer draws is often more than 0.03 from a half


def mapie_takes(score: Any, labels: Array, n_classes: int) -> bool:
    """Tell whether MAPIE's own code can give the sets of this score."""
    counts = np.unique(labels, return_counts=True)[1]
    # Its "raps" sets a tenth of the rows aside, in a split that is stratified by label.
    if kind_of(score) == "raps" and (counts.min() < 2 or np.ceil(0.1 * len(labels)) < len(counts)):
        return False
    return n_classes > 2 or isinstance(score, LACConformityScore) or kind_of(score) == "custom"


def mapie_scores(
    score: Any,
    classes: Array,
    predict: Callable[[Any], Array],
    X: Any,
    probabilities: Array,
    labels: Array,
    random_state: Any,
) -> Array:
    """Call the score's hooks in the order in which MAPIE's split classifier does."""
    score.set_external_attributes(
        classes=classes, label_encoder=LabelEncoder().fit(classes), random_state=random_state
    )
    if isinstance(score, RAPSConformityScore):
        # It splits X only to predict on the parts, and keeps one: give it probabilities instead.
        X = probabilities
        predict = np.asarray
    y = classes[labels]
    if type(score).split_data is not LACConformityScore.split_data:
        X, y, labels, _, _ = score.split_data(X, y, labels, None, None)
        probabilities = predict(X)
    score.set_ref_predictor(
        SimpleNamespace(single_estimator_=SimpleNamespace(predict_proba=predict))
    )
    scores = score.get_conformity_scores(
        y, probabilities, y_enc=labels, X=X, sample_weight=None, groups=None, predict_params={}
    )
    score.set_ref_predictor(None)
    return scores


def mapie_sets(
    score: Any, scores: Array, X: Any, probabilities: Array, levels: Array, last_label: bool | str
) -> Array:
    is_seeded = isinstance(getattr(score, "random_state", None), int | np.integer)
    draws = last_label == "randomized" and kind_of(score) in ("aps", "raps")
    if draws and is_seeded and len(probabilities) < _LEAST_BATCH:
        warn(
            "With calibrator=None, MAPIE makes the same draws for every batch, so 'randomized' "
            f"sets of a few rows at a time can cover well below the level. {_WAY_OUT}"
        )
    # The copy takes the quantiles_ that MAPIE's scores write while predicting.
    return copy.copy(score).predict_set(
        X,
        complement(levels),
        y_pred_proba=probabilities,
        cv="prefit",
        conformity_scores=scores,
        include_last_label=last_label,
        agg_scores="mean",
    )


def warn_of_saturation(
    score: Any, scores: Array, probabilities: Array, labels: Array, levels: Array
) -> None:
    """Warn if MAPIE's sets miss the level on the very rows that fixed it."""
    if kind_of(score) not in ("aps", "raps") or too_few_rows(len(scores), levels.max()):
        return
    rows = np.arange(len(labels))[:: len(labels) // _CHECKED_ROWS + 1]
    sets = mapie_sets(copy.deepcopy(score), scores, None, probabilities[rows], levels, True)
    coverage = sets[np.arange(len(rows)), labels[rows]].mean(axis=0)
    # All but this share of the rows fixed the level, so their coverage has next to no noise.
    free = 1 - min(len(rows), len(scores)) / len(labels)
    short = coverage < levels - 3 * np.sqrt(free * levels * (1 - levels) / len(rows))
    if short.any():
        warn(
            f"With calibrator=None these are MAPIE's sets, which cover {coverage[short][0]:.3f} of "
            f"the conformalization rows at level {levels[short][0]:g}, as happens when "
            f"probabilities are next to 0 and 1. {_WAY_OUT}"
        )
