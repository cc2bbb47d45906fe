"""The audit of predictions that are already made."""

from collections.abc import Mapping
from typing import Any

from .assemble import assemble
from .lazy import is_lazy, reduce_predictions
from .options import DEFAULT_TOLERANCE, read_options
from .reading.audited_rows import read_audited_rows
from .reading.outcomes import named_items, read_method, split_pair, with_review
from .reading.row_arguments import read_row_arguments
from .result import CoverageAudit


def audit_coverage(
    y: Any,
    prediction: Any,
    Z: Any,
    confidence_level: Any = None,
    classes: Any = None,
    *,
    X: Any = None,
    bins: Any = None,
    fractional: bool | str = False,
    random_state: Any = 0,
    tolerance: float = DEFAULT_TOLERANCE,
    sample_weight: Any = None,
    groups: Any = None,
    review_above: float | None = None,
    min_size_parity: float | None = None,
) -> CoverageAudit:
    """Judge whether prediction sets cover every group, whether groups differ, and who pays in size.

    Pass held-out rows: those used to train or to conformalize flatter the result. With the
    estimator at hand, `CoverageAudit.from_estimator` reads the levels and classes itself.

    The rows may be Dask collections, all with the same partitions. The tables of groups then count
    every row, without gathering them. A sample of at most 100,000 gives the median size, slices,
    balls, local coverage and the edges of bins of equal count.

    Parameters
    ----------
    y : array-like of shape (n_samples,) or (n_samples, n_outputs)
        True targets. Several outputs go with regions only.
    prediction : table, array-like, tuple, regions or dict
        The table of `predict_frame`, which names its own levels and classes.
        Or intervals of shape (n_samples, 2, n_levels), label sets of shape (n_samples, n_classes,
        n_levels) as booleans or 0 and 1, or regions; the last axis is optional for one level.
        Label sets may also be a list of labels for each row, or a frame with a column per class.
        The pair returned by `predict_interval`, `predict_set` or `predict_region` also serves.
        A dict from method names to any of these compares each method with the first.
    Z : array-like of shape (n_samples,) or (n_samples, n_columns), dict of columns, or names
        Attributes to audit, at most 30. Labels, booleans and up to 20 distinct integers name
        groups; other numbers are cut into bins. Missing values form the group "(missing)".
        As in `fit`, names are those of columns of X, their positions, "true_class" or
        "predicted_class".
    confidence_level : float or list of float, default=None
        The levels that the sets were built for, in the order of their last axis. By default,
        those that regions carry, or else 0.9, with a warning if coverage is far from that.
        Of a table of `predict_frame`, the levels to audit; by default, all.
    classes : array-like of shape (n_classes,), default=None
        The label of each column of the label sets. By default, the column names of a frame, or
        else the sorted labels of `y`.
    X : array-like or data frame of shape (n_samples, n_features), default=None
        Features of any type, in which to search for under-covered slices.
    bins : int, array-like of shape (n_bins + 1,) or dict, default=None
        How to cut continuous columns: a number of bins of equal count, their edges, or a dict
        from column names to either. By default, one bin per 50 rows, from 2 to 10 bins.
    fractional : bool or "probabilities", default=False
        Read each column of Z as one group, and its values as the rows' shares in that group.
        Coverage is then weighted by the shares. Any number of columns is allowed.
        With "probabilities", each row of Z holds the probabilities of being in each of up to 20
        groups, and sums to 1. The tables then estimate the true groups' figures, provided that
        the probabilities are calibrated and bear on the sets only through the group.
    random_state : int, RandomState instance or None, default=0
        Splits the rows for the search, and draws the balls of X and the sample of a Dask frame.
    tolerance : float, default=0.02
        How far below the level coverage may be and still pass.
    sample_weight : array-like of shape (n_samples,), default=None
        Survey weights: how much of the population each row stands for. Their scale has no effect.
    groups : array-like or data frame of n_samples rows, or column names of X, default=None
        The person or site of each row, if rows are not independent. It is not Z.
    review_above : float, default=None
        The width or volume above which an interval or a region settles nothing, and counts in
        `review_rate`. A set of labels counts unless it holds exactly one.
    min_size_parity : float, default=None
        The lowest `size_parity` accepted, such as 0.8: the smallest mean size of a group over the
        largest. If it is given, the verdict needs it too.

    Returns
    -------
    audit : CoverageAudit
        The verdict and its tables, with methods to print, plot and save them.

    Examples
    --------
    >>> y = [0.5] * 95 + [2.0] * 5 + [0.5] * 70 + [2.0] * 30
    >>> audit = audit_coverage(y, [[0.0, 1.0]] * 200, ["a"] * 100 + ["b"] * 100, 0.9)
    >>> audit.by_group["coverage"].to_dict()
    {'a': 0.95, 'b': 0.7}
    >>> audit.by_group["verdict"].to_dict()
    {'a': 'unclear', 'b': 'fail'}
    >>> audit.verdict
    'fail'
    """
    for name, value in {"y": y, "prediction": prediction, "Z": Z}.items():
        if value is None:
            raise ValueError(f"{name} is None. The audit needs y, prediction and Z for every row.")
    options = read_options(bins, fractional, random_state, tolerance, review_above, min_size_parity)
    items = named_items(prediction, "prediction")
    names = list(prediction) if isinstance(prediction, Mapping) else None
    given = {"y": y, "X": X, "sample_weight": sample_weight, "groups": groups}
    if is_lazy(given, items, Z):
        sample, methods, tally = reduce_predictions(
            items, confidence_level, classes, Z, given, options
        )
        return CoverageAudit(**assemble(sample, methods, names, options, tally))
    pairs = {name: split_pair(item, name) for name, item in items.items()}
    methods = [
        read_method(y, sets, name, confidence_level, classes, points)
        for name, (points, sets) in pairs.items()
    ]
    sets_by_name = {name: sets for name, (_, sets) in pairs.items()}
    has_labels = any(method.classes for method in methods)
    arguments = read_row_arguments(X, y, Z, groups, sample_weight, has_labels, sets_by_name)
    rows = read_audited_rows(arguments, y, X, methods, options)
    methods = with_review(methods, options.review_above)
    return CoverageAudit(**assemble(rows, methods, names, options))
