"""Of many rows in a Dask collection only a few are gathered, yet the level is that of them all."""

import copy
import math
import pickle
import warnings

import dask
import dask.dataframe as dd
import mapie.regression
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import binom
from sklearn.dummy import DummyClassifier, DummyRegressor
from support import STRICT, Line, Plane, Softmax, classifier, label_rows, regressor, vector_rows

import mapie_mopi as mopi
from mapie_mopi import MOPICalibrator

pytestmark = STRICT

N = 6000
SAMPLED = 150
COLUMNS = ["a", "b", "c", "sex"]


def draw_table(seed, n=N):
    """Return rows whose noise depends on a visible column and on a masked one."""
    rng = np.random.default_rng(seed)
    X, labels, _ = label_rows(n, seed)
    table = pd.DataFrame(X + rng.uniform(0, 1e-4, X.shape), columns=list("abc"))
    table["sex"] = rng.choice(["f", "m"], n)
    table["masked"] = rng.choice(["common", "rare"], n, p=[0.97, 0.03])
    scale = np.where(table["sex"] == "f", 1.5, 0.5) * np.where(table["masked"] == "rare", 2, 1)
    table["error"] = rng.normal(scale=scale).clip(-8, 8)
    table["y"] = Line().predict(table) + table["error"]
    table["tied"] = Line().predict(table) + table["error"].round()
    table["count"] = table["y"].round()
    table["label"] = labels
    table[["y0", "y1"]] = vector_rows(n, seed).y + rng.uniform(0, 1e-4, (n, 2))
    table["person"] = (900 * rng.random(n) ** 2).astype(int)
    table["weight"] = rng.lognormal(size=n) * (rng.random(n) > 0.1)
    table["person_weight"] = rng.lognormal(size=900)[table["person"]]
    return table


FIRST = draw_table(0, 1500)
# Sorted, so that no partition is like another, or like all the rows.
TABLE = draw_table(1).sort_values("error", ignore_index=True)
X = TABLE[COLUMNS]
ERRORS = np.abs(TABLE["y"] - Line().predict(X)).to_numpy()


def spread(table=TABLE):
    """Return partitions of unequal sizes, with empty ones and one of a single row."""
    edges = [0, 0, 1, 100, 2500, 2500, len(table)]
    return dd.from_map(lambda k: table[edges[k] : edges[k + 1]], range(6), meta=table[:0])


LAZY = spread()


@pytest.fixture(autouse=True)
def few_rows_are_many(monkeypatch):
    monkeypatch.setattr("mapie_mopi._estimators.gathering.SAMPLED_ROWS", SAMPLED)
    monkeypatch.setattr("mapie_mopi._estimators.remote_rows._BUCKET_ROWS", 2500)
    monkeypatch.setattr("mapie_mopi._data.dask_graphs._FAN_IN", 3)
    with dask.config.set(scheduler="synchronous"):
        yield


def constant(**settings):
    return MOPICalibrator(shape_model="constant", **settings)


def linear(**settings):
    return MOPICalibrator(shape_model="linear", **settings)


def radii(estimator, alpha=None, X=X):
    intervals = estimator.predict(X, alpha=alpha)[1] if alpha else estimator.predict_interval(X)[1]
    return (intervals[:, 1] - intervals[:, 0]) / 2


def order_statistic(values, level=0.9):
    return np.sort(values)[math.ceil(level * (len(values) + 1)) - 1]


def by_sex(X):
    return np.where(X["sex"] == "f", math.pi, 1) * (0.1 + X["b"])


def recalibrated_both_ways(estimator, table, target, arguments=lambda _: {}):
    """Return the estimator and its warnings after `recalibrate`, on partitions and in memory."""
    results = []
    for rows in (spread(table), table):
        with warnings.catch_warnings(record=True, action="always") as caught:
            new = copy.copy(estimator).recalibrate(rows[COLUMNS], rows[target], **arguments(rows))
        results.append((new, [str(warning.message) for warning in caught]))
    return results


def sets_of(estimator):
    if hasattr(estimator, "predict_set"):
        return estimator.predict_set(X)[1]
    return estimator.predict_interval(X, allow_infinite_bounds=True)[1]


