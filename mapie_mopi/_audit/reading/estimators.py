"""Ask a fitted estimator, ours or MAPIE's, for its sets, levels, classes and promise."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import Pipeline

from ..._calibration.solutions import ClassSolution
from ..._calibrator import calibration_of
from ..._data.arrays import as_array, complement
from ..._data.containers import check_aligned
from ..._estimators.methods import Fitted
from ..._estimators.recalibration import Recalibrating
from .outcomes import Method, read_method

_PROMISES = {
    "marginal": "Coverage at the level on average over all rows (marginal), not in each group.",
    "group": "Coverage at the level within every group that it was calibrated for.",
    "class": "Coverage at the level within every true class.",
    "cross": "Approximate coverage over all rows, with no finite-sample guarantee.",
    None: "None: the level was not fixed on held-out rows.",
    "other": "That of the estimator's own method, which it does not state.",
}
_OF_A_POOL = "Classes with too few rows for a quantile of their own, if any, share one promise."
_OF_CLUSTERS = "It is for a row of a new person or site, in the sense of groups=."
_OF_DELTA = "It holds for this very model, with probability {:g} over the calibration rows."
_MAPIES_SPLIT = {
    "SplitConformalRegressor",
    "SplitConformalClassifier",
    "ConformalizedQuantileRegressor",
}


def predicted_method(
    estimator: Any, X: Any, y: Any, name: str, kwargs: Mapping[str, Any] | None = None
) -> Method:
    """Return what the estimator's sets do on these rows."""
    if y is None:
        raise ValueError("y is None. Pass the true value of each row of X.")
    check_aligned(X=X, y=y)
    final, steps = _unwrapped(estimator, name)
    for step in steps:
        X = step.transform(X)
    kwargs = kwargs or {}
    classes = None
    if hasattr(final, "predict_set"):
        points, sets = final.predict_set(X, **kwargs)
        classes = final.classes_ if hasattr(final, "classes_") else final._mapie_classifier.classes_
    elif hasattr(final, "predict_region") and as_array(y).shape[1:] > (1,):
        points, sets = final.predict_region(X, **kwargs)
    else:
        points, sets = final.predict_interval(X, **kwargs)
        if sets.ndim == 4:  # The bounding boxes of regions, for one output.
            points, sets = final.predict_region(X, **kwargs)
    levels = _levels_and_promise(final, name)[0]
    return read_method(y, sets, f"The prediction of {name}", levels, classes, points)


def described_method(
    estimator: Any, X: Any, y: Any, name: str, kwargs: Mapping[str, Any] | None
) -> Method:
    """Return the same, with the report's lines about the model."""
    method = predicted_method(estimator, X, y, name, kwargs)
    final = _unwrapped(estimator, name)[0]
    library = "MAPIE's " if type(final).__module__.startswith("mapie.") else ""
    parts = [library + type(final).__name__]
    if (model := _model(final)) is not None:
        parts.append(f"around {_settings(model)}")
    calibrator = getattr(final, "calibrator_", None)
    if calibrator is not None:
        parts.append(f"with {_settings(calibrator)}")
    lines = {"Model": " ".join(parts), "Promise": _promise(final, name)}
    if calibrator is not None:
        lines["Calibration rows"] = (
            f"{calibrator.n_learning_rows_:,} to learn from, and "
            f"{calibrator.n_holdout_rows_:,} to fix the level"
        )
    return replace(method, model=lines)


def gives_labels(estimator: Any, name: str) -> bool:
    """Tell whether the estimator's sets hold labels, and refuse one that is not fitted."""
    final = _unwrapped(estimator, name)[0]
    if isinstance(final, Fitted):
        final._fitted("CoverageAudit.from_estimator")
    return hasattr(final, "predict_set")


def _promise(estimator: Any, name: str) -> str:
    guarantee = _levels_and_promise(estimator, name)[1]
    # With groups=, even an estimator that was given no calibrator may hold one.
    calibrator = estimator._predictor.calibrator if isinstance(estimator, Fitted) else None
    if calibrator is None:
        has_groups = isinstance(estimator, Recalibrating) and estimator._given.has_groups
        return " ".join(
            [_PROMISES.get(guarantee, _PROMISES["other"]), *[_OF_CLUSTERS] * has_groups]
        )
    fitted = calibration_of(calibrator)
    solution = fitted.solutions[0]
    is_exact = guarantee in ("marginal", "group")
    if getattr(solution, "partition", None) is not None:
        guarantee = "group"
    elif isinstance(solution, ClassSolution) and not fitted.per_group:
        guarantee = "class"
    parts = [_PROMISES.get(guarantee, _PROMISES["other"])]
    if fitted.delta:
        parts.append(_OF_DELTA.format(1 - fitted.delta))
    if fitted.n_clusters is not None and is_exact:
        parts.append(_OF_CLUSTERS)
    if guarantee == "class" and not fitted.delta and fitted.n_clusters is None:
        parts.append(_OF_A_POOL)
    return " ".join(parts)


def _model(estimator: Any) -> Any:
    if hasattr(estimator, "estimator_"):
        return estimator.estimator_
    wrapped = ("_mapie_regressor", "_mapie_classifier", "_mapie_quantile_regressor")
    inner = next((getattr(estimator, key) for key in wrapped if hasattr(estimator, key)), None)
    return getattr(inner, "estimator", None)


def _unwrapped(estimator: Any, name: str) -> tuple[Any, list[Any]]:
    """Return the conformal estimator in a search or a pipeline, and the steps that lead to it."""
    if isinstance(estimator, Pipeline):
        final, steps = _unwrapped(estimator[-1], name)
        own = [step for _, step in estimator.steps[:-1] if step not in (None, "passthrough")]
        # A step that only resamples the training rows has no part in prediction.
        return final, [step for step in own if hasattr(step, "transform")] + steps
    if hasattr(estimator, "best_estimator_"):
        return _unwrapped(estimator.best_estimator_, name)
    if hasattr(estimator, "predict_set") or hasattr(estimator, "predict_interval"):
        return estimator, []
    if hasattr(estimator, "refit"):
        raise NotFittedError(f"{name} is a search with no best estimator. Fit it, with refit on.")
    raise TypeError(
        f"{name} is {type(estimator).__name__}, which has neither predict_interval nor "
        "predict_set. Pass a fitted conformal estimator, or give its sets to audit_coverage."
    )


def _levels_and_promise(estimator: Any, name: str) -> tuple[Any, str | None]:
    if hasattr(estimator, "guarantee_"):
        return estimator.confidence_level_, estimator.guarantee_
    # MAPIE keeps its levels only as alphas, under one of these names.
    kept = [getattr(estimator, key, None) for key in ("_alphas", "_alpha", "alpha")]
    alphas = next((alpha for alpha in kept if alpha is not None), None)
    if alphas is None:
        raise TypeError(
            f"{name} is {type(estimator).__name__}, which does not say which levels it was built "
            "for. Give its sets and their confidence_level to audit_coverage."
        )
    levels = complement(np.atleast_1d(alphas))
    return levels, "marginal" if type(estimator).__name__ in _MAPIES_SPLIT else "other"


def _settings(model: Any) -> str:
    """Name a model. Only scikit-learn's own form is known to be short and to hold no rows."""
    return (
        " ".join(repr(model).split()) if isinstance(model, BaseEstimator) else type(model).__name__
    )
