"""Which columns carry the differences in set size between the groups of Z."""

import numpy as np
import pandas as pd
from scipy import sparse

from .._data.codes import MISSING, group_codes, is_grouping, warn_of_lookalikes
from .._data.table import Column
from .._typing import Array

_N_BINS = 4  # for a Z of continuous numbers
_N_SHUFFLES = 999  # the least p-value is one over one more
_ROUNDING = 1e-9  # of the mean size: a contribution that varies less is rounding error


def groups_of(columns: list[Column]) -> tuple[Array, pd.Index]:
    """Return each row's group and the groups' labels. Several columns are crossed."""
    codes, labels = zip(*map(_groups_of_column, columns))
    cells, groups = np.unique(np.column_stack(codes), axis=0, return_inverse=True)
    levels = [pd.Index(level, tupleize_cols=False) for level in labels]
    index = pd.MultiIndex(levels, cells.T, names=[column.name for column in columns])
    return groups.ravel(), index if len(columns) > 1 else index.get_level_values(0)


def group_means(values: Array, groups: Array, n_groups: int) -> Array:
    """Return the means (groups, d) of values (n, d)."""
    n = len(groups)
    members = sparse.csc_array((np.ones(n), groups, np.arange(n + 1)), shape=(n_groups, n))
    return members @ values / np.bincount(groups, minlength=n_groups)[:, None]


def rank_proxies(
    values: Array,
    names: pd.Index,
    groups: Array,
    labels: pd.Index,
    unit: float,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """Return a row for each column of contributions (n, d), those that part the groups most first.

    Rows with an infinite contribution are left out. `unit` is a typical size of a set.
    """
    is_finite = np.isfinite(values).all(axis=1)
    values = values[is_finite]
    present, groups = np.unique(groups[is_finite], return_inverse=True)
    if len(values) == 0:
        return pd.DataFrame(columns=["spread", "gap", "larger_for", "smaller_for", "p_value"])
    centred = values - values.mean(axis=0)
    deviation = centred.std(axis=0)
    varies = deviation > _ROUNDING * unit
    centred[:, ~varies] = 0
    shares = np.bincount(groups) / len(groups)

    def spread(groups: Array) -> Array:
        return np.sqrt(shares @ group_means(centred, groups, len(present)) ** 2)

    # Each column is held against the strongest of all in a shuffle, which allows for their number.
    scale = np.where(varies, deviation, 1)
    by_chance = [np.max(spread(rng.permutation(groups)) / scale) for _ in range(_N_SHUFFLES)]
    as_strong = np.array(by_chance)[:, None] >= spread(groups) / scale - _ROUNDING
    means = group_means(centred, groups, len(present))
    gaps = np.ptp(means, axis=0)

    def named(positions: Array) -> list:
        return [labels[present[k]] if gap else None for k, gap in zip(positions, gaps)]

    table = pd.DataFrame(
        {
            "spread": spread(groups),
            "gap": gaps,
            "larger_for": pd.Series(named(means.argmax(axis=0)), dtype=object),
            "smaller_for": pd.Series(named(means.argmin(axis=0)), dtype=object),
            "p_value": (1 + as_strong.sum(axis=0)) / (1 + _N_SHUFFLES),
        }
    )
    return table.set_axis(names).sort_values("spread", ascending=False, kind="stable")


def _groups_of_column(column: Column) -> tuple[Array, list]:
    """Return each row's position among the labels, which are in order, with missing values last."""
    if not is_grouping(column):
        return _bins(column)
    codes, found = group_codes(column)
    warn_of_lookalikes(column.name, found)
    present = [label for label in found if label != MISSING]
    declared = _declared_categories(column)
    if set(present) <= set(declared):
        ordered = sorted(present, key=declared.index)
    elif all(isinstance(label, int | float) for label in present):
        ordered = sorted(present)
    else:
        ordered = sorted(present, key=str)
    position = {label: j for j, label in enumerate([*ordered, MISSING])}
    labels = ordered if column.zone is None else column.dates(ordered).tolist()
    if MISSING in found:
        labels = [*labels, MISSING]
    return np.array([position[label] for label in found])[codes], labels


def _declared_categories(column: Column) -> list:
    dtype = getattr(column.example, "dtype", None)
    return list(getattr(dtype, "categories", []))


def _bins(column: Column) -> tuple[Array, list]:
    """Cut numbers or dates at their quartiles, and name each bin by its least and greatest."""
    values = column.values.astype(float)
    is_missing = np.isnan(values)
    edges = np.quantile(values[~is_missing], np.arange(1, _N_BINS) / _N_BINS)
    bins = np.where(is_missing, _N_BINS, edges.searchsorted(values))
    used, codes = np.unique(bins, return_inverse=True)
    inside = [values[bins == k] for k in used[used < _N_BINS]]
    ends = np.array([(part.min(), part.max()) for part in inside]).ravel()
    texts = _numbers_apart(ends) if column.zone is None else column.dates(ends).astype(str)
    labels = [f"[{low}, {high}]" for low, high in zip(texts[::2], texts[1::2])]
    if is_missing.any():
        labels.append(MISSING)
    return codes, labels


def _numbers_apart(numbers: Array) -> list[str]:
    """Write numbers with enough digits to tell the bins' lower ends apart."""
    for digits in range(4, 18):
        texts = [f"{number:.{digits}g}" for number in numbers]
        if len(set(texts[::2])) == len(texts[::2]):
            break
    return texts
