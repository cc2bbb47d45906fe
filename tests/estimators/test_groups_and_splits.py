"""`groups=` of several columns, too few of its labels, and a list of splits as `cross_fit`."""

import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from sklearn.base import clone
from sklearn.linear_model import Ridge
from sklearn.model_selection import KFold, PredefinedSplit
from support import STRICT, Line, classifier, label_rows, regression_rows, regressor

import mapie_mopi as mopi

pytestmark = STRICT

N = 600
X, y, Z = regression_rows(N)
# Each site numbers its people from 0, so neither column names a person alone.
PERSON = np.random.default_rng(0).integers(120, size=N)
SITE = np.array(["north", "south", "east"])[PERSON % 3]
NUMBER = PERSON // 3
IDS = pd.DataFrame({"site": SITE, "number": NUMBER})
FRAME = pd.DataFrame(X, columns=["a", "b", "c"]).join(IDS)
NAMES = ["site", "number"]


def intervals(groups):
    mapie = regressor(calibrator=mopi.MOPICalibrator(features=["a", "b"]))
    return mapie.fit(FRAME, y, Z, groups=groups).predict_interval(FRAME)[1]


@pytest.mark.parametrize(
    "groups",
    [
        NAMES,
        IDS,
        pl.DataFrame(IDS.to_dict("list")),
        pd.MultiIndex.from_frame(IDS),
        {"site": SITE, "number": NUMBER},
        list(zip(SITE, NUMBER)),
        np.column_stack([PERSON % 3, NUMBER]),
    ],
    ids=["names", "pandas", "polars", "index", "dict", "pairs", "array"],
)
def test_several_columns_act_as_the_one_id_that_they_make(groups):
    assert_array_equal(intervals(groups), intervals(PERSON))


