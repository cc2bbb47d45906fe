"""The classes as strata. Those with too few rows for a quantile share one: they are *pooled*."""

from dataclasses import replace

import numpy as np

from .._quantiles import rows_needed
from .._typing import Array
from .evidence import Use, fixing_part
from .groups import Group, split_by
from .rules import LevelRule


def may_pool(rule: LevelRule, clusters: Array | None, delta: float | None) -> bool:
    return not rule.per_group and clusters is None and delta is None


def pooled_classes(labels: Array, uses: Array, n_classes: int, level: float) -> Array:
    """Tell which classes are in the pool, if any class needs one.

    A new row adds one to the count of its class. So a class one row short of its own quantile is
    then like those with exactly enough, and they must be in the pool too.
    """
    counts = np.bincount(labels[uses >= Use.FIXING_CLASS], minlength=n_classes)
    needed = rows_needed(level)
    return (counts <= needed) & (counts.min() < needed)


def class_strata(labels: Array, uses: Array, names: Array) -> list[Group]:
    classes = enumerate(split_by(labels, len(names)))
    return [fixing_part(Group(f"class {names[k]}", rows, label=k), uses) for k, rows in classes]


def with_pool(classes: list[Group], labels: Array, uses: Array, level: float) -> list[Group]:
    """Give each class that is too small the rows of the pool, among which its own are."""
    is_pooled = pooled_classes(labels, uses, len(classes), level)
    pool = np.flatnonzero(is_pooled[labels] & (uses == Use.FIXING))
    needed = rows_needed(level)
    return [replace(group, rows=pool) if len(group.rows) < needed else group for group in classes]