@pytest.mark.parametrize("target", ["y", "tied"])
def test_each_level_is_an_order_statistic_of_all_the_rows(target):
    levels = [0.3, 0.5, 0.7, 0.9, 0.99]
    fitted = regressor(calibrator=constant(), confidence_level=levels)
    fitted.fit(LAZY[COLUMNS], LAZY[target])
    errors = np.abs(TABLE[target] - Line().predict(X))
    assert_allclose(radii(fitted)[0], [order_statistic(errors, level) for level in levels], 1e-12)


def test_delta_takes_the_binomial_rank_among_all_the_rows():
    fitted = regressor(calibrator=constant(delta=0.01)).fit(LAZY[COLUMNS], LAZY["y"])
    rank = next(k for k in range(5400, N) if binom.cdf(k - 1, N, 0.9) >= 0.99)
    assert_allclose(radii(fitted), np.sort(ERRORS)[rank - 1], 1e-12)


def test_a_rare_masked_group_gets_its_own_order_statistic():
    fitted = regressor(calibrator=constant(guarantee="group"))
    fitted.fit(LAZY[COLUMNS], LAZY["y"], LAZY["masked"])
    assert_allclose(radii(fitted), order_statistic(ERRORS[TABLE["masked"] == "rare"]), 1e-12)


def test_people_who_span_partitions_each_count_once():
    fitted = regressor(calibrator=constant()).fit(LAZY[COLUMNS], LAZY["y"], groups=LAZY["person"])
    sizes = TABLE["person"].value_counts()
    shares = 1 / TABLE["person"].map(sizes).to_numpy()
    enough = [error for error in ERRORS if shares[error >= ERRORS].sum() >= 0.9 * (len(sizes) + 1)]
    assert_allclose(radii(fitted), min(enough), 1e-12)


def test_without_a_calibrator_the_intervals_are_mapies():
    ours = mopi.SplitConformalRegressor(Line(), [0.8, 0.9], "gamma")
    stock = mapie.regression.SplitConformalRegressor(Line(), [0.8, 0.9], "gamma")
    ours.conformalize(LAZY[COLUMNS], LAZY["y"])
    stock.conformalize(X[["a"]], TABLE["y"])
    assert_allclose(ours.predict_interval(X)[1], stock.predict_interval(X[["a"]])[1], 1e-12)


def test_label_sets_of_mapies_own_code_keep_every_score():
    plain = mopi.SplitConformalClassifier(Softmax()).conformalize(LAZY[COLUMNS], LAZY["label"])
    assert len(plain.conformity_scores) == N


SEXES = mopi.Groups(["sex"])
LEVELS = {"confidence_level": [0.8, 0.9]}
# The estimator, y, and the other arguments as a function of the table.
CASES = {
    "learned": (regressor(calibrator=linear(), **LEVELS), "y", lambda _: {}),
    "equal tails": (
        regressor(conformity_score=mopi.TwoSidedScore("equal"), calibrator=linear(delta=0.1)),
        "y",
        lambda _: {},
    ),
    "counts": (regressor(conformity_score="two_sided", calibrator=linear()), "count", lambda _: {}),
    "ellipsoid": (
        regressor(Plane(), conformity_score="ellipsoid", calibrator=linear()),
        ["y0", "y1"],
        lambda _: {},
    ),
    "cells": (regressor(calibrator=MOPICalibrator(SEXES, SEXES), **LEVELS), "tied", lambda _: {}),
    "overlapping groups": (
        regressor(
            conformity_score="gamma", calibrator=constant(guarantee="group", delta=0.5), **LEVELS
        ),
        "y",
        lambda table: {"Z": table[["sex", "masked"]]},
    ),
    "crossed groups": (
        regressor(
            calibrator=constant(guarantee="group", conditioning=mopi.Groups(intersections=True))
        ),
        "tied",
        lambda table: {"Z": table[["sex", "masked"]]},
    ),
    "classes": (classifier(calibrator=linear(), **LEVELS), "label", lambda _: {"Z": "true_class"}),
    "classes and groups": (
        classifier(calibrator=constant(guarantee="group")),
        "label",
        lambda table: {"Z": {"label": table["label"], "sex": table["sex"]}},
    ),
    "weights": (
        regressor(calibrator=constant(guarantee="group"), **LEVELS),
        "y",
        lambda table: {"Z": "sex", "population_weight": table["weight"]},
    ),
    "a function of weights": (
        regressor(calibrator=constant(), **LEVELS),
        "y",
        lambda _: {"population_weight": by_sex},
    ),
    "people in groups": (
        regressor(calibrator=constant(guarantee="group")),
        "y",
        lambda table: {"Z": "sex", "groups": table["person"]},
    ),
    "weighted people": (
        regressor(calibrator=constant()),
        "y",
        lambda table: {"groups": table["person"], "population_weight": table["person_weight"]},
    ),
    "people with delta": (
        regressor(calibrator=constant(delta=0.1)),
        "y",
        lambda table: {"groups": table["person"]},
    ),
}


