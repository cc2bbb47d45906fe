"""Ten public tables with a number to predict, and four with a label."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from benchmarks import measures
from benchmarks.cases import engine, tables
from benchmarks.experiment import ALL_CASES, Column, Experiment, Key, Target
from benchmarks.experiments.common import (
    MARGINAL,
    SECONDS,
    SIZE,
    UNTIMED_SCP,
    WIDTH,
    WORST,
    entries,
    observed,
    reference_sets,
)
from benchmarks.methods import Method, mopi
from benchmarks.methods.crepes_peer import CREPES, CREPES_BY_CLASS
from benchmarks.methods.forest_peer import QUANTILE_FOREST
from benchmarks.methods.mapie_peers import CQR
from benchmarks.methods.masked_recipes import BY_CHANCES, UNION
from benchmarks.methods.pitcp_peer import PIT
from benchmarks.methods.recipes import BOOSTED_QUANTILES, BOOSTED_RADIUS, PER_CLASS
from benchmarks.methods.rectified import RECTIFIED
from benchmarks.methods.scp import SCP
from benchmarks.methods.tights_peer import TIGHTS
from benchmarks.problem import Array, Problem, Sets

UNEVENNESS, ERROR = Column("unevenness", "Unevenness"), Column("error", "Error")
LABELS = Column("labels", "Labels", 2)
SCORE = Column("score", "Interval score")
PARITY = Column("parity", "Size parity")
SIZE_GAP = Column("size_gap", "Size gap")
_OF_SIZES = (
    "Size parity is the smallest group's mean size over the largest's, and the size gap is their "
    "difference over the mean size of all rows."
)


def _width_and_score(problem: Problem, sets: Sets) -> Array:
    (low, high), y = sets.bounds.clip(*problem.bounds).T, problem.test.y
    width, missed_by = np.maximum(high - low, 0), np.abs(y - y.clip(low, high))
    return np.array([width.mean(), np.mean(width + 2 / (1 - problem.level) * missed_by)])


def _judged(problem: Problem, sets: Sets) -> dict[str, float]:
    own, plain = (_width_and_score(problem, part) for part in (sets, reference_sets(problem)))
    cut = Sets.from_bounds(sets.bounds.clip(*problem.bounds), problem.test.y)
    X = problem.test.X.assign(point_=problem.point_predictions, size_=cut.size)
    return {
        "marginal": cut.covered.mean(),
        "unevenness": measures.unevenness(cut.covered, X, problem.level),
        "relative_size": own[0] / plain[0],
        "score": own[1] / plain[1],
    }


def _sizes_by_attribute(problem: Problem, sets: Sets) -> dict[str, float]:
    sizes = measures.by_group(sets.size, problem.test.Z)
    return {"parity": sizes.min() / sizes.max(), "size_gap": np.ptp(sizes) / sets.size.mean()}


def _by_attribute(problem: Problem, sets: Sets) -> dict[str, float]:
    coverage = measures.by_group(sets.covered, problem.test.Z)
    error = measures.rms_error(coverage, problem.level)
    return observed(problem, sets) | {"error": error, "worst": coverage.min()}


def _by_masked_attribute(problem: Problem, sets: Sets) -> dict[str, float]:
    return _by_attribute(problem, sets) | _sizes_by_attribute(problem, sets)


def _judged_by_attribute(problem: Problem, sets: Sets) -> dict[str, float]:
    worst = measures.by_group(sets.covered, problem.test.Z).min()
    return _judged(problem, sets) | _sizes_by_attribute(problem, sets) | {"worst": worst}


def _by_class(problem: Problem, sets: Sets) -> dict[str, float]:
    classes, groups = (measures.by_group(sets.covered, z) for z in (problem.test.y, problem.test.Z))
    return {
        "marginal": sets.covered.mean(),
        "worst": classes.min(),
        "error": measures.rms_error(classes, problem.level),
        "labels": sets.size.mean(),
        "gap": np.ptp(groups),
        **{f"group {k}": value for k, value in enumerate(groups[:10])},
    }


def _mean_gap(means: pd.Series) -> float:
    groups = means[means.index.get_level_values(0).str.startswith("group ")].groupby(level=1)
    return (groups.max() - groups.min()).mean()


def _error_without_deliveries(means: pd.Series) -> float:
    return means["error"].drop("deliveries", errors="ignore").mean()


def _too_wide(problem: Problem, sets: Sets) -> dict[str, float]:
    found = observed(problem, sets)
    return found | {"too_wide": float(found["relative_size"] > 1.2)}


def _cases(build: Callable, names: Iterable[str] = tables.NUMBERS, **settings: Any) -> dict:
    return {name: partial(build, name, **settings) for name in names}


def _targets(method: Method, **by_column: Target) -> dict[Key, Target]:
    return {(ALL_CASES, method.name, key): target for key, target in by_column.items()}


TABLES = Experiment(
    "tables",
    "Ten real tables of up to 20,000 rows around LightGBM, with Z = X: 40% of the rows train and "
    "20% calibrate. Unevenness is what a boosted judge finds of the mean distance between coverage "
    "given X and 0.9. Width and interval score are over split conformal's, with all intervals cut "
    "to the range of y, which the `cross_fit` rows get as `bounds`.",
    _cases(tables.given_x),
    [
        *entries((1, 5), mopi.DEFAULT, mopi.SHORTEST, mopi.EQUAL_TAILS),
        *entries((1, 5), mopi.JUDGED, mopi.NO_STEP, mopi.STEP_ALONE),
        *entries((1, 5), SCP, BOOSTED_RADIUS, BOOSTED_QUANTILES, CQR, CREPES, PIT),
        *entries((1, 5), QUANTILE_FOREST, TIGHTS, RECTIFIED),
    ],
    _judged,
    [UNEVENNESS, WIDTH, SCORE],
    pooled=[MARGINAL, replace(UNEVENNESS, digits=4), WIDTH, SCORE, SECONDS],
    targets={
        **_targets(mopi.DEFAULT, unevenness=Target(0.024), relative_size=Target(0.895)),
        **_targets(mopi.SHORTEST, unevenness=Target(0.019), relative_size=Target(0.875)),
        **_targets(mopi.EQUAL_TAILS, unevenness=Target(0.025), score=Target(0.835)),
    },
)

MASKED_TABLES = Experiment(
    "masked_tables",
    "The same tables with one attribute masked as Z. Error is the root mean square of "
    f"(coverage - 0.9) over its groups, and Worst is their lowest coverage. {_OF_SIZES}",
    _cases(tables.problem, masked=True),
    entries((1, 5), mopi.DEFAULT, mopi.CROSS_FIT, mopi.EQUAL_SIZE, UNTIMED_SCP, BOOSTED_RADIUS),
    _by_masked_attribute,
    [ERROR, WORST, WIDTH],
    pooled=[
        MARGINAL,
        replace(ERROR, digits=4),
        Column("error_of_nine", "Error without `deliveries`", 4, _error_without_deliveries),
        WORST,
        WIDTH,
        PARITY,
        SIZE_GAP,
    ],
    targets=_targets(mopi.CROSS_FIT, error_of_nine=Target(0.012)),
)

LEAST_SIZE = Experiment(
    "least_size",
    "Ten tables in which the masked attribute bears on y, cut as above. Worst is the lowest "
    "coverage of its groups, and Unevenness is given X. All intervals are cut to the range of y, "
    f'which `"two_sided"` gets as `bounds`. {_OF_SIZES} Both are of the intervals as served.',
    _cases(tables.problem, tables.MASKED_NUMBERS, masked=True),
    [
        *entries((1, 5), mopi.TWO_SIDED, mopi.DEFAULT, mopi.EQUAL_SIZE, UNTIMED_SCP),
        *entries((1, 5), BY_CHANCES, BOOSTED_RADIUS, BOOSTED_QUANTILES),
        *entries((1, 5), mopi.TWO_SIDED_GROUP, mopi.GROUP, UNION),
    ],
    _judged_by_attribute,
    [WORST, WIDTH, SCORE, PARITY],
    pooled=[MARGINAL, WORST, WIDTH, SCORE, UNEVENNESS, PARITY, SIZE_GAP],
    targets={
        **_targets(
            mopi.TWO_SIDED,
            worst=Target(0.865, at_least=True),
            relative_size=Target(0.865),
            score=Target(0.885),
            unevenness=Target(0.039),
        ),
        ("deliveries", mopi.TWO_SIDED.name, "worst"): Target(0.65, at_least=True),
        ("deliveries", mopi.TWO_SIDED.name, "relative_size"): Target(0.92),
        **_targets(
            mopi.TWO_SIDED_GROUP, worst=Target(0.9, at_least=True), relative_size=Target(0.975)
        ),
        **_targets(mopi.DEFAULT, worst=Target(0.85, at_least=True), relative_size=Target(0.97)),
    },
)

LEAST_LABELS = Experiment(
    "least_labels",
    "Seven tables of classes with a masked attribute, around LightGBM with LAC. Size is the number "
    f"of labels over split conformal's. {_OF_SIZES}",
    _cases(tables.problem, tables.MASKED_LABELS, masked=True),
    entries((1, 10), mopi.DEFAULT, mopi.EQUAL_SIZE, UNTIMED_SCP, BY_CHANCES, mopi.GROUP, UNION),
    _by_masked_attribute,
    [WORST, SIZE, PARITY],
    pooled=[MARGINAL, WORST, SIZE, PARITY, SIZE_GAP],
    targets={
        **_targets(mopi.GROUP, worst=Target(0.9, at_least=True), relative_size=Target(1.1)),
        **_targets(mopi.EQUAL_SIZE, size_gap=Target(0.03), relative_size=Target(1.04)),
    },
)

FEW_ROWS = Experiment(
    "few_rows",
    "The same tables with 150 calibration rows. Too wide is the share of fits over 1.2 times split "
    "conformal's width. Intervals are not cut.",
    _cases(tables.given_x, n_calibration=150),
    entries((2, 20), mopi.DEFAULT, UNTIMED_SCP),
    _too_wide,
    [replace(WIDTH, digits=2)],
    pooled=[MARGINAL, WIDTH, Column("too_wide", "Too wide")],
    targets=_targets(mopi.DEFAULT, too_wide=Target(0.05), relative_size=Target(0.98)),
)

LARGE_TABLES = _cases(
    tables.given_x, ("diamonds", "flights", "chem"), most_rows=60_000, cuts=(0.2, 0.75)
)

MANY_ROWS = Experiment(
    "many_rows",
    "Three of them with up to 60,000 rows, of which 20% train and 55% calibrate.",
    LARGE_TABLES,
    entries((1, 5), mopi.DEFAULT, SCP, BOOSTED_RADIUS, QUANTILE_FOREST, TIGHTS, RECTIFIED),
    _judged,
    [UNEVENNESS, WIDTH],
    pooled=[replace(UNEVENNESS, digits=4), WIDTH, SECONDS],
    targets=_targets(
        mopi.DEFAULT,
        unevenness=Target(1, over=BOOSTED_RADIUS.name),
        relative_size=Target(1, over=BOOSTED_RADIUS.name),
    ),
)

NOISELESS = Experiment(
    "noiseless",
    "A simulated engine on a grid of 11,934 settings, with almost no noise, so that the errors are "
    "the model's own. Its wear is predicted from twelve sensors and its fuel from the three "
    "settings, by LightGBM or a small network. Rows are cut and measured as in the real tables.",
    {
        f"{target}, {model}": partial(engine.noiseless, target=target, model=model)
        for target in ("wear", "fuel")
        for model in ("trees", "network")
    },
    entries((1, 5), mopi.DEFAULT, SCP, BOOSTED_RADIUS, RECTIFIED),
    _judged,
    [UNEVENNESS, WIDTH, SCORE],
    pooled=[MARGINAL, replace(UNEVENNESS, digits=4), WIDTH, SCORE, SECONDS],
)

VISIBLE = Experiment(
    "visible",
    "Four of them with the attribute as Z and in X, so that each group can have its own shift.",
    _cases(tables.problem, ("diamonds", "storms", "hotel", "cps1988")),
    entries((1, 5), mopi.DEFAULT, mopi.GROUP, UNTIMED_SCP),
    _by_attribute,
    [WORST],
    pooled=[MARGINAL, ERROR, WORST, WIDTH],
    targets=_targets(
        mopi.GROUP, marginal=Target(0.91), relative_size=Target(1.04, over=mopi.DEFAULT.name)
    ),
)

_AS_EVEN = Target(1, at_least=True, over=PER_CLASS.name)
_NARROWER_GAP = Target(0.999, over=PER_CLASS.name)  # a tie is not narrower

LABEL_TABLES = Experiment(
    "label_tables",
    "Four real tables of classes around LightGBM, with LAC and a masked attribute. Worst is the "
    "lowest coverage of a class. Gap is between the attribute's best and worst group in one fit, "
    "and Mean gap is between their mean coverages over the seeds.",
    _cases(tables.problem, tables.LABELS, masked=True),
    [
        *entries((1, 20), mopi.BY_CLASS, mopi.BY_CLASS_GROUP, mopi.CLASS_AND_ATTRIBUTE),
        *entries((1, 20), UNTIMED_SCP, PER_CLASS, CREPES_BY_CLASS),
    ],
    _by_class,
    [WORST, LABELS],
    pooled=[WORST, LABELS, Column("gap", "Gap"), Column("mean_gap", "Mean gap", 3, _mean_gap)],
    targets={
        **_targets(mopi.BY_CLASS, worst=_AS_EVEN, labels=Target(1, over=PER_CLASS.name)),
        **_targets(mopi.BY_CLASS_GROUP, labels=Target(1.02, over=PER_CLASS.name)),
        **_targets(
            mopi.CLASS_AND_ATTRIBUTE, worst=_AS_EVEN, gap=_NARROWER_GAP, mean_gap=_NARROWER_GAP
        ),
    },
)

LONG_TAIL = Experiment(
    "long_tail",
    "300 simulated classes in 3,000 calibration rows; most have under 9 rows. Error is the root "
    "mean square of (coverage - 0.9) over the classes.",
    {"Long tail": tables.long_tail},
    entries((2, 10), mopi.BY_CLASS, UNTIMED_SCP, PER_CLASS),
    _by_class,
    [MARGINAL, ERROR, replace(LABELS, digits=1)],
)

EXPERIMENTS = [
    TABLES,
    MASKED_TABLES,
    LEAST_SIZE,
    LEAST_LABELS,
    FEW_ROWS,
    MANY_ROWS,
    NOISELESS,
    VISIBLE,
    LABEL_TABLES,
    LONG_TAIL,
]
