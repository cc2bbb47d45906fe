"""The audit reads Z and `groups=` as `fit` does, and remembers the `groups=` of a fit."""

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from audit_support import assert_same_tables, audit_of, most_errors, prose
from sklearn.compose import make_column_transformer
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from mapie_mopi import (
    CoverageAudit,
    MapieRegressor,
    MOPIWarning,
    SplitConformalRegressor,
    audit_coverage,
)

pytestmark = pytest.mark.filterwarnings("error")


class Zero:
    def predict(self, X):
        return np.zeros(len(X))


def people(n, visits, seed=0):
    """Return rows whose errors are nearly all their person's."""
    rng = np.random.default_rng(seed)
    person = np.repeat(np.arange(n), visits)
    X = pd.DataFrame({"person": person, "sex": rng.integers(2, size=n)[person]})
    return X, 0.96 * rng.normal(size=n)[person] + 0.28 * rng.normal(size=len(person))


FIT = people(3000, 2)
X, Y = people(60, 10, seed=1)


def plain():
    return MapieRegressor(Zero(), prefit=True)


def audit(estimator, X=X, Z="sex", **arguments):
    return CoverageAudit.from_estimator(estimator, X, Y, Z, **arguments)


def n_clusters(audit):
    return audit.to_dict()["facts"]["n_clusters"]


def after(step, groups):
    return make_pipeline(step, plain()).fit(*FIT, mapieregressor__groups=groups)


@pytest.fixture(scope="module")
def by_name():
    return plain().fit(*FIT, groups="person")


@pytest.fixture(scope="module")
def by_value():
    return plain().fit(*FIT, groups=FIT[0]["person"])


@pytest.mark.parametrize("container", [pd.DataFrame, pl.from_pandas, np.array])
@pytest.mark.parametrize("Z", [1, [1], (1,), np.int64(1), -1])
def test_columns_may_be_given_by_position(container, Z, by_name):
    sets = by_name.predict_interval(X)
    found = audit_coverage(Y, sets, Z, 0.9, X=container(X), groups=0).by_group
    expected = audit_coverage(Y, sets, X["sex"], 0.9, groups=X["person"]).by_group
    pd.testing.assert_frame_equal(found, expected, check_names=False)


def test_on_dask_columns_may_be_given_by_position():
    sets = np.tile([-1.6, 1.6], (len(Y), 1))
    y, bounds, table = (da.from_array(part, 250) for part in (Y, sets, X.to_numpy()))
    found = audit_coverage(y, bounds, 1, 0.9, X=table, groups=0)
    assert_same_tables(found, audit_coverage(Y, sets, 1, 0.9, X=X.to_numpy(), groups=0))


def test_a_name_may_be_one_that_only_a_pipeline_makes():
    pipeline = after(FunctionTransformer(lambda X: X.assign(male=X["sex"] == 1)), None)
    assert audit(pipeline, Z="male").by_group["n"].tolist() == np.bincount(X["sex"]).tolist()


def test_the_true_value_of_a_regression_is_cut_into_bins(by_name):
    assert audit(by_name, Z="true_class").by_group["n"].tolist() == [60] * 10


def test_infinity_in_z_falls_in_the_last_bin():
    table = audit_of(np.ones(100), np.r_[np.arange(99) / 7, np.inf], bins=2).by_group
    assert table["n"].tolist() == [50, 50]


@pytest.mark.parametrize(
    "build",
    [
        lambda: plain().fit(*FIT, groups="person"),
        lambda: plain().fit(*FIT, groups=0),
        lambda: plain().fit(*FIT).recalibrate(*FIT, groups="person"),
        lambda: SplitConformalRegressor(Zero()).conformalize(*FIT, groups="person"),
        lambda: {"without": plain().fit(*FIT), "with": plain().fit(*FIT, groups="person")},
        lambda: after(FunctionTransformer(), "person"),
        lambda: after(make_column_transformer(("passthrough", ["sex", "person"])), 1),
    ],
    ids=["name", "position", "recalibrated", "drop-in", "dict", "pipeline", "moved by a pipeline"],
)
def test_the_column_that_was_given_as_groups_is_used(build):
    estimator = build()
    assert_same_tables(audit(estimator), audit(estimator, groups=X["person"]))


def test_the_best_estimator_of_a_search_remembers_its_groups():
    search = GridSearchCV(MapieRegressor(), {}, cv=2).fit(*FIT)
    search.best_estimator_.fit(*FIT, groups="person")
    assert n_clusters(audit(search)) == 60


def test_on_dask_the_column_that_was_given_as_groups_is_used(by_name):
    rows = dd.from_pandas(X.assign(y=Y), npartitions=3)
    found = CoverageAudit.from_estimator(by_name, rows[["person", "sex"]], rows["y"], "sex")
    assert_same_tables(found, audit(by_name, groups=X["person"]))


def test_a_valid_model_seldom_fails_on_few_people_with_many_rows(by_name):
    trials = 40
    audits = [
        CoverageAudit.from_estimator(by_name, *people(40, 50, seed), "sex")
        for seed in range(trials)
    ]
    assert sum(found.verdict == "fail" for found in audits) <= most_errors(trials, 0.025)


def test_groups_that_were_given_as_values_are_missed_aloud(by_value):
    with pytest.warns(MOPIWarning, match="calibrated with groups=.*Pass groups= here too"):
        found = audit(by_value)
    assert "was not told which of these belong together" in prose(found)


def test_estimators_that_remember_different_columns_are_not_guessed_between(by_name):
    rows = FIT[0].assign(sex=FIT[0]["person"] // 2)
    other = plain().fit(rows, FIT[1], groups="sex")
    with pytest.warns(MOPIWarning, match="remembers no one column"):
        assert n_clusters(audit({"one": by_name, "other": other})) is None


def test_the_groups_of_the_call_come_before_those_remembered(by_name, by_value):
    for estimator in (by_name, by_value):
        assert n_clusters(audit(estimator, groups=np.arange(len(Y)) // 2)) == 300


@pytest.mark.parametrize("on_dask", [False, True])
def test_no_slice_is_a_range_of_ids(on_dask):
    person = np.arange(4000) // 2
    table = pd.DataFrame({"y": 9.0 * (person >= 1500), "low": -1.0, "up": 1.0, "z": person % 2})
    table = table.assign(person=person, income=person / 7)
    rows = dd.from_pandas(table, npartitions=2) if on_dask else table
    features = rows[["person", "income"]]
    found = audit_coverage(
        rows["y"], rows[["low", "up"]], rows["z"], 0.9, X=features, groups="person"
    )
    assert len(found.slices) > 0
    assert not found.slices["rule"].str.contains("person").any()
