"""Under `guarantee="group"`, which columns a group is read from: at fit, later and when served."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import (
    STRICT,
    Line,
    Softmax,
    classifier,
    conformal_rank,
    in_sets,
    label_rows,
    quantile_of,
    regression_rows,
    regressor,
    widths,
)

from mapie_mopi import MOPICalibrator, MOPIWarning

pytestmark = STRICT


def per_group():
    return MOPICalibrator(shape_model="constant", guarantee="group")


def test_of_two_columns_that_agree_at_fit_the_named_one_is_read():
    X, y, Z = regression_rows(300)
    table = pd.DataFrame({"a": X[:, 0], "born_abroad": Z, "lives_abroad": Z})
    mapie = regressor(calibrator=per_group()).fit(table, y, "lives_abroad")
    errors = np.abs(y - Line().predict(X))
    expected = np.where(Z, quantile_of(errors[Z]), quantile_of(errors[~Z]))
    intervals = mapie.predict_interval(table.assign(born_abroad=~Z))[1]
    assert_allclose(widths(intervals)[:, 0], 2 * expected)


def test_a_visible_column_is_checked_against_x_after_a_masked_one_too():
    X, y, Z = regression_rows(300)
    table = pd.DataFrame({"a": X[:, 0], "old": X[:, 2] > 0.5})
    mapie = regressor(calibrator=per_group()).fit(table, y, {"sex": Z, "old": table["old"]})
    with pytest.raises(ValueError, match="'old' of Z made the same groups as 'old' of X"):
        mapie.recalibrate(table, y, {"sex": Z, "old": X[:, 2] > 0.7})


def test_the_predicted_class_stays_visible_where_it_is_always_right():
    X = np.random.default_rng(0).uniform(size=(400, 1))
    y = Softmax().predict(X)
    covered = in_sets(y, classifier(calibrator=per_group()).fit(X, y).predict_set(X)[1])[:, 0]
    assert_array_equal(np.bincount(y, covered), [conformal_rank(n) for n in np.bincount(y)])


def test_masked_groups_are_saved_under_the_digests_that_format_2_wrote():
    # A saved estimator knows its masked groups by these alone, so they must never change.
    saved = pickle.dumps(per_group().fit(np.zeros((40, 1)), np.arange(40.0), ["f", "m"] * 20))
    assert b"4a28f4ede037b8da" in saved
    assert b"45e5aaf904687213" in saved


def patients(seed):
    X, y, Z = label_rows(600, seed)
    return pd.DataFrame({"a": X[:, 0], "sex": np.where(Z, "f", "m")}), y


@pytest.fixture(scope="module")
def by_class_beside_sex():
    X, y = patients(0)
    return classifier(calibrator=per_group()).fit(X, y, {"diagnosis": y, "sex": X["sex"]})


FRESH, FRESH_Y = patients(1)
FORMS = {"no Z": None, "the others alone": {"sex": FRESH["sex"]}}


@pytest.mark.parametrize("Z", FORMS.values(), ids=FORMS)
def test_fresh_rows_need_not_repeat_what_they_show(by_class_beside_sex, Z):
    mapie = copy.deepcopy(by_class_beside_sex)
    in_full = {"diagnosis": FRESH_Y, "sex": FRESH["sex"]}
    expected = mapie.recalibrate(FRESH, FRESH_Y, in_full).predict_set(FRESH)[1]
    assert_array_equal(mapie.recalibrate(FRESH, FRESH_Y, Z).predict_set(FRESH)[1], expected)


@pytest.mark.parametrize("Z", FORMS.values(), ids=FORMS)
def test_a_class_that_turns_rare_goes_by_its_name_in_z(by_class_beside_sex, Z):
    y = np.where(np.arange(600) < 5, 3, FRESH_Y % 3)
    with pytest.warns(MOPIWarning, match=r"fewer for diagnosis=3 \(5 rows\)"):
        copy.deepcopy(by_class_beside_sex).recalibrate(FRESH, y, Z)