@pytest.fixture(scope="module", params=CASES)
def case(request):
    """Return an estimator that was fitted in memory, y, and the other arguments."""
    estimator, target, arguments = CASES[request.param]
    with warnings.catch_warnings(action="ignore"):
        estimator.fit(FIRST[COLUMNS], FIRST[target], **arguments(FIRST))
    return estimator, target, arguments


def test_the_calibration_is_that_of_the_same_rows_in_memory(case):
    estimator, target, arguments = case
    (lazy, _), (eager, _) = recalibrated_both_ways(estimator, TABLE, target, arguments)
    assert_allclose(sets_of(lazy), sets_of(eager), 1e-12)
    assert lazy.calibrator_.n_holdout_rows_ == eager.calibrator_.n_holdout_rows_
    assert lazy.calibrator_.n_effective_rows_ == pytest.approx(eager.calibrator_.n_effective_rows_)


def test_a_level_that_was_not_fitted_is_never_too_low_nor_much_too_high():
    fitted = regressor(calibrator=constant()).fit(LAZY[COLUMNS], LAZY["y"])
    alphas = np.array([0.001, 0.02, 0.3, 0.77])
    missed = (ERRORS[:, None] > radii(fitted, list(alphas))[0] + 1e-12).sum(axis=0)
    exact = np.array([np.sum(order_statistic(ERRORS, 1 - alpha) < ERRORS) for alpha in alphas])
    assert (missed <= exact).all()
    assert (missed >= 0.99 * exact).all()


def test_what_is_kept_hardly_grows_with_the_rows():
    def saved_bytes(copies):
        rows = pd.concat([TABLE[[*COLUMNS, "y"]]] * copies, ignore_index=True)
        rows["y"] += np.random.default_rng(0).normal(size=len(rows))
        lazy = dd.from_pandas(rows, npartitions=4)
        return len(pickle.dumps(regressor(calibrator=constant()).fit(lazy[COLUMNS], lazy["y"])))

    assert saved_bytes(20) < 2 * saved_bytes(2)


def test_the_model_sees_each_row_once():
    seen = []

    class Noting(Line):
        def predict(self, X):
            seen.extend(X.index)
            return super().predict(X)

    regressor(Noting(), calibrator=linear()).fit(LAZY[COLUMNS], LAZY["y"])
    assert sorted(seen) == list(range(N))


def with_rare_labels(label, n):
    """Return the table in which only `n` scattered rows have this label."""
    labels = TABLE["label"].to_numpy() % 3
    labels[np.linspace(200, N - 1, n).astype(int)] = label
    return TABLE.assign(label=labels)


def assert_alike(lazy, eager, warned_of):
    assert_allclose(sets_of(lazy[0]), sets_of(eager[0]), 1e-12)
    assert lazy[1] == eager[1]
    assert any(warned_of in message for message in lazy[1])


@pytest.mark.parametrize(("n", "warned_of"), [(0, "never occur"), (5, "Some classes have fewer")])
def test_a_class_with_too_few_rows_is_treated_as_in_memory(n, warned_of):
    fitted = classifier(calibrator=linear()).fit(FIRST[COLUMNS], FIRST["label"], "true_class")
    assert_alike(*recalibrated_both_ways(fitted, with_rare_labels(3, n), "label"), warned_of)


