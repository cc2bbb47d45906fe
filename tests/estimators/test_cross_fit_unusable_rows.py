"""Training rows that a fold cannot score are left out of learning, and the fit goes on."""

import numpy as np
import pandas as pd
import pytest
from sklearn.base import BaseEstimator
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import KFold
from support import STRICT, LogRatioScore, conformal_rank, in_intervals

import mapie_mopi as mopi

pytestmark = STRICT

RNG = np.random.default_rng(0)
X = pd.DataFrame({"x": RNG.uniform(1, 2, 600), "town": RNG.choice(["Ayr", "Bath"], 600)})
y = X["x"].to_numpy() * RNG.gamma(20, 0.05, 600)


class TownMeans(BaseEstimator):
    """Predicts NaN for a town that it never saw."""

    def fit(self, X, y):
        self.means_ = pd.Series(y).groupby(X["town"].to_numpy()).mean()
        return self

    def predict(self, X):
        return X["town"].map(self.means_).to_numpy(dtype=float)


def assert_learns_without(n_lost, model, score, X, y):
    calibrator = mopi.MOPICalibrator(shape_model="linear")
    mapie = mopi.SplitConformalRegressor(
        model, 0.9, score, False, calibrator=calibrator, cross_fit=KFold(3)
    ).fit(X[:300], y[:300])
    with pytest.warns(mopi.MOPIWarning, match=f"cross_fit could not predict {n_lost} of the"):
        mapie.conformalize(X[300:], y[300:])
    assert mapie.calibrator_.n_learning_rows_ == 300 - n_lost
    assert mapie.calibrator_.n_holdout_rows_ == 300
    return in_intervals(y[300:], mapie.predict_interval(X[300:])[1])


@pytest.mark.parametrize("score", ["absolute", "two_sided", "box"])
def test_rows_that_a_fold_predicts_as_nan_are_left_out(score):
    # One row in three has a town of its own: too many to find by halving.
    is_alone = (np.arange(600) < 300) & (np.arange(600) % 3 == 0)
    rows = X.assign(town=X["town"].mask(is_alone, X.index.to_series().astype(str)))
    covered = assert_learns_without(100, TownMeans(), score, rows, y)
    assert covered.sum() == conformal_rank(300)


@pytest.mark.parametrize("score", ["gamma", LogRatioScore()], ids=["gamma", "custom"])
def test_a_row_whose_prediction_the_score_refuses_is_left_out(score):
    # The fold that lacks this row follows the others' line to below zero.
    rows = np.r_[-4, X["x"][1:]][:, None]
    assert_learns_without(1, LinearRegression(), score, rows, np.r_[2, y[1:]])


@pytest.mark.parametrize("score", ["gamma", LogRatioScore()], ids=["gamma", "custom"])
def test_a_row_whose_target_the_score_refuses_is_left_out(score):
    assert_learns_without(1, LinearRegression(), score, X[["x"]], np.r_[0, y[1:]])
