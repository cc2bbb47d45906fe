"""What each step towards even coverage costs in size, measured on held-out rows."""

import warnings
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
from sklearn import config_context
from sklearn.base import clone, is_classifier
from sklearn.model_selection import GroupKFold, KFold, StratifiedKFold, check_cv
from sklearn.pipeline import Pipeline
from sklearn.utils.parallel import Parallel, delayed

from .._audit.options import read_review_above
from .._audit.reading.estimators import predicted_method
from .._audit.reading.outcomes import Method, Outcome, refuse_review_above, with_review
from .._audit.reading.remembered import (
    remembered_clusters,
    warn_of_unknown_clusters,
    was_given_groups,
)
from .._audit.reading.row_arguments import RowArguments, read_row_arguments
from .._calibrator import MOPICalibrator, fresh_copy
from .._data.arguments import check_number, read_seed
from .._data.conditioning import PREDICTED_CLASS, TRUE_CLASS, listed_names, names_columns
from .._data.containers import take_rows
from .._estimators.one_call import MapieClassifier, MapieRegressor
from .._mapie.opening import open_estimator
from .._typing import Array
from .._warnings import UnevenCoverageWarning
from .curve import TradeoffCurve, curve_of
from .measures import groupings_of

PLAIN = "plain"
# From no growth to no cap, about doubling at each step, through the calibrator's default of 0.2.
DEFAULT_CAPS = (0.0, 0.05, 0.1, 0.2, 0.5, None)


def tradeoff_curve(
    estimator: Any,
    X: Any,
    y: Any,
    Z: Any,
    *,
    max_inflation: Any = DEFAULT_CAPS,
    cv: Any = 3,
    groups: Any = None,
    n_jobs: int | None = None,
    random_state: Any = 0,
    review_above: float | None = None,
) -> TradeoffCurve:
    """Measure set size against imbalance, from plain split conformal to as even as can be.

    A copy of the estimator is fitted for each fold, once without a calibrator and once for each
    cap on size, and judged on the rows that it did not see. The point that you choose looks a
    little better than it is, so audit it on other rows.

    Parameters
    ----------
    estimator : MapieRegressor, MapieClassifier, or a pipeline that ends in one
        It is not changed. Its calibrator, or else the default one, gives all other settings. With
        `prefit=True` the model is not trained again, and X must not hold its training rows.
    X : whatever the model takes, with n rows
    y : array-like of shape (n,), or (n, d) for a vector score
    Z : array-like or data frame of n rows, column names of X, or None
        What coverage should hold across, as in `fit`. None means X.
    max_inflation : list of float or None, default=(0, 0.05, 0.1, 0.2, 0.5, None)
        The caps to try. None lifts the cap.
    cv : int, splitter or iterable of splits, default=3
        A number gives shuffled folds, stratified for a classifier without `groups`.
    groups : array-like or data frame of n rows, or column names of X, default=None
        The person or site of each row, whose rows then stay in one fold. It is not Z. By default,
        the column that the estimator was given as `groups`, if it is fitted.
    n_jobs : int, default=None
        Number of joblib workers for the fits.
    random_state : int, generator or None, default=0
        Seeds the folds.
    review_above : float, default=None
        The width or volume above which an interval or a region needs review.

    Returns
    -------
    curve : object with `points` and `plot(ax=None, cost="size_ratio")`
        `points` is a table with a row per setting, and per level if there are several. It gives
        `coverage`, `mean_size`, `worst_coverage`, and the `params` to give to
        `estimator.set_params`. With standard errors, it gives `size_ratio` to plain, `imbalance`,
        `size_parity` and, for label sets or with `review_above`, `review_rate` and `review_gap`.
    """
    if y is None:
        raise ValueError("y is None. Pass the true value of each row of X.")
    prefix, final = _final_step(estimator)
    settings = _settings(final, max_inflation, prefix)
    review_above = read_review_above(review_above)
    if is_classifier(final):
        refuse_review_above(review_above)
    seed = read_seed(random_state)
    if groups is None:
        groups = _remembered_groups(estimator, final, X)
    audited = X if Z is None else Z
    arguments = read_row_arguments(X, y, audited, groups, None, is_classifier(final))
    # Z is checked before any fit. Labels stand in for predictions that are yet to be made.
    arguments.attributes([y if is_classifier(final) else None])
    design = arguments.design
    units = None if groups is None else design.units
    if isinstance(cv, Integral):
        by_row = StratifiedKFold if is_classifier(final) else KFold
        splitter = by_row if groups is None else GroupKFold
        cv = splitter(cv, shuffle=True, random_state=seed)
    folds = _folds(cv, len(design.units), y, units)
    held = np.concatenate([test for _, test in folds])

    metadata = [_metadata(arguments, Z, train, is_last_step=bool(prefix)) for train, _ in folds]
    fits = Parallel(n_jobs=n_jobs)(
        delayed(_held_out)(
            clone(estimator).set_params(**params),
            X,
            y,
            # Plain sets refuse a Z.
            {prefix + key: value for key, value in given.items() if (name, key) != (PLAIN, "Z")},
            *fold,
        )
        for name, params in settings.items()
        for fold, given in zip(folds, metadata)
    )
    fits = with_review(fits, review_above)
    outcomes = {
        name: _pooled(fits[j * len(folds) : (j + 1) * len(folds)])
        for j, name in enumerate(settings)
    }
    predicted = None
    if is_classifier(final):
        predicted = np.concatenate([method.predicted for method in fits[: len(folds)]])
    held_out = replace(arguments, rows=arguments.rows.take(held))
    groupings = groupings_of(held_out.attributes([predicted]))
    return curve_of(outcomes, settings, groupings, design.take(held), seed)