def test_labels_of_no_class_have_infinite_margins_as_in_memory():
    fitted = mopi.MapieClassifier(DummyClassifier(), calibrator=constant())
    fitted.fit(FIRST[COLUMNS], FIRST["label"])
    both = recalibrated_both_ways(fitted, with_rare_labels(99, 590), "label")
    assert_alike(*both, f"in 590 of {N} rows")


def test_a_group_that_is_too_small_is_named_with_its_size():
    fitted = regressor(calibrator=constant(guarantee="group"))
    fitted.fit(FIRST[COLUMNS], FIRST["y"], "sex")
    table = TABLE.assign(sex=TABLE["sex"].mask(TABLE.index % 1000 == 999, "x"))
    assert_alike(*recalibrated_both_ways(fitted, table, "y"), "sex=x (6 rows)")


def test_a_class_with_a_row_to_spare_stays_out_of_the_pool():
    fitted = classifier(calibrator=linear()).fit(FIRST[COLUMNS], FIRST["label"], "true_class")
    table = TABLE.assign(label=TABLE["label"] % 2)
    table.loc[3000:3009, "label"] = 2  # Nine rows are needed, and a class of nine is pooled.
    table.loc[4000:4004, "label"] = 3
    assert_alike(*recalibrated_both_ways(fitted, table, "label"), "are in every set")


def test_a_rare_combination_of_common_groups_gets_its_own_order_statistic():
    is_rare = TABLE.index.isin(range(N - 24, N - 12))
    shift = np.where(TABLE["sex"] == "f", "day", "night")
    table = TABLE.assign(sex=TABLE["sex"].mask(is_rare, "m"), shift=np.where(is_rare, "day", shift))
    lazy = spread(table)
    calibrator = constant(guarantee="group", conditioning=mopi.Groups(intersections=True))
    fitted = regressor(calibrator=calibrator).fit(lazy[COLUMNS], lazy["y"], lazy[["sex", "shift"]])
    assert_allclose(radii(fitted, X=table[COLUMNS][is_rare]), ERRORS[is_rare].max(), 1e-12)


def recalibrated_by_people(table):
    fitted = regressor(calibrator=constant(guarantee="group"))
    fitted.fit(FIRST[COLUMNS], FIRST["y"], "sex")
    return recalibrated_both_ways(fitted, table, "y", lambda rows: {"groups": rows["person"]})


def test_a_single_person_with_two_rows_makes_people_the_unit():
    table = TABLE.assign(person=TABLE.index)
    table.loc[3000:3005, "sex"] = "x"
    table.loc[3005, "person"] = 3004
    assert_alike(*recalibrated_by_people(table), "sex=x (5 labels)")


def test_a_group_is_not_too_small_because_its_first_rows_are_one_persons():
    table = TABLE.assign(person=TABLE.index)
    table.loc[3000:3029, "sex"] = "x"
    table.loc[3000:3019, "person"] = 3000
    (_, messages), _ = recalibrated_by_people(table)
    assert not messages


def test_one_row_that_outweighs_the_rest_is_warned_of_as_in_memory():
    fitted = regressor(calibrator=constant()).fit(FIRST[COLUMNS], FIRST["y"])
    table = TABLE.assign(weight=np.where(TABLE.index == 4321, 720.0, 1))
    both = recalibrated_both_ways(
        fitted, table, "y", lambda rows: {"population_weight": rows["weight"]}
    )
    assert_alike(*both, "few effective rows")


@pytest.mark.parametrize("people", [None, "person"])
def test_a_visible_group_that_falls_short_is_lifted_as_in_memory(people):
    fitted = regressor(calibrator=linear()).fit(FIRST[COLUMNS], FIRST["y"], "sex")
    table = TABLE.assign(y=TABLE["y"] + np.where(TABLE["sex"] == "m", TABLE["error"], 0))
    both = recalibrated_both_ways(
        fitted, table, "y", lambda rows: {"groups": people and rows[people]}
    )
    assert_alike(*both, "so its sets were enlarged")


