"""At level 0.9 a quantile needs nine rows: nine are enough, and fewer are named."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import STRICT, Line, classifier, label_rows, regression_rows, regressor, widths

from mapie_mopi import MOPICalibrator, MOPIWarning

pytestmark = STRICT

X = np.zeros((109, 1))
SCORES = np.arange(109.0)[::-1]


def per_group():
    return MOPICalibrator(shape_model="constant", guarantee="group")


@pytest.mark.parametrize(("level", "n"), [(0.9, 9), (0.5, 1)])
def test_the_fewest_rows_fix_the_level_at_their_largest_error(level, n):
    X, y, _ = regression_rows(n)
    calibrator = MOPICalibrator(shape_model="constant")
    mapie = regressor(confidence_level=level, calibrator=calibrator).fit(X, y)
    assert_allclose(widths(mapie.predict_interval(X)[1]), 2 * np.abs(y - Line().predict(X)).max())


def test_a_masked_group_of_nine_gets_its_quantile_without_a_warning():
    with warnings.catch_warnings(action="error"):
        fitted = per_group().fit(X, SCORES, np.arange(109) < 9)
    assert_array_equal(fitted.predict(X), 108)


def test_a_cell_of_nine_gets_its_quantile_without_a_warning():
    table = np.c_[np.arange(109) < 9]
    with warnings.catch_warnings(action="error"):
        fitted = MOPICalibrator("groups", "groups").fit(table, SCORES)
    assert_array_equal(fitted.predict(table[:1]), 108)


@pytest.mark.parametrize(("n", "size"), [(1, "1 row"), (2, "2 rows"), (8, "8 rows")])
def test_a_smaller_group_is_named_with_its_size(n, size):
    with pytest.warns(MOPIWarning, match=rf"Z=True \({size}\).*merge small groups"):
        per_group().fit(X, SCORES, np.arange(109) < n)


def test_a_smaller_group_among_fresh_rows_gets_advice_that_needs_no_new_fit():
    X, y, Z = regression_rows(200)
    mapie = regressor(calibrator=per_group()).fit(np.c_[X, Z], y, Z)
    with pytest.warns(MOPIWarning, match=r"\(8 rows\).*: add rows of those groups\.$"):
        mapie.recalibrate(np.c_[X, np.arange(200) < 8], y)


@pytest.fixture(scope="module")
def with_a_class_of_nine():
    X, y, _ = label_rows(300)
    return classifier().fit(X, np.where(np.arange(300) < 9, 3, y % 3), "true_class").calibrator_


def test_a_class_of_nine_starts_no_pool(with_a_class_of_nine):
    assert with_a_class_of_nine.n_learning_rows_ == 0


def test_all_the_rows_of_constant_classes_count_as_fixing_the_level(with_a_class_of_nine):
    assert with_a_class_of_nine.n_holdout_rows_ == 300


def test_with_delta_a_class_without_rows_is_in_every_set():
    X, y, _ = label_rows(600)
    mapie = classifier(calibrator=MOPICalibrator(delta=0.1)).fit(X, y % 3, "true_class")
    assert mapie.predict_set(X)[1][:, 3].all()


def test_nine_fresh_rows_fix_the_level_again():
    mapie = regressor(calibrator=MOPICalibrator(shape_model="constant")).fit(*regression_rows(50))
    X, y, _ = regression_rows(9, seed=1)
    intervals = mapie.recalibrate(X, y).predict_interval(X)[1]
    assert_allclose(widths(intervals), 2 * np.abs(y - Line().predict(X)).max())


def test_under_the_group_guarantee_a_class_of_one_row_is_in_every_set():
    X, y, _ = label_rows(300)
    y = np.where(np.arange(300) == 0, 3, y % 3)
    with pytest.warns(MOPIWarning, match=r"=3 \(1 row\).*always in the sets"):
        mapie = classifier(calibrator=per_group()).fit(X, y, "true_class")
    assert mapie.predict_set(X)[1][:, 3].all()
