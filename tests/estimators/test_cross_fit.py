"""Learning from the training rows."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from sklearn.base import BaseEstimator
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.model_selection import GroupKFold, KFold, TimeSeriesSplit
from sklearn.neighbors import KNeighborsRegressor
from support import (
    STRICT,
    assert_covers,
    conformal_rank,
    in_intervals,
    in_sets,
    label_rows,
    regression_rows,
    vector_rows,
)

import mapie_mopi as mopi

pytestmark = STRICT

X, y, Z = regression_rows(1500)


def drop_in(model=None, cross_fit=3, **settings):
    calibrator = mopi.MOPICalibrator()
    return mopi.SplitConformalRegressor(
        model, prefit=False, calibrator=calibrator, cross_fit=cross_fit, **settings
    )


def trained_on_the_first_1000(y):
    mapie = drop_in().fit(X[:1000], y[:1000], Z=Z[:1000])
    return mapie.conformalize(X[1000:], y[1000:], Z=Z[1000:])


@pytest.fixture(scope="module")
def cross_fitted():
    return trained_on_the_first_1000(y)


def test_all_the_training_rows_learn(cross_fitted):
    assert cross_fitted.calibrator_.n_learning_rows_ == 1000


def test_all_the_other_rows_fix_the_level_by_rank(cross_fitted):
    assert cross_fitted.calibrator_.n_holdout_rows_ == 500
    assert in_intervals(y, cross_fitted.predict_interval(X)[1])[1000:].sum() == conformal_rank(500)


def test_the_conformity_scores_are_those_of_the_conformalization_rows(cross_fitted):
    y_pred = cross_fitted.predict_interval(X)[0]
    assert_allclose(cross_fitted.conformity_scores, np.abs(y - y_pred)[1000:])


def test_other_conformalization_rows_change_one_factor(cross_fitted):
    y_pred, intervals = cross_fitted.predict_interval(X)
    raised = trained_on_the_first_1000(np.where(np.arange(1500) < 1000, y, y + 1))
    ratios = (raised.predict_interval(X)[1][:, 1, 0] - y_pred) / (intervals[:, 1, 0] - y_pred)
    assert ratios.min() > 1.1
    assert np.ptp(ratios) < 0.005  # The floor under the logarithm bends it a little.


def test_the_errors_are_out_of_fold():
    # One neighbour makes no error on its own rows, which would leave nothing to learn.
    rng = np.random.default_rng(0)
    X = rng.uniform(1, 5, size=(3000, 1))
    mapie = mopi.MapieRegressor(
        KNeighborsRegressor(1), calibrator=mopi.MOPICalibrator(), cross_fit=5
    )
    y_pred, intervals = mapie.fit(X, rng.normal(scale=X[:, 0])).predict_interval(X)
    slope = stats.linregress(X[:, 0], intervals[:, 1, 0] - y_pred).slope
    assert slope == pytest.approx(2**0.5 * stats.norm.ppf(0.95), rel=0.2)


class Spy(BaseEstimator):
    """Fails if it is asked about a person it was trained on, or gets other rows' weights."""

    def fit(self, X, y, sample_weight):
        assert_array_equal(sample_weight, 1 + X[:, 1])
        self.people_ = set(X[:, 0])
        return self

    def predict(self, X):
        assert self.people_.isdisjoint(X[:, 0])
        return np.full(len(X), 11.0)


@pytest.mark.parametrize("cross_fit", [4, GroupKFold(3)])
def test_folds_hold_whole_people_with_their_weights(cross_fit):
    people = np.arange(1500) // 5
    table = np.column_stack([people, X[:, 1]])
    mapie = mopi.MapieRegressor(
        Spy(), calibrator=mopi.MOPICalibrator(n_jobs=2), cross_fit=cross_fit
    )
    fitted = mapie.fit(table, y, sample_weight=1 + X[:, 1], groups=people).calibrator_
    assert (fitted.n_learning_rows_, fitted.n_holdout_rows_) == (1050, 450)


def test_a_splitter_may_leave_rows_unused():
    mapie = drop_in(cross_fit=TimeSeriesSplit(4)).fit(X[:1000], y[:1000])
    assert mapie.conformalize(X[1000:], y[1000:]).calibrator_.n_learning_rows_ == 800


