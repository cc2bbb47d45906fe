"""The drop-in for MAPIE's conformalized quantile regression."""

import mapie.regression
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.ensemble import HistGradientBoostingRegressor
from support import STRICT, Line, Predicts, assert_covers, gap, in_intervals, regression_rows

from mapie_mopi import ConformalizedQuantileRegressor, MOPICalibrator

pytestmark = STRICT

TRAIN, ROWS, NEW = (regression_rows(n, seed) for seed, n in enumerate((300, 3000, 8000)))
TREES = HistGradientBoostingRegressor(loss="quantile", quantile=0.5, max_iter=8)
CONSTANT = [Predicts(lambda X, by=by: Line().predict(X) + by) for by in (-1, 1, 0)]


@pytest.mark.parametrize("model", [None, TREES], ids=["linear", "trees"])
@pytest.mark.parametrize("n", [39, 199, 500])
def test_without_a_calibrator_the_numbers_are_mapies(model, n):
    ours, theirs = (
        cls(model, 0.9).fit(*TRAIN[:2]).conformalize(ROWS.X[:n], ROWS.y[:n])
        for cls in (ConformalizedQuantileRegressor, mapie.regression.ConformalizedQuantileRegressor)
    )
    assert_array_equal(ours.conformity_scores, theirs.conformity_scores)
    assert_array_equal(ours.predict(NEW.X), theirs.predict(NEW.X))
    for symmetric in (False, True):
        a, b = (m.predict_interval(NEW.X, symmetric_correction=symmetric) for m in (ours, theirs))
        assert_array_equal(a[1], b[1])


def test_a_calibrator_evens_out_a_masked_z():
    plain = ConformalizedQuantileRegressor(CONSTANT, prefit=True).conformalize(*ROWS[:2])
    ours = ConformalizedQuantileRegressor(CONSTANT, prefit=True, calibrator=MOPICalibrator())
    ours.conformalize(ROWS.X, ROWS.y, Z=ROWS.Z)
    before, after = (in_intervals(NEW.y, m.predict_interval(NEW.X)[1])[:, 0] for m in (plain, ours))
    assert gap(after, NEW.Z) < 0.5 * gap(before, NEW.Z)
    assert_covers(after, ours.calibrator_.n_holdout_rows_)
    with pytest.warns(UserWarning, match="symmetric_correction has no effect"):
        ours.predict_interval(NEW.X, symmetric_correction=True)


@pytest.mark.parametrize("settings", [{}, {"calibrator": MOPICalibrator(), "cross_fit": 2}])
def test_bounds_hold_with_or_without_the_training_rows(settings):
    ours = ConformalizedQuantileRegressor(TREES, bounds=(10, None), **settings)
    ours.fit(TRAIN.X, TRAIN.y.clip(10)).conformalize(ROWS.X[:500], ROWS.y[:500].clip(10))
    intervals = ours.predict_interval(NEW.X)[1]
    assert intervals.min() == 10
    assert_covers(in_intervals(NEW.y.clip(10), intervals)[:, 0], 500, padded=True)


def test_groups_are_counted_instead_of_rows():
    ours = ConformalizedQuantileRegressor(CONSTANT, prefit=True)
    ours.conformalize(*ROWS[:2], groups=np.arange(3000) % 18)
    with pytest.raises(ValueError, match=r"at least 19.*there are 18"):
        ours.predict_interval(NEW.X)
    assert np.isinf(ours.predict_interval(NEW.X, allow_infinite_bounds=True)[1]).all()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"estimator": TREES, "prefit": True}, "list of 3"),
        ({"confidence_level": [0.8, 0.9]}, "one"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(ValueError, match=message):
        ConformalizedQuantileRegressor(**settings)
