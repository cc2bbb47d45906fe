"""Columns and measures that several experiments share."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import lru_cache

import pandas as pd

from benchmarks import measures
from benchmarks.experiment import Column, Entry
from benchmarks.methods import Method
from benchmarks.methods.scp import SCP, split_conformal
from benchmarks.problem import Array, Problem, Sets

MARGINAL = Column("marginal", "Marginal")
ERROR = Column("error", "Error", 4)
WORST = Column("worst", "Worst")
MSCE = Column("msce", "Root MSCE")
WIDTH = Column("relative_size", "Width")
SIZE = Column("relative_size", "Size")
WARNED = Column("warned", "Warned", 2)
SECONDS = Column("seconds", "Seconds", 2)


@lru_cache(maxsize=1)
def reference_sets(problem: Problem) -> Sets:
    """Every method of a problem is measured against the same sets."""
    return split_conformal(problem)


UNTIMED_SCP = replace(SCP, run=reference_sets)


def entries(seeds: tuple[int, int], *methods: Method) -> list[Entry]:
    return [Entry(method, seeds) for method in methods]


def named(keys: Sequence[str], values: Iterable[float]) -> dict[str, float]:
    return dict(zip(keys, values, strict=True))


def columns(titles: Iterable[str]) -> list[Column]:
    return [Column(title, title) for title in titles]


def group_means(means: pd.Series) -> pd.Series:
    return means.filter(like="group ").dropna()


def relative_size(problem: Problem, sets: Sets) -> float:
    """Return the mean size, over plain split conformal's on the same rows."""
    reference = reference_sets(problem).size[: len(sets.size)]
    return measures.finite_mean(sets.size) / measures.finite_mean(reference)


def observed(problem: Problem, sets: Sets) -> dict[str, float]:
    return {"marginal": sets.covered.mean(), "relative_size": relative_size(problem, sets)}


def conditional(by_group: Array, level: float) -> dict[str, float]:
    return {"error": measures.rms_error(by_group, level), "worst": by_group.min()}


def exact(problem: Problem, sets: Sets) -> dict[str, float]:
    """Measure simulated intervals by their true coverage, which has no test noise.

    The error is over the groups of Z, over 20 equal-count bins of a continuous Z, or over
    single rows if Z = X.
    """
    coverage = problem.law.coverage(sets.bounds)
    Z = problem.test[: len(sets.bounds)].Z
    if Z is None:
        by_group = coverage
    elif Z.ndim == 2:
        by_group = measures.weighted(coverage, Z)
    else:
        groups = measures.equal_count_bins(Z, 20) if Z.dtype.kind == "f" else Z
        by_group = measures.by_group(coverage, groups)
    return {
        "marginal": coverage.mean(),
        "relative_size": relative_size(problem, sets),
        "error_x": measures.rms_error(problem.law.coverage_given_x(sets.bounds), problem.level),
        **conditional(by_group, problem.level),
    }
