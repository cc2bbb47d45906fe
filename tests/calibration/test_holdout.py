"""The rows that fix the level play no part in training, encoding or tuning."""

import numpy as np
import pandas as pd
import pytest
from mapie.conformity_scores import AbsoluteConformityScore
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import BaseEstimator
from sklearn.linear_model import LinearRegression
from support import (
    STRICT,
    Line,
    Plane,
    Softmax,
    assert_fixes_level,
    classifier,
    conformal_rank,
    held_out,
    in_intervals,
    in_sets,
    label_rows,
    regression_rows,
    regressor,
    untidy_frame,
    vector_rows,
)

from mapie_mopi import (
    EllipsoidScore,
    Groups,
    MapieRegressor,
    MOPICalibrator,
    SplitConformalClassifier,
)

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
def test_other_held_out_rows_change_only_one_shift(model, score, rows, masked, guarantee):
    calibrator, learned = noting_calibrator(guarantee=guarantee)
    mapie = regressor(model, conformity_score=score, calibrator=calibrator)
    X, y, Z = rows(N)
    new = untidy_frame(X)

    def fit():
        mapie.fit(untidy_frame(X), y, Z=Z if masked else None)
        bounds = mapie.predict_interval(new)[1]
        return bounds.mean(axis=-2), np.ptp(bounds, axis=-2).ravel(), mapie.calibrator_

    centres, sizes, first = fit()
    held = others(learned)
    strangers = rows(N, seed=9)
    X = X.copy()
    y = y.copy()
    Z = Z.copy()
    X[held] = 3 * strangers.X[held]
    y[held] = 5 * strangers.y[held]
    Z[held] = strangers.Z[held]
    new_centres, new_sizes, second = fit()

    assert len(held) == first.n_holdout_rows_
    assert_allclose(new_centres, centres)
    assert np.ptp(sizes) > 0.1 and new_sizes.mean() > 1.5 * sizes.mean()
    assert_allclose(np.polyval(np.polyfit(sizes, new_sizes, 1), sizes), new_sizes)
    unchanged = ["penalty_", "smoothing_"]
    if not masked:  # A given Z is reported on from the held-out rows.
        unchanged.append("imbalance_after_")
    for name in unchanged:
        assert_array_equal(getattr(first, name), getattr(second, name))


def test_the_intervals_cover_the_conformal_rank_of_the_held_out_rows():
    X, y, Z = regression_rows(N)
    calibrator, learned = noting_calibrator(holdout_size=140)
    intervals = (
        regressor(calibrator=calibrator)
        .fit(untidy_frame(X), y, Z=Z)
        .predict_interval(untidy_frame(X))[1]
    )
    assert in_intervals(y, intervals)[others(learned)].sum() == 127  # ceil(141 * 0.9)


@pytest.mark.parametrize("score", ["lac", "aps"])
def test_the_label_sets_cover_the_conformal_rank_of_the_held_out_rows(score):
    X, y, Z = label_rows(N)
    calibrator, learned = noting_calibrator(holdout_size=140)
    mapie = classifier(conformity_score=score, calibrator=calibrator).fit(untidy_frame(X), y, Z=Z)
    sets = mapie.predict_set(untidy_frame(X), {"include_last_label": "randomized"})[1]
    assert in_sets(y, sets)[others(learned)].sum() == 127


def test_the_model_is_trained_on_rows_that_calibration_never_sees():
    class Noting(LinearRegression):
        def fit(self, X, y):
            self.trained_on_ = list(X.index)
            self.called_on_ = []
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


