"""The public `explain_size`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._data.arguments import check_integer, read_seed
from .._data.arrays import read_levels
from .._data.rows import read_rows
from .._mapie.opening import Opened, open_estimator
from .._typing import Array
from .contributions import Contributions, contributions_of
from .explanation import SizeExplanation, by_level
from .mixing import Pool
from .proxies import group_means, groups_of, rank_proxies


def explain_size(
    estimator: Any,
    X: Any,
    Z: Any = None,
    background: Any = None,
    *,
    n_orders: int | None = None,
    predict_options: Mapping[str, Any] | None = None,
    random_state: Any = 0,
) -> SizeExplanation:
    """Split the size of each row's set into a baseline and a contribution from each column of X.

    Size is an interval's width, a set's number of labels or a region's volume. The contributions
    are its Shapley values. They tell what the estimator reads, not what causes the errors, and a
    column that it never reads gets nothing however well it correlates with one that it does.

    Parameters
    ----------
    estimator : fitted conformal estimator, or a pipeline or search that ends in one
        This package's or MAPIE's.
    X : data frame, array or sparse matrix of n rows and d columns
        The rows to explain, as the estimator takes them. No outcomes are needed.
    Z : array-like, data frame or dict of n rows, or column names of X, default=None
        The groups to compare. Continuous numbers are cut at their quartiles, and several
        columns are crossed.
    background : rows like those of X, default=None
        The rows to compare with. None is X itself.
    n_orders : int, default=None
        How many orders of the columns to sample for each row, at least 2. Each costs up to 2d
        predictions. None gives exact values where they take under a million predictions, and
        otherwise samples 16 orders, or more for a few rows.
    predict_options : dict, default=None
        Passed to `predict_interval`, `predict_set` or `predict_region`, such as
        `{"allow_infinite_bounds": True}`.
    random_state : int, generator or None, default=0
        Seeds the sampling.

    Returns
    -------
    explanation : object with the attributes below, and a method `plot(row=None)`
        With several levels, the index of each begins with "confidence_level".

        - `baseline`: the mean size over the background.
        - `by_row`: (n, d) contributions. With the baseline, a row adds up to its entry in `sizes`.
        - `standard_error`: (n, d), of the sampling. It is 0 for exact values.
        - `by_group`: (groups, d) means of `by_row`, over `group_rows` rows each. None without Z.
        - `proxies`: a row for each column, those that part the groups most first. None without Z.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from mapie_mopi import MapieRegressor, MOPICalibrator, explain_size
    >>> rng = np.random.default_rng(0)
    >>> X = pd.DataFrame(rng.uniform(1, 3, size=(2000, 2)), columns=["age", "hours"])
    >>> y = X["age"] + rng.normal(scale=X["hours"])
    >>> model = MapieRegressor(calibrator=MOPICalibrator(), random_state=0).fit(X, y)
    >>> explain_size(model, X[:100]).by_row.abs().mean().idxmax()
    'hours'
    """
    if n_orders is not None:
        check_integer(n_orders, "n_orders")
        if n_orders < 2:
            raise ValueError("n_orders must be at least 2, or there is no standard error.")
    if predict_options is not None and not isinstance(predict_options, Mapping):
        raise TypeError(
            f"predict_options must be a dictionary or None, not {predict_options!r}. It holds "
            "keyword arguments of the estimator's prediction method."
        )
    opened = open_estimator(estimator, "estimator", "explain_size", predict_options)
    pool = Pool.of(X, background)
    if background is None and len(pool.rows) == 1:
        raise ValueError(
            "X has 1 row, and a row cannot be explained against itself. Pass typical rows as "
            "background."
        )
    groups = None if Z is None else groups_of(read_rows(X, None, Z).z_columns)
    return _explanation(opened, pool, groups, n_orders, read_seed(random_state))


def explain_sizes_of(
    opened: Opened, X: Any, groups: Array, labels: pd.Index, n_orders: int | None = None
) -> SizeExplanation:
    """Explain X against itself, for a caller that has each row's position among the `labels`."""
    present, groups = np.unique(groups, return_inverse=True)
    return _explanation(opened, Pool.of(X, None), (groups, labels[present]), n_orders, seed=0)


def _explanation(
    opened: Opened,
    pool: Pool,
    groups: tuple[Array, pd.Index] | None,
    n_orders: int | None,
    seed: int,
) -> SizeExplanation:
    rng = np.random.default_rng(seed)
    found = contributions_of(opened, pool, n_orders, rng)
    levels = read_levels(opened.levels)
    # A level that is listed twice is reported once.
    positions = np.sort(np.unique(levels, return_index=True)[1])
    levels = levels[positions]
    found = found.at(positions)
    index = pool.X.index if isinstance(pool.X, pd.DataFrame | pd.Series) else None

    def table(cells: Array) -> pd.DataFrame:
        parts = [pd.DataFrame(part, index, pool.names) for part in np.moveaxis(cells, 2, 0)]
        return by_level(parts, levels)

    baseline = pd.Series(found.baseline, pd.Index(levels, name="confidence_level"))
    explanation = SizeExplanation(
        opened.kind.size_word,
        levels,
        baseline if len(levels) > 1 else float(baseline.iloc[0]),
        by_level([pd.Series(sizes, index, name="size") for sizes in found.sizes.T], levels),
        table(found.values),
        table(found.errors),
    )
    if groups is None:
        return explanation
    return _with_groups(explanation, found, *groups, rng)


def _with_groups(
    explanation: SizeExplanation,
    found: Contributions,
    groups: Array,
    labels: pd.Index,
    rng: np.random.Generator,
) -> SizeExplanation:
    names = explanation.by_row.columns
    means = []
    proxies = []
    for values, baseline in zip(np.moveaxis(found.values, 2, 0), found.baseline):
        means.append(pd.DataFrame(group_means(values, groups, len(labels)), labels, names))
        proxies.append(rank_proxies(values, names, groups, labels, baseline, rng))
    return replace(
        explanation,
        by_group=by_level(means, explanation.confidence_level),
        group_rows=pd.Series(np.bincount(groups), labels, name="n"),
        proxies=by_level(proxies, explanation.confidence_level),
    )