def _final_step(estimator: Any) -> tuple[str, Any]:
    """Return the conformal estimator, and what the names of its parameters begin with."""
    if isinstance(estimator, Pipeline):
        prefix, final = _final_step(estimator[-1])
        return f"{estimator.steps[-1][0]}__{prefix}", final
    if not isinstance(estimator, MapieRegressor | MapieClassifier):
        raise TypeError(
            f"estimator is {type(estimator).__name__}, which cannot be refitted with other "
            "calibrators. Pass MapieRegressor(model) or MapieClassifier(model), with prefit=True "
            "if the model is trained."
        )
    return "", estimator


def _settings(final: Any, caps: Any, prefix: str) -> dict[str, dict[str, Any]]:
    caps = list(caps) if np.iterable(caps) and not isinstance(caps, str) else [caps]
    if not caps:
        raise ValueError("max_inflation is empty. Pass the caps to try, such as [0.1, 0.5, None].")
    base = MOPICalibrator() if final.calibrator is None else final.calibrator
    calibrators: dict[str, Any] = {PLAIN: None}
    for cap in caps:
        check_number(cap, "Each entry of max_inflation", zero=True, also=(None,))
        name = "no cap" if cap is None else f"cap {cap:g}"
        calibrators[name] = fresh_copy(base).set_params(max_inflation=cap)
    settings = {
        name: {f"{prefix}calibrator": calibrator} for name, calibrator in calibrators.items()
    }
    if final.cross_fit is not None:  # Plain sets learn nothing, so they refuse it.
        for name, params in settings.items():
            params[f"{prefix}cross_fit"] = None if name == PLAIN else final.cross_fit
    return settings


def _remembered_groups(estimator: Any, final: Any, X: Any) -> Any:
    """Return the `groups=` that a fitted estimator was given, since its copies forget them."""
    if not was_given_groups(final):
        return None
    clusters = remembered_clusters([open_estimator(estimator, "estimator", "tradeoff_curve")], X)
    if clusters.are_unknown:
        warn_of_unknown_clusters("one person's rows may be both learned from and held out")
    return clusters.groups


def _metadata(arguments: RowArguments, Z: Any, train: Array, is_last_step: bool) -> dict[str, Any]:
    """Return the Z and the `groups=` of one fold's fit."""
    rows = arguments.rows
    if names_columns(Z, rows.X):
        # The steps of a pipeline may drop or move the columns, but only a name can mean a class.
        names = listed_names(Z, rows.X)
        keeps_names = not is_last_step or TRUE_CLASS in names or PREDICTED_CLASS in names
    else:
        keeps_names = Z is None
    if not keeps_names and rows.z is not None:
        Z = take_rows(rows.z.data, train)
    return {"Z": Z, "groups": None if arguments.ids is None else arguments.ids.values[train]}


def _folds(cv: Any, n: int, y: Any, units: Array | None) -> list[tuple[Array, Array]]:
    folds = [tuple(np.arange(n)[rows] for rows in fold) for fold in check_cv(cv).split(y, y, units)]
    owners = np.arange(n) if units is None else units
    if not folds or any(np.isin(owners[test], owners[train]).any() for train, test in folds):
        raise ValueError(
            "cv must give splits with no row, and no entry of groups, on both sides. Pass a "
            "number of folds, or a splitter such as GroupKFold."
        )
    return [(train, test) for train, test in folds]


def _held_out(
    estimator: Any, X: Any, y: Any, metadata: dict[str, Any], train: Array, test: Array
) -> Method:
    # The metadata is addressed to its step by name, which routing does not allow.
    with config_context(enable_metadata_routing=False), warnings.catch_warnings():
        # That a cap binds is what the curve is there to show.
        warnings.simplefilter("ignore", UnevenCoverageWarning)
        estimator.fit(take_rows(X, train), take_rows(y, train), **metadata)
    opened = open_estimator(estimator, "estimator", "tradeoff_curve")
    return predicted_method(opened, take_rows(X, test), take_rows(y, test), "estimator")


def _pooled(folds: list[Method]) -> list[Outcome]:
    """Return the outcome at each level on the held-out rows of all the folds."""
    return [Outcome.joined(list(parts)) for parts in zip(*(method.outcomes for method in folds))]