def test_the_rows_that_fix_the_level_do_not_tune_raps():
    X, y, _ = label_rows(N, k=8)
    calibrator, learned = noting_calibrator()
    mapie = classifier(Softmax(8), conformity_score="raps", calibrator=calibrator)
    frame = untidy_frame(X)
    draw = {"include_last_label": "randomized"}

    def scores_of(labels):
        drop_in = SplitConformalClassifier(Softmax(8), 0.9, "raps", calibrator=calibrator)
        return drop_in.conformalize(frame, labels).conformity_scores[:, 0]

    # A fifth of the rows tunes, in an order of its own. The others learn or fix the level.
    rest = np.sort(np.random.default_rng([0, 1]).permutation(N)[N // 5 :])
    before = scores_of(y)
    held = np.setdiff1d(rest, learned)
    assert in_sets(y, mapie.fit(frame, y).predict_set(frame, draw)[1])[held].sum() == 98  # of 107
    worst = y.copy()
    worst[held] = Softmax(8).predict_proba(X[held]).argmin(axis=1)
    unchanged = ~np.isin(rest, held)
    assert_array_equal(scores_of(worst)[unchanged], before[unchanged])


def test_the_rows_that_fix_the_level_do_not_divide_alpha_between_the_tails():
    X, y, Z = regression_rows(2000)
    mapie = regressor(conformity_score=AbsoluteConformityScore(sym=False)).fit(X, y, Z)
    held = held_out(mapie.calibrator_)

    def misses(y):
        low, up = mapie.fit(X, y, Z).predict_interval(X[held], True)[1][:, :, 0].T
        return (y[held] < low).sum(), (y[held] > up).sum()

    skewed = y.copy()
    skewed[held] = Line().predict(X[held]) + np.random.default_rng(0).exponential(9, len(held))
    assert misses(skewed) == misses(y)


@pytest.mark.parametrize("shape", ["ellipsoid", "box"])
def test_the_rows_that_fix_the_level_do_not_fit_a_constant_covariance(shape):
    X, Y, _ = vector_rows(N)
    mapie = regressor(Plane(), conformity_score=shape)
    mapie.set_params(calibrator__shape_model="constant")
    before = mapie.fit(X, Y).predict_region(X)[1]
    assert_fixes_level(before.contains(Y), mapie.calibrator_)
    Y[held_out(mapie.calibrator_), 0] *= 20
    growth = mapie.fit(X, Y).predict_region(X)[1].half_widths / before.half_widths
    assert growth.min() > 2
    assert_allclose(growth, growth.min())


@pytest.mark.parametrize("level", [0.7, 0.9])
def test_the_group_shift_is_the_conformal_rank_of_the_hardest_group(level):
    X, y, Z = regression_rows(1200)
    mapie = regressor(confidence_level=level, calibrator=MOPICalibrator(guarantee="group"))
    covered = in_intervals(y, mapie.fit(X, y, Z).predict_interval(X)[1])
    held = held_out(mapie.calibrator_)
    groups = [held[Z[held]], held[~Z[held]], held]
    assert min(covered[rows].sum() - conformal_rank(len(rows), level) for rows in groups) == 0


@pytest.mark.parametrize("level", [0.45, 0.55, 0.88, 0.96])
def test_a_level_that_was_not_fitted_covers_its_own_conformal_rank(level):
    X, y, Z = regression_rows(1500)
    mapie = regressor(confidence_level=[0.5, 0.9]).fit(X, y, Z)
    covered = in_intervals(y, mapie.predict(X, alpha=round(1 - level, 2))[1])
    assert_fixes_level(covered, mapie.calibrator_, level)


@pytest.mark.parametrize("seed", range(12))
def test_rounding_never_pushes_out_the_scores_that_tie_with_the_threshold(seed):
    rng = np.random.default_rng(seed)
    X = rng.integers(2, size=(600, 1))
    scores = rng.uniform(1, 9, size=2)[X[:, 0]] * rng.choice([0.3, 1], size=600)
    thresholds = MOPICalibrator(max_inflation=None).fit(X, scores).predict(X)[:, 0]
    assert (scores <= thresholds).all()


@pytest.mark.parametrize("seed", range(12))
def test_rounding_never_pushes_out_ties_that_are_too_light_to_be_spread(seed):
    rng = np.random.default_rng(seed)
    X = rng.integers(2, size=(600, 1))
    scores = rng.uniform(1, 9, size=2)[X[:, 0]] * rng.integers(1, 8, size=600)
    calibrator = MOPICalibrator(max_inflation=None).fit(X, scores, confidence_level=0.97)
    covered = (scores <= calibrator.predict(X)[:, 0])[held_out(calibrator)]
    assert covered.sum() >= conformal_rank(len(covered), 0.97)
