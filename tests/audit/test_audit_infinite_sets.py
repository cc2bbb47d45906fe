"""A group too small for its level has infinite sets. An audit shows them; prediction refuses."""

import warnings

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from support import STRICT, Line, Plane, regression_rows, regressor, vector_rows

import mapie_mopi as mopi
from mapie_mopi import CoverageAudit, MOPICalibrator

pytestmark = STRICT

N = 400
N_MISSING = 4
TABLE = pd.DataFrame(regression_rows(N).X, columns=list("abc"))
TABLE["plan"] = [None] * N_MISSING + ["basic", "plus"] * ((N - N_MISSING) // 2)
TABLE["y"] = regression_rows(N).y
TABLE[["y0", "y1"]] = vector_rows(N).y
X = TABLE[["a", "b", "c", "plan"]]


def by_plan(score="absolute", model=None, y=TABLE["y"]):
    calibrator = MOPICalibrator(shape_model="constant", guarantee="group")
    return regressor(model, conformity_score=score, calibrator=calibrator).fit(X, y, Z="plan")


@pytest.mark.parametrize(
    ("score", "model", "target"),
    [
        ("absolute", Line(), "y"),
        ("two_sided", Line(), "y"),
        ("upper", Line(), "y"),
        ("box", Plane(), ["y0", "y1"]),
    ],
)
def test_the_infinite_sets_of_a_small_group_are_counted(score, model, target):
    y = TABLE[target]
    audit = CoverageAudit.from_estimator(by_plan(score, model, y), X, y, "plan")
    assert audit.by_group["n_infinite"].to_dict() == {"basic": 0, "plus": 0, "(missing)": N_MISSING}


@pytest.mark.parametrize("rows", [TABLE, dd.from_pandas(TABLE, npartitions=2)])
def test_one_warning_names_the_group_that_prediction_would_refuse(rows):
    estimator = by_plan()
    with dask.config.set(scheduler="synchronous"), pytest.warns(mopi.MOPIWarning) as caught:
        CoverageAudit.from_estimator(estimator, rows[list(X)], rows["y"], "plan")
    (message,) = (str(found.message) for found in caught)
    assert "plan=(missing) (4 rows)" in message


def test_plain_quantile_regression_on_too_few_rows_is_audited():
    models = [Line(origin=origin) for origin in (-1, 1, 0)]
    estimator = mopi.ConformalizedQuantileRegressor(models, prefit=True)
    estimator.conformalize(X[:5], TABLE["y"][:5])
    audit = CoverageAudit.from_estimator(estimator, X, TABLE["y"], "plan")
    assert np.all(audit.overall["n_infinite"] == N)


def test_infinite_sets_that_were_allowed_get_no_warning():
    estimator = by_plan()
    allowed = {"allow_infinite_bounds": True}
    with warnings.catch_warnings(record=True, action="always") as caught:
        CoverageAudit.from_estimator(estimator, X, TABLE["y"], "plan", predict_kwargs=allowed)
    assert not caught


def test_infinite_sets_that_were_forbidden_are_refused():
    forbidden = {"allow_infinite_bounds": False}
    with pytest.raises(ValueError, match=r"plan=\(missing\)"):
        CoverageAudit.from_estimator(by_plan(), X, TABLE["y"], "plan", predict_kwargs=forbidden)


def test_infinite_sets_cannot_win_a_search():
    with pytest.raises(ValueError, match=r"plan=\(missing\)"):
        mopi.coverage_scorer("worst_group")(by_plan(), X, TABLE["y"], "plan")
