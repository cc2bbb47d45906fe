"""Where an argument is put in the wrong place, the message names the right one."""

import warnings

import numpy as np
import pandas as pd
import pytest
from support import STRICT, classifier, label_rows, regression_rows, regressor

import mapie_mopi as mopi
from mapie_mopi import CoverageAudit, MOPICalibrator

pytestmark = STRICT

ROWS = regression_rows(300)
X = pd.DataFrame(ROWS.X, columns=list("abc"))
y = ROWS.y
Z = ROWS.Z


@pytest.fixture(scope="module")
def fitted():
    return regressor(calibrator=None).fit(X, y)


def test_an_attribute_given_as_groups_is_pointed_to_z():
    with pytest.warns(mopi.MOPIWarning, match="cover evenly, pass it as Z="):
        regressor(calibrator=MOPICalibrator(shape_model="constant")).fit(X, y, groups=Z)


@pytest.mark.parametrize("argument", ["Z", "groups"])
def test_a_name_that_x_lacks_may_be_passed_as_values(argument):
    with pytest.raises(ValueError, match=rf"its values, as in {argument}=data\['sex'\]"):
        regressor().fit(X, y, **{argument: "sex"})


@pytest.mark.parametrize(("make", "target"), [(regressor, y), (classifier, label_rows(300).y)])
def test_a_calibrator_given_as_the_score_is_pointed_to_its_argument(make, target):
    with pytest.raises(ValueError, match="Pass it as calibrator="):
        make(conformity_score=MOPICalibrator()).fit(X, target)


def test_a_function_given_for_its_values_is_to_be_called(fitted):
    weigher = mopi.estimate_population_weight(X[:200], X[200:])
    with pytest.raises(TypeError, match=r"sample_weight .* a function\. Call it on X"):
        CoverageAudit.from_estimator(fitted, X, y, Z, sample_weight=weigher)


def test_estimators_in_a_list_are_pointed_to_a_dict(fitted):
    with pytest.raises(TypeError, match="pass a dict"):
        CoverageAudit.from_estimator([fitted, fitted], X, y, Z)


def test_a_monitor_given_the_outcomes_second_says_the_order(fitted):
    with pytest.raises(ValueError, match=r"update\(y, sets\)"):
        mopi.CoverageMonitor().update(fitted.predict_frame(X), y)


@pytest.mark.parametrize("named", [None, "visits"])
def test_a_small_group_is_blamed_on_a_forgotten_z_only_without_one(named):
    visits = np.where(np.arange(300) < 3, 8, np.arange(300) % 2)
    calibrator = MOPICalibrator(shape_model="constant", guarantee="group")
    with warnings.catch_warnings(record=True, action="always") as caught:
        regressor(calibrator=calibrator).fit(X.assign(visits=visits), y, Z=named)
    (message,) = (str(found.message) for found in caught if "visits=8" in str(found.message))
    assert ("No Z was given" in message) == (named is None)