@pytest.mark.parametrize(
    "convert",
    [pd.DataFrame, lambda X: pl.DataFrame(X, ["a", "b", "c"]), np.ndarray.tolist, sparse.csr_array],
    ids=["pandas", "polars", "list", "sparse"],
)
def test_containers_give_the_same_sets(convert):
    def intervals(convert):
        mapie = drop_in(Ridge(solver="lsqr", tol=1e-12)).fit(convert(X[:600]), y[:600], Z=Z[:600])
        return mapie.conformalize(convert(X[600:]), y[600:], Z=Z[600:]).predict_interval(
            convert(X)
        )[1]

    assert_allclose(intervals(convert), intervals(np.asarray), rtol=1e-5)


@pytest.mark.parametrize(("score", "by_class"), [("lac", False), ("raps", False), ("lac", True)])
def test_label_sets_cover_though_a_fold_misses_a_class(score, by_class):
    X, y, _ = label_rows(2000)
    new = label_rows(5000, seed=1)
    y = np.append(9, y[1:])
    mapie = mopi.SplitConformalClassifier(
        LogisticRegression(), 0.9, score, False, calibrator=mopi.MOPICalibrator(), cross_fit=3
    )
    mapie.fit(X[:1000], y[:1000]).conformalize(
        X[1000:], y[1000:], Z="true_class" if by_class else None
    )
    assert mapie.calibrator_.n_holdout_rows_ == 1000
    sets = mapie.predict_set(new.X, {"include_last_label": "randomized"})[1]
    assert_covers(in_sets(new.y, sets)[:, 0], 1000)


@pytest.mark.parametrize("score", ["ellipsoid", "box"])
def test_regions_fix_the_level_on_all_the_conformalization_rows(score):
    X, Y, _ = vector_rows(1000)
    mapie = drop_in(conformity_score=score).fit(X[:600], Y[:600]).conformalize(X[600:], Y[600:])
    assert mapie.predict_region(X[600:])[1].contains(Y[600:]).sum() == conformal_rank(400)


def test_a_group_of_the_training_rows_alone_asks_for_no_promise():
    labels = np.where(np.arange(1500) < 3, "gone", np.where(Z, "a", "b"))
    mapie = mopi.SplitConformalRegressor(
        prefit=False, calibrator=mopi.MOPICalibrator(guarantee="group"), cross_fit=2
    )
    mapie.fit(X[:700], y[:700], Z=labels[:700]).conformalize(X[700:], y[700:], Z=labels[700:])
    assert np.isfinite(mapie.predict_interval(X)[1]).all()


def test_the_training_rows_are_kept_only_until_they_have_been_learned_from(capsys):
    mapie = drop_in(verbose=1).fit(X[:1000], y[:1000])
    assert "3/3" in capsys.readouterr().err
    mapie = pickle.loads(pickle.dumps(mapie))
    assert y[:1000].tobytes() in pickle.dumps(mapie)
    assert y[:8].tobytes() not in pickle.dumps(mapie.conformalize(X[1000:], y[1000:]))


@pytest.mark.parametrize(
    ("settings", "groups", "message"),
    [
        ({"cross_fit": 1}, None, "number of folds above 1"),
        ({"cross_fit": "five"}, None, "number of folds above 1"),
        ({"prefit": True}, None, "prefit=True rules out"),
        ({"calibrator": None}, None, "learns nothing"),
        ({"cross_fit": 5}, np.arange(1500) % 5, "needs as many"),
        ({"cross_fit": KFold(3)}, np.arange(1500) % 100, "on both sides"),
    ],
)
def test_bad_settings_are_named(settings, groups, message):
    settings = {"calibrator": mopi.MOPICalibrator(), "cross_fit": 3} | settings
    with pytest.raises(ValueError, match=message):
        mopi.MapieRegressor(LinearRegression(), **settings).fit(X, y, groups=groups)


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        ({}, {"Z": Z[1000:]}, "Pass Z= to both"),
        ({"Z": Z[:1000]}, {}, "Pass Z= to both"),
        ({}, {"groups": np.arange(500) // 2}, "groups= must be given to both"),
        ({"groups": np.arange(1000) // 2}, {"groups": np.arange(500) // 2}, "no label in both"),
    ],
)
def test_conformalize_must_agree_with_fit(first, second, message):
    mapie = drop_in().fit(X[:1000], y[:1000], **first)
    with pytest.raises(ValueError, match=message):
        mapie.conformalize(X[1000:], y[1000:], **second)
