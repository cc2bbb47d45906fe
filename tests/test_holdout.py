"""The rows that fix the level play no part in training, encoding or tuning."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import BaseEstimator
from sklearn.linear_model import LinearRegression
from support import (
    STRICT,
    Plane,
    classifier,
    in_intervals,
    in_sets,
    label_rows,
    regression_rows,
    regressor,
    untidy_frame,
    vector_rows,
)

from mapie_mopi import EllipsoidScore, Groups, MapieRegressor, MOPICalibrator

pytestmark = STRICT

N = 400


def noting_calibrator(**settings):
    """Return a calibrator, and the list that will hold the `id` of each row it learns from."""
    learned = []

    class Noting(BaseEstimator):
        def fit(self, X):
            learned.extend(X["id"])
            self.fitted_ = True
            return self

        def transform(self, X):
            return X

    return MOPICalibrator(features=Noting(), **settings), learned


def others(rows):
    return np.setdiff1d(np.arange(N), rows)


@pytest.mark.parametrize("guarantee", ["marginal", "group"])
@pytest.mark.parametrize("masked", [True, False])
@pytest.mark.parametrize(
    ("model", "score", "rows"),
    [(None, "absolute", regression_rows), (Plane(), EllipsoidScore(True), vector_rows)],
    ids=["interval", "ellipsoid"],
)
def test_other_held_out_rows_change_one_shift_and_nothing_else(
    model, score, rows, masked, guarantee
):
    calibrator, learned = noting_calibrator(guarantee=guarantee)
    mapie = regressor(model, conformity_score=score, calibrator=calibrator)
    X, y, Z = rows(N)
    new = untidy_frame(X)

    def fit():
        mapie.fit(untidy_frame(X), y, Z=Z if masked else None)
        bounds = mapie.predict_interval(new)[1]
        return bounds.mean(axis=-2), np.ptp(bounds, axis=-2).ravel(), mapie.calibrator_

    centres, sizes, first = fit()
    held, strangers = others(learned), rows(N, seed=9)
    X, y, Z = X.copy(), y.copy(), Z.copy()
    X[held], y[held], Z[held] = 3 * strangers.X[held], 5 * strangers.y[held], strangers.Z[held]
    new_centres, new_sizes, second = fit()

    assert len(held) == first.n_holdout_rows_
    assert_allclose(new_centres, centres)
    assert np.ptp(sizes) > 0.1 and new_sizes.mean() > 1.5 * sizes.mean()
    assert_allclose(np.polyval(np.polyfit(sizes, new_sizes, 1), sizes), new_sizes)
    for name in ("penalty_", "smoothing_", "imbalance_after_", "size_ratio_"):
        assert_array_equal(getattr(first, name), getattr(second, name))


def test_the_intervals_cover_the_conformal_rank_of_the_held_out_rows():
    (X, y, Z), (calibrator, learned) = regression_rows(N), noting_calibrator(holdout_size=140)
    intervals = (
        regressor(calibrator=calibrator)
        .fit(untidy_frame(X), y, Z=Z)
        .predict_interval(untidy_frame(X))[1]
    )
    assert in_intervals(y, intervals)[others(learned)].sum() == 127  # ceil(141 * 0.9)


@pytest.mark.parametrize("score", ["lac", "aps"])
def test_the_label_sets_cover_the_conformal_rank_of_the_held_out_rows(score):
    (X, y, Z), (calibrator, learned) = label_rows(N), noting_calibrator(holdout_size=140)
    mapie = classifier(conformity_score=score, calibrator=calibrator).fit(untidy_frame(X), y, Z=Z)
    sets = mapie.predict_set(untidy_frame(X), {"include_last_label": "randomized"})[1]
    assert in_sets(y, sets)[others(learned)].sum() == 127


def test_the_model_is_trained_on_rows_that_calibration_never_sees():
    class Noting(LinearRegression):
        def fit(self, X, y):
            self.trained_on_, self.called_on_ = list(X.index), []
            return super().fit(X, y)

        def predict(self, X):
            self.called_on_ += list(X.index)
            return super().predict(X)

    X, y, Z = regression_rows(N)
    model = MapieRegressor(Noting(), calibrator=MOPICalibrator()).fit(pd.DataFrame(X), y, Z)
    assert sorted(model.estimator_.trained_on_ + model.estimator_.called_on_) == list(range(N))


def test_a_transformer_that_gives_groups_is_fitted_on_the_learning_rows_alone():
    X, y, Z = regression_rows(N)
    calibrator, learned = noting_calibrator(shape_model=Groups("group"), holdout_size=140)
    regressor(calibrator=calibrator).fit(untidy_frame(X).assign(group=Z), y, Z="group")
    assert len(learned) == N - 140
