"""Find again the columns that were named to an estimator when it was calibrated."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from ..._data.clusters import cluster_column
from ..._data.conditioning import can_name, listed_names, names_columns
from ..._data.containers import is_dask
from ..._data.dask_inputs import stand_in
from ..._estimators.methods import Fitted
from ..._mapie.opening import Opened
from ..._warnings import warn


class Clusters(NamedTuple):
    """What to use as `groups=`. If they `are_unknown`, related rows pass for independent ones."""

    groups: Any
    are_unknown: bool = False


def remembered_clusters(estimators: Iterable[Opened], X: Any) -> Clusters:
    """Return the column of X that the estimators were given as `groups=`, if there is one."""
    clustered = [opened for opened in estimators if was_given_groups(opened.final)]
    if not clustered:
        return Clusters(None)
    named = [opened for opened in clustered if opened.final._given.groups is not None]
    if not named or any(o.final._given.groups != named[0].final._given.groups for o in named):
        return Clusters(None, are_unknown=True)
    opened = named[0]
    name = opened.final._given.groups
    # After a pipeline's steps, a position no longer counts the columns of X.
    are_words = all(isinstance(item, str) for item in listed_names(name, stand_in(X)))
    may_be_in_x = not opened.steps or are_words
    if may_be_in_x and can_name(name, stand_in(X), has_classes=False):
        return Clusters(name)
    if opened.steps and not is_dask(X):
        transformed = opened.transform(X)
        if can_name(name, transformed, has_classes=False):
            return Clusters(cluster_column(name, X=transformed).values)
    return Clusters(None, are_unknown=True)


def was_given_groups(estimator: Any) -> bool:
    return isinstance(estimator, Fitted) and estimator._given.has_groups


def warn_of_unknown_clusters(consequence: str) -> None:
    warn(
        "The estimator was calibrated with groups=, but these rows have none, and it remembers no "
        f"one column of X to take them from. They are taken as independent, so {consequence}. "
        "Pass groups= here too; if each row stands alone, groups=numpy.arange(n)."
    )


def table_with_names(opened: Opened, X: Any, *arguments: Any) -> Any:
    """Return X, or what a pipeline makes of it if only that has the columns that are named."""
    names = [argument for argument in arguments if names_columns(argument, X)]
    if not opened.steps or all(can_name(name, X, has_classes=True) for name in names):
        return X
    transformed = opened.transform(X)
    has_all = all(can_name(name, transformed, has_classes=True) for name in names)
    return transformed if has_all else X
