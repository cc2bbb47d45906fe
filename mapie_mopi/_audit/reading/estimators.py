"""Ask a fitted estimator, ours or MAPIE's, for its sets, levels, classes and promise."""

from dataclasses import replace
from typing import Any

from sklearn.base import BaseEstimator

from ..._data.arrays import read_levels
from ..._data.containers import check_aligned, listing
from ..._estimators.methods import Fitted
from ..._levels.grouping import Grouping
from ..._mapie.opening import Opened
from ..._mapie.stock import comes_from_mapie
from .outcomes import Method, method_of

_PROMISES = {
    "marginal": "Coverage at the level on average over all rows (marginal), not in each group.",
    "group": "Coverage at the level within every group that it was calibrated for.",
    "class": "Coverage at the level within every true class.",
    "long_run": "Misses keep to the level over a long stream, with no promise for one row.",
    "cross": "Approximate coverage over all rows, with no finite-sample guarantee.",
    None: "None: the level was not fixed on held-out rows.",
    "other": "That of the estimator's own method, which it does not state.",
}
# MAPIE's estimators of these names have a counterpart here, which takes a calibrator.
_TAKE_A_CALIBRATOR = (
    "MapieRegressor",
    "MapieClassifier",
    "SplitConformalRegressor",
    "SplitConformalClassifier",
    "ConformalizedQuantileRegressor",
)
_OF_A_POOL = "Classes with too few rows for a quantile of their own, if any, share one promise."
_OF_CLUSTERS = "It is for a row of a new person or site, in the sense of groups=."
_OF_WEIGHTS = "It is for the population that population_weight describes; audit with sample_weight."
_OF_DELTA = "It holds for this very model, with probability {:g} over the calibration rows."


def predicted_method(opened: Opened, X: Any, y: Any, name: str) -> Method:
    """Return what the estimator's sets do on these rows."""
    if y is None:
        raise ValueError("y is None. Pass the true value of each row of X.")
    if check_aligned(X=X, y=y) == 0:
        raise ValueError("y has no rows. Pass held-out rows and the sets predicted for them.")
    points, sets = opened.predict(X)
    levels = read_levels(opened.levels).tolist()
    return method_of(y, sets, f"The prediction of {name}", levels, points)


def described_method(opened: Opened, X: Any, y: Any, name: str) -> Method:
    """Return the same, with the report's lines about the model."""
    method = predicted_method(opened, X, y, name)
    return replace(method, model=_description(opened), setup=_setup(opened))


def _setup(opened: Opened) -> dict[str, Any]:
    """Return what decides which advice is true for this estimator."""
    estimator = opened.estimator
    lineage = [base.__name__ for base in type(opened.final).__mro__]
    setup = {
        "estimator": next((name for name in lineage if name in _TAKE_A_CALIBRATOR), None),
        "is_ours": isinstance(estimator, Fitted),
        "guarantee": estimator.guarantee_,
        "equalize": getattr(getattr(estimator, "calibrator_", None), "equalize", None),
    }
    if isinstance(estimator, Fitted):
        delta = estimator._promise.delta
        setup["delta"] = None if delta is None else float(delta)
        setup["is_in_pipeline"] = bool(opened.steps)
        setup["is_weighted"] = bool(estimator._promise.is_weighted)
        setup["has_clusters"] = bool(estimator._promise.has_clusters)
        if (calibrator := estimator._predictor.calibrator) is not None:
            setup["is_by_class"] = estimator._predictor.calibration.is_by_class
            setup["crosses_groups"] = bool(getattr(calibrator.conditioning, "intersections", False))
    return setup


def _description(opened: Opened) -> dict[str, str]:
    library = "MAPIE's " if comes_from_mapie(opened.final) else ""
    parts = [library + type(opened.final).__name__]
    if (model := getattr(opened.estimator, "estimator_", None)) is not None:
        parts.append(f"around {_settings(model)}")
    calibrator = getattr(opened.estimator, "calibrator_", None)
    if calibrator is not None:
        parts.append(f"with {_settings(calibrator)}")
    lines = {"Model": " ".join(parts), "Promise": _promise(opened.estimator)}
    if calibrator is not None:
        lines["Calibration rows"] = (
            f"{calibrator.n_learning_rows_:,} to learn from, and "
            f"{calibrator.n_holdout_rows_:,} to fix the level"
        )
    return lines


def _promise(estimator: Any) -> str:
    parts = [_PROMISES.get(estimator.guarantee_, _PROMISES["other"])]
    if not isinstance(estimator, Fitted):
        return parts[0]
    promise = estimator._promise
    if promise.rule == "group":
        parts.extend(_whose_groups(estimator._predictor.calibration.grouping))
    if promise.delta:
        parts.append(_OF_DELTA.format(1 - promise.delta))
    if promise.has_clusters and promise.rule not in ("cross", None):
        parts.append(_OF_CLUSTERS)
    if promise.is_weighted:
        parts.append(_OF_WEIGHTS)
    if promise.has_pool:
        parts.append(_OF_A_POOL)
    return " ".join(parts)


def _whose_groups(grouping: Grouping | None) -> list[str]:
    """Name the columns of Z that have the promise, since an audit may look at others."""
    if grouping is None or grouping.names is None:
        return []
    names = grouping.names
    for step in grouping.selection.steps:
        if not isinstance(step, list):
            return [f"Its groups are made from {listing(names)}."]
        names = [names[j] for j in step]
    names = [names[j] for j in grouping.columns]
    if grouping.n_crossed > 1:
        return [f"Its groups are the combinations of {listing(names)}."]
    return [f"Its groups are those of {listing(names)}."]


def _settings(model: Any) -> str:
    """Name a model. Only scikit-learn's own form is known to be short and to hold no rows."""
    return (
        " ".join(repr(model).split()) if isinstance(model, BaseEstimator) else type(model).__name__
    )