def test_a_quantity_in_z_is_checked_by_quarters():
    fitted = regressor(calibrator=linear()).fit(FIRST[COLUMNS], FIRST["y"], "sex")
    with pytest.warns(mopi.UnevenCoverageWarning, match=r"error=\(.*\] is covered 0\.[78]"):
        fitted.recalibrate(LAZY[COLUMNS], LAZY["y"], LAZY["error"])


@pytest.mark.parametrize("n_between", [1, 3])
def test_rows_between_the_steps_of_a_count_are_not_overlooked(n_between):
    fitted = regressor(conformity_score="two_sided", calibrator=linear())
    fitted.fit(FIRST[COLUMNS], FIRST["count"])
    table = TABLE.copy()
    table.loc[3000 : 3000 + n_between - 1, "count"] += 0.25
    (lazy, _), (eager, _) = recalibrated_both_ways(fitted, table, "count")
    assert (sets_of(eager) % 1).any()
    assert_array_equal(sets_of(lazy), sets_of(eager))


@pytest.mark.parametrize(
    ("name", "value", "arguments", "message"),
    [
        ("Z", "m", lambda rows: {"Z": rows["Z"]}, "In these rows it does not"),
        (
            "person_weight",
            7.0,
            lambda rows: {"groups": rows["person"], "population_weight": rows["person_weight"]},
            "differs between rows that share",
        ),
    ],
)
def test_a_fault_in_a_single_row_is_refused(name, value, arguments, message):
    fitted = regressor(calibrator=constant(guarantee="group"))
    fitted.fit(FIRST[COLUMNS], FIRST["y"], "sex")
    table = TABLE.assign(Z=TABLE["sex"])
    table.loc[table.index[(table["sex"] == "f") & (table["person"] == 5)][-1], name] = value
    lazy = spread(table)
    with pytest.raises(ValueError, match=message):
        fitted.recalibrate(lazy[COLUMNS], lazy["y"], **arguments(lazy))