def test_labels_that_would_read_alike_when_joined_stay_apart():
    first = np.where(PERSON % 2, "a, b", "a")
    second = np.where(PERSON % 2, "c", "b, c")
    groups = pd.DataFrame({"first": first, "second": second, "third": PERSON // 2})
    assert_array_equal(intervals(groups), intervals(PERSON))


def test_a_label_that_is_missing_in_one_column_is_refused():
    with pytest.raises(ValueError, match="groups is missing in 2 row"):
        intervals(IDS.assign(number=IDS["number"].mask(IDS.index < 2)))


def test_a_person_in_both_steps_is_found_whatever_the_type_of_the_number():
    mapie = mopi.SplitConformalRegressor(
        Ridge(), prefit=False, calibrator=mopi.MOPICalibrator(), cross_fit=2
    ).fit(X, y, groups=IDS)
    with pytest.raises(ValueError, match="no label in both"):
        mapie.conformalize(X, y, groups=IDS.astype({"number": float}))


@pytest.mark.parametrize("by_name", [True, False])
def test_partitions_share_the_people_of_several_columns(by_name):
    lazy = dd.from_pandas(FRAME.assign(y=y), npartitions=3)
    groups = NAMES if by_name else lazy[NAMES]
    mapie = regressor(calibrator=None).fit(lazy[list(FRAME)], lazy["y"], groups=groups)
    expected = regressor(calibrator=None).fit(FRAME, y, groups=PERSON)
    assert_allclose(mapie.predict_interval(FRAME)[1], expected.predict_interval(FRAME)[1])


def test_recalibrate_remembers_several_names():
    named = regressor(calibrator=None).fit(FRAME, y, groups=NAMES).recalibrate(FRAME, y + 1)
    expected = regressor(calibrator=None).fit(FRAME, y + 1, groups=PERSON)
    assert_allclose(named.predict_interval(FRAME)[1], expected.predict_interval(FRAME)[1])


@pytest.mark.parametrize("is_lazy", [False, True])
def test_the_audit_remembers_several_names(is_lazy):
    mapie = regressor(calibrator=None).fit(FRAME, y, groups=NAMES)
    table = FRAME.assign(y=y, z=Z)
    if is_lazy:
        table = dd.from_pandas(table, npartitions=3)
    audit = mopi.CoverageAudit.from_estimator(mapie, table[list(FRAME)], table["y"], table["z"])
    expected = mopi.CoverageAudit.from_estimator(mapie, FRAME, y, Z, groups=PERSON)
    assert_frame_equal(audit.overall, expected.overall)


FEW = {
    "plain": (lambda groups: regressor(calibrator=None).fit(X, y, groups=groups), 9),
    "learned": (lambda groups: regressor().fit(X, y, Z, groups=groups), 9),
    "two_tails": (lambda groups: regressor(conformity_score="gamma").fit(X, y, groups=groups), 19),
    "box": (lambda groups: regressor(conformity_score="box").fit(X, y, groups=groups), 9),
    "labels": (lambda groups: classifier().fit(X, label_rows(N).y, groups=groups), 9),
    "quantiles": (
        lambda groups: mopi.ConformalizedQuantileRegressor(
            [Line(origin=origin) for origin in (-1, 1, 0)], prefit=True
        ).conformalize(X, y, groups=groups),
        19,
    ),
}


@pytest.mark.parametrize("name", FEW)
def test_too_few_labels_are_reported_at_fit(name):
    fit, needed = FEW[name]
    message = f"at least {needed} labels of groups= to fix it, and there are {needed - 1}"
    with pytest.warns(mopi.MOPIWarning, match=message):
        fit(np.arange(N) % (needed - 1))


@pytest.mark.parametrize("name", FEW)
def test_just_enough_labels_are_not_reported(name):
    fit, needed = FEW[name]
    with warnings.catch_warnings():
        warnings.filterwarnings("error", message=".*too low")
        fit(np.arange(N) % needed)


def test_the_labels_that_went_to_training_do_not_count():
    with pytest.warns(mopi.MOPIWarning, match="at least 9 labels of groups=.*there are 6"):
        mopi.MapieRegressor().fit(X, y, groups=np.arange(N) % 20)


FOLD = np.arange(N) % 3
SPLITS = list(PredefinedSplit(FOLD).split())


def cross_fitted(cross_fit):
    return mopi.MapieRegressor(Ridge(), calibrator=mopi.MOPICalibrator(), cross_fit=cross_fit)


@pytest.mark.parametrize(
    "splits",
    [
        SPLITS,
        [[kept.tolist(), left.tolist()] for kept, left in SPLITS],
        tuple((k != FOLD, k == FOLD) for k in range(3)),
    ],
    ids=["arrays", "lists", "masks"],
)
def test_listed_splits_number_all_the_rows_given_to_fit(splits):
    listed = clone(cross_fitted(splits)).fit(X, y, Z)
    expected = cross_fitted(PredefinedSplit(FOLD)).fit(X, y, Z)
    assert_array_equal(listed.predict_interval(X)[1], expected.predict_interval(X)[1])


def test_splits_of_a_few_early_rows_are_not_taken_for_splits_of_the_training_rows():
    mapie = cross_fitted(list(KFold(2).split(X[:300]))).fit(X, y, Z)
    # Three in ten of those rows are kept to conformalize on, give or take 6.
    assert 190 < mapie.calibrator_.n_learning_rows_ < 230


def test_a_drop_in_takes_a_list_of_splits():
    def fitted(cross_fit):
        mapie = mopi.SplitConformalRegressor(
            Ridge(), prefit=False, calibrator=mopi.MOPICalibrator(), cross_fit=cross_fit
        )
        return mapie.fit(X, y).conformalize(*regression_rows(200, 1)[:2]).predict_interval(X)[1]

    assert_array_equal(fitted(list(KFold(3).split(X))), fitted(KFold(3)))


@pytest.mark.parametrize(
    ("splits", "message"),
    [
        (KFold(3).split(X), r"list\(splitter.split\(X\)\)"),
        ([], "a list of splits"),
        (FOLD.tolist(), "a list of splits"),
        ([SPLITS[0], ([0.5], [1])], r"cross_fit\[1\] must hold"),
        ([([-1], [1])], r"cross_fit\[0\] must hold"),
        ([(np.arange(9), np.arange(0))], "neither empty"),
        ([(FOLD[:9] == 0, FOLD[:9] != 0)], "a mask of the 600 rows"),
        ([(np.arange(9), [N])], "splits 601 rows, but fit was given 600"),
        ([(np.arange(50), np.arange(30, 90))], "^cross_fit puts a row"),
    ],
)
def test_bad_splits_are_named(splits, message):
    with pytest.raises(ValueError, match=message):
        cross_fitted(splits).fit(X, y)
