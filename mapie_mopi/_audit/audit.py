"""The audit's entry point: check the inputs, then fill the tables."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._inputs.arrays import read_levels, read_matrix
from .._inputs.rows import check_aligned
from .._warnings import warn
from .bins import bins_by_column
from .groupings import Grouping, label_index, partitions, read_columns, shares
from .neighbourhoods import local_coverage, worst_ball_coverage
from .outcomes import named_predictions, read_outcomes
from .result import CoverageAudit
from .tables import group_tables, product_index, stack, summary_row


def audit_coverage(
    y: Any,
    prediction: Any,
    Z: Any,
    confidence_level: Any = 0.9,
    classes: Any = None,
    *,
    X: Any = None,
    bins: Any = None,
    fractional: bool = False,
    random_state: Any = 0,
) -> CoverageAudit:
    """Find the groups that prediction sets under-cover, and whether that is more than noise.

    Pass held-out rows: those used to train or to conformalize flatter the result.

    Parameters
    ----------
    y : array-like of shape (n_samples,) or (n_samples, n_outputs)
        True targets. Several outputs go with regions only.
    prediction : array-like, tuple, regions or dict
        Intervals of shape (n_samples, 2, n_levels), boolean label sets of shape
        (n_samples, n_classes, n_levels), or regions; the last axis is optional for one level.
        The pair returned by `predict_interval`, `predict_set` or `predict_region` also serves.
        A dict from method names to any of these compares the methods on the same rows.
    Z : array-like of shape (n_samples,) or (n_samples, n_columns)
        Attributes to audit, at most 30. Labels, booleans and up to 20 distinct integers name
        groups; other numbers are cut into bins. Missing values form the group "(missing)".
    confidence_level : float or list of float, default=0.9
        The levels that the sets were built for, in the order of their last axis.
    classes : array-like of shape (n_classes,), default=None
        The label of each column of the label sets. By default, the sorted labels of `y`.
    X : array-like of shape (n_samples, n_features), default=None
        Numeric features. If given, the summary has the worst coverage over random balls of X.
    bins : int, array-like of shape (n_bins + 1,) or dict, default=None
        How to cut continuous columns: a number of bins of equal count, their edges, or a dict
        from column names to either. By default, one bin per 50 rows, from 2 to 10 bins.
    fractional : bool, default=False
        Read each column of Z as one group, and its values as the rows' shares in that group.
        Coverage is then weighted by the shares. Any number of columns is allowed.
    random_state : int, RandomState instance or None, default=0
        Draws the balls of X.

    Returns
    -------
    audit : CoverageAudit
        The tables, with methods to print, plot and save them.

    Examples
    --------
    >>> y = [0.5, 0.2, 0.9, 1.5, 0.4, -3.0]
    >>> audit = audit_coverage(y, [[0.0, 1.0]] * 6, Z=["a", "a", "b", "b", "b", "b"])
    >>> audit.by_group["coverage"].to_dict()
    {'a': 1.0, 'b': 0.5}

    Two misses in four rows could be chance:

    >>> audit.by_group["flagged"].to_dict()
    {'a': False, 'b': False}
    """
    levels = read_levels(confidence_level).tolist()
    _check_arguments(y, prediction, Z, levels, bins, fractional)
    predictions = named_predictions(prediction)
    if check_aligned(y=y, Z=Z, X=X, **predictions) == 0:
        raise ValueError("y has no rows. Pass held-out rows and the sets predicted for them.")
    runs = [
        (outcome, level)
        for name, sets in predictions.items()
        for outcome, level in zip(read_outcomes(y, sets, name, len(levels), classes), levels)
    ]
    covered = [outcome.covered for outcome, _ in runs]

    columns = read_columns(Z)
    cuts = {} if fractional else bins_by_column(columns, bins)
    groupings: Sequence[Grouping] = [shares(columns)] if fractional else partitions(columns, cuts)
    _warn_of_lone_rows(groupings[-1])
    tables = [group_tables(groupings, *run) for run in runs]

    methods = list(prediction) if isinstance(prediction, Mapping) else []
    method_axis = [label_index(methods, "method")] if methods else []
    level_axis = [label_index(levels, "confidence_level")]
    names = [grouping.name for grouping in groupings]
    grouping_axis = [label_index(names, "grouping")] if len(names) > 1 else []
    summary = pd.DataFrame(
        [summary_row(table, *run) for run, of_run in zip(runs, tables) for table in of_run],
        index=product_index(method_axis + level_axis + grouping_axis),
    )
    if X is not None:
        worst = worst_ball_coverage(read_matrix(X, "X"), covered, random_state)
        summary["worst_ball_coverage"] = np.repeat(worst, len(groupings))

    outer = method_axis + (level_axis if len(levels) > 1 else [])
    stacked = [stack(of_grouping, outer) for of_grouping in zip(*tables)]
    return CoverageAudit(
        by_group=stacked[-1].copy(),
        by_column={} if fractional else dict(zip(names[: len(columns)], stacked)),
        local_coverage={
            column.name: stack(local_coverage(column, covered), outer)
            for column in columns
            if column.name in cuts
        },
        summary=summary,
    )


def _check_arguments(
    y: Any, prediction: Any, Z: Any, levels: list[float], bins: Any, fractional: Any
) -> None:
    for name, value in {"y": y, "prediction": prediction, "Z": Z}.items():
        if value is None:
            raise ValueError(f"{name} is None. The audit needs y, prediction and Z for every row.")
    if len(set(levels)) < len(levels):
        raise ValueError(f"confidence_level repeats a level: {levels}. Give each level once.")
    if not isinstance(fractional, bool | np.bool_):
        raise ValueError("fractional must be True or False. Pass the shares themselves as Z.")
    if fractional and bins is not None:
        raise ValueError("bins is given, but fractional=True cuts no column. Leave one out.")


def _warn_of_lone_rows(grouping: Grouping) -> None:
    lone = grouping.sizes() < 2
    if lone.mean() > 0.5:
        warn(
            f"{lone.sum()} of the {len(lone)} groups of {grouping.name!r} hold a single row, so "
            "their coverage is noise. root_msce_denoised leaves them out, and is NaN if no group "
            "remains. Audit fewer columns at once, use fewer bins, or merge rare labels."
        )