def test_a_z_that_differs_from_x_in_a_single_row_is_masked():
    Z = TABLE["sex"].copy()
    learning = np.random.default_rng(0).choice(N, N // 2, replace=False)
    Z[np.setdiff1d(np.flatnonzero(Z == "f"), learning)[-1]] = "m"
    lazy = spread(TABLE.assign(Z=Z))
    fitted = regressor(calibrator=linear(guarantee="group"))
    fitted.fit(lazy[COLUMNS], lazy["y"], lazy["Z"])
    with pytest.raises(ValueError, match="Pass Z="):
        fitted.recalibrate(X, TABLE["y"])


def test_a_stream_moves_the_sets_about_as_far_as_from_memory():
    moved = []
    for rows in (LAZY, TABLE):
        fitted = regressor(conformity_score="gamma", calibrator=constant())
        fitted.fit(rows[COLUMNS], rows["y"])
        moved.append(radii(fitted.update(FIRST[COLUMNS], FIRST["y"] + 2))[0])
    assert_allclose(*moved, 0.02)


@pytest.mark.parametrize("counted", [200_000, 400])
def test_the_sample_holds_few_rows_of_each_of_its_people(monkeypatch, counted):
    monkeypatch.setattr("mapie_mopi._learning.holdout._LEARNING_ROWS", (100, 300))
    monkeypatch.setattr("mapie_mopi._estimators.learning_sample._COUNTED_CLUSTERS", counted)
    seen = []

    class Noting(Line):
        def predict(self, X):
            seen.append(TABLE["person"][X.index])
            return super().predict(X)

    regressor(Noting(), calibrator=linear()).fit(LAZY[COLUMNS], LAZY["y"], groups=LAZY["person"])
    assert len(seen[0]) == seen[0].nunique() == 300
    others = TABLE.index[~TABLE["person"].isin(seen[0])]
    assert_array_equal(pd.concat(seen[1:]).index.sort_values(), others)


def complaining_model():
    class PickyWarning(FutureWarning):
        def __init__(self, *, version):
            super().__init__(f"saved by version {version}")

    class Complaining:
        def predict(self, X):
            warnings.warn("The model dislikes these rows.", RuntimeWarning, stacklevel=1)
            warnings.warn(PickyWarning(version=1), stacklevel=1)
            return 10 + 2 * X["a"].to_numpy()

    return Complaining()


def test_each_warning_of_a_worker_reaches_the_client_once_a_call(client):
    fitted = regressor(complaining_model(), calibrator=constant())
    with warnings.catch_warnings(action="ignore"):
        fitted.fit(FIRST[COLUMNS], FIRST["y"])
    for _ in range(2):
        with dask.config.set(scheduler=client), pytest.warns(Warning) as caught:
            fitted.recalibrate(LAZY[COLUMNS], LAZY["y"])
        assert [(str(found.message), found.category, found.filename) for found in caught] == [
            ("The model dislikes these rows.", RuntimeWarning, __file__),
            ("saved by version 1", FutureWarning, __file__),
        ]


def test_a_warning_of_a_worker_that_is_an_error_leaves_the_estimator_as_it_was(client):
    fitted = regressor(complaining_model(), calibrator=constant())
    with warnings.catch_warnings(action="ignore"):
        fitted.fit(FIRST[COLUMNS], FIRST["y"])
    with (
        dask.config.set(scheduler=client),
        warnings.catch_warnings(action="error", category=RuntimeWarning),
        pytest.raises(RuntimeWarning),
    ):
        fitted.recalibrate(LAZY[COLUMNS], LAZY["y"])
    assert fitted.calibrator_.n_holdout_rows_ == len(FIRST)


def test_an_audit_on_a_cluster_warns_once_of_a_column_that_changed_in_every_partition(client):
    model = DummyRegressor().fit(FIRST[COLUMNS], FIRST["error"])
    fitted = regressor(model, calibrator=linear()).fit(FIRST[COLUMNS], FIRST["error"])
    lazy = dd.from_pandas(draw_table(2, 1000).assign(sex="x"), npartitions=3)
    with dask.config.set(scheduler=client), pytest.warns(mopi.MOPIWarning) as caught:
        mopi.CoverageAudit.from_estimator(fitted, lazy[COLUMNS], lazy["error"], lazy["masked"])
    (message,) = (str(found.message) for found in caught)
    assert message.startswith("The column 'sex' holds labels unseen at fit in 334 of 334 row(s).")
    assert message.endswith("Those counts are of partition 0; 2 more warned alike.")


def test_on_a_cluster_the_level_is_an_order_statistic_of_all_the_rows(client):
    n = 120_000  # The workers sample as many rows as ever.
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"a": np.zeros(n), "y": rng.standard_cauchy(n)})
    lazy = dd.from_pandas(table, npartitions=2)
    model = DummyRegressor(strategy="constant", constant=0).fit(table[["a"]], table["y"])
    with dask.config.set(scheduler=client):
        plain = mopi.SplitConformalRegressor(model).conformalize(lazy[["a"]], lazy["y"])
    assert len(plain.conformity_scores) < n / 2
    assert plain.predict_interval(table[["a"]][:1])[1][0, 1, 0] == order_statistic(table["y"].abs())


def fit_with_a_group_that_only_learns(column):
    """Find the rows that learn, which Z has no say in, and make three of them a group."""
    seen = []

    def noting(X):
        seen.append(X["a"])
        return X[["a", "b"]]

    def fit(table, **settings):
        lazy = spread(table)
        calibrator = MOPICalibrator(shape_model="linear", guarantee="group", **settings)
        return regressor(calibrator=calibrator).fit(lazy[COLUMNS], lazy["y"], lazy[column])

    fit(TABLE, features=noting)
    table = TABLE.copy()
    table.loc[np.flatnonzero(TABLE["a"].isin(seen[0]))[:3], column] = "other"
    return fit(table)


def test_a_masked_group_that_only_learns_is_refused():
    with warnings.catch_warnings(action="ignore"), pytest.raises(ValueError, match="0 rows"):
        fit_with_a_group_that_only_learns("masked")


def test_a_visible_group_that_only_learns_is_named():
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit_with_a_group_that_only_learns("sex")
    assert any("sex=other (0 rows)" in str(warning.message) for warning in caught)
