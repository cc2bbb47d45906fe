"""Degenerate data gives valid sets or a clear error."""

import numpy as np
import pandas as pd
import pytest
from mapie.conformity_scores import AbsoluteConformityScore
from numpy.testing import assert_allclose, assert_array_equal
from support import (
    STRICT,
    Line,
    Plane,
    assert_fixes_level,
    classifier,
    conformal_rank,
    held_out,
    in_intervals,
    label_rows,
    regression_rows,
    regressor,
    vector_rows,
    widths,
)

from mapie_mopi import (
    EllipsoidScore,
    GaussianKernel,
    Groups,
    MapieRegressor,
    MOPICalibrator,
    MOPIWarning,
)

pytestmark = STRICT

X, y, Z = regression_rows(400)
TEST = regression_rows(2000, seed=1)
CALIBRATORS = pytest.mark.parametrize("calibrator", [None, MOPICalibrator()])
TWO_TAILS = AbsoluteConformityScore(sym=False)


@CALIBRATORS
@pytest.mark.parametrize(
    ("score", "level", "needed"),
    [("absolute", 0.9, 9), ("absolute", 0.99, 99), (TWO_TAILS, 0.9, 19), ("box", 0.9, 9)],
)
def test_too_few_rows_say_how_many_are_needed(score, level, needed, calibrator):
    mapie = regressor(conformity_score=score, confidence_level=level, calibrator=calibrator)
    for n in (1, needed - 1):
        mapie.fit(X[:n], y[:n])
        with pytest.raises(ValueError, match=f"at least {needed} rows.*there are {n}.*allow_inf"):
            mapie.predict_interval(X)
        bounds = mapie.predict_interval(X[:1], allow_infinite_bounds=True)[1]
        assert bounds.ravel().tolist() == [-np.inf, np.inf]
    bounds = mapie.fit(X[:needed], y[:needed]).predict_interval(X[:needed])[1]
    assert np.isfinite(bounds).all()
    assert in_intervals(y[:needed], bounds).all()


@CALIBRATORS
@pytest.mark.parametrize("score", ["lac", "aps", "raps", "top_k"])
@pytest.mark.parametrize("n", [1, 8])
def test_too_few_rows_for_label_sets_say_how_many_are_needed(n, score, calibrator):
    mapie = classifier(conformity_score=score, calibrator=calibrator)
    with pytest.raises(ValueError, match=r"at least \d+ rows"):
        mapie.fit(*label_rows(n)[:2]).predict_set(X)


@pytest.mark.parametrize("n", [1, 8])
def test_too_few_rows_for_a_score_that_trains_say_how_many_are_needed(n):
    with pytest.raises(ValueError, match=r"at least \d+ rows"):
        regressor(conformity_score="residual_normalized").fit(X[:n], y[:n]).predict_interval(X)


def test_too_few_rows_to_learn_from_give_plain_intervals_with_a_warning():
    with pytest.warns(MOPIWarning, match="too few to learn from.* 50 in all"):
        mapie = regressor().fit(X[:50], y[:50], Z=Z[:50])
    half = np.sort(np.abs(y - Line().predict(X))[:50])[45]  # rank ceil(51 * 0.9)
    assert_allclose(widths(mapie.predict_interval(X)[1]), 2 * half)


def test_only_the_level_that_lacks_rows_is_infinite():
    mapie = regressor(confidence_level=[0.8, 0.999]).fit(X, y)
    sizes = widths(mapie.predict_interval(X, allow_infinite_bounds=True)[1])
    assert np.isfinite(sizes[:, 0]).all() and np.isinf(sizes[:, 1]).all()


@pytest.mark.parametrize("size", [1, 8])
def test_small_groups_are_named(size):
    groups = pd.Series(np.where(np.arange(400) < size, "rare", Z), name="kind")
    with pytest.warns(MOPIWarning, match=rf"kind=rare \({size} rows?\)"):
        mapie = regressor().fit(X, y, Z=groups)
    assert_fixes_level(in_intervals(y, mapie.predict_interval(X)[1]), mapie.calibrator_)

    mapie = regressor(calibrator=MOPICalibrator(guarantee="group")).fit(X, y, Z=groups)
    with pytest.raises(ValueError, match=r"needs 9 rows.*kind=rare"):
        mapie.predict_interval(X)
    assert np.isinf(mapie.predict_interval(X, allow_infinite_bounds=True)[1]).all()


def test_a_visible_group_that_is_small_or_unseen_alone_is_infinite():
    frame = pd.DataFrame(X).assign(kind=np.where(np.arange(400) < 3, "rare", "usual"))
    mapie = regressor(calibrator=MOPICalibrator(shape_model=Groups("kind"))).fit(frame, y, Z="kind")
    new = frame[:3].assign(kind=["usual", "rare", "new"])
    with pytest.raises(ValueError, match=r"unseen.*kind=rare"):
        mapie.predict_interval(new)
    sizes = widths(mapie.predict_interval(new, allow_infinite_bounds=True)[1])
    assert np.isinf(sizes[:, 0]).tolist() == [False, True, True]


@pytest.mark.parametrize("guarantee", ["marginal", "group"])
@pytest.mark.parametrize("value", ["same", 3.7, np.nan])
def test_a_constant_z_gives_valid_sets(value, guarantee):
    mapie = regressor(calibrator=MOPICalibrator(guarantee=guarantee)).fit(X, y, Z=[value] * 400)
    assert_fixes_level(in_intervals(y, mapie.predict_interval(X)[1]), mapie.calibrator_)


@pytest.mark.parametrize("shape_model", ["auto", "linear", "kernel", "groups"])
def test_a_constant_x_gives_one_valid_set(shape_model):
    mapie = regressor(calibrator=MOPICalibrator(shape_model=shape_model))
    intervals = mapie.fit(np.full_like(X, 0.5), y, Z=Z).predict_interval(np.full_like(X, 0.5))[1]
    assert_allclose(intervals, intervals[[0] * 400])
    assert_fixes_level(in_intervals(y, intervals), mapie.calibrator_)


NOISES = {
    "zero": lambda rng, n: np.zeros(n),
    "all equal": lambda rng, n: np.full(n, 2.0),
    "mostly zero": lambda rng, n: rng.normal(size=n) * (rng.uniform(size=n) < 0.04),
    "often zero": lambda rng, n: rng.normal(size=n) * (rng.uniform(size=n) < 0.3),
    "counts": lambda rng, n: rng.poisson(1, size=n),
    "cauchy": lambda rng, n: rng.standard_cauchy(size=n),
    "outliers": lambda rng, n: np.where(rng.uniform(size=n) < 0.02, 1e20, rng.normal(size=n)),
}


@pytest.mark.parametrize("score", ["absolute", TWO_TAILS, "ellipsoid"], ids=["one", "two", "ball"])
@pytest.mark.parametrize("noise", NOISES)
def test_awkward_noise_gives_finite_valid_sets(noise, score):
    rng = np.random.default_rng(0)
    y = Line().predict(X) + NOISES[noise](rng, len(X))
    mapie = regressor(conformity_score=score).fit(X, y, Z=Z)
    intervals = mapie.predict_interval(TEST.X)[1]
    rows = held_out(mapie.calibrator_)
    assert in_intervals(y, mapie.predict_interval(X)[1])[rows].sum() >= conformal_rank(len(rows))
    assert 0 <= widths(intervals).min() <= widths(intervals).max() < 200


@pytest.mark.parametrize("shape_model", ["auto", "linear", "kernel"])
def test_rows_far_from_the_data_get_sets_of_a_size_seen_near_it(shape_model):
    mapie = regressor(calibrator=MOPICalibrator(shape_model=shape_model)).fit(X, y, Z=Z)
    far = np.array([[0.5, 1e300, -1e300], [1e6, -1e9, 1e9], [-1e6, np.inf, np.nan]])
    near, sizes = (widths(mapie.predict_interval(x)[1]) for x in (TEST.X, far))
    assert (near.min() / 2 < sizes).all() and (sizes < 2 * near.max()).all()


@CALIBRATORS
def test_zero_rows_are_refused_at_fit(calibrator):
    for mapie in (regressor(calibrator=calibrator), MapieRegressor(calibrator=calibrator)):
        with pytest.raises(ValueError, match="X has 0 rows"):
            mapie.fit(X[:0], y[:0])
    with pytest.raises(ValueError, match="X has 0 rows"):
        classifier(calibrator=calibrator).fit(X[:0], [])


@CALIBRATORS
def test_zero_rows_give_empty_results_at_prediction(calibrator):
    for mapie in (regressor(calibrator=calibrator), MapieRegressor(calibrator=calibrator)):
        assert [part.shape for part in mapie.fit(X, y).predict_interval(X[:0])] == [(0,), (0, 2, 1)]
    mapie = classifier(calibrator=calibrator).fit(*label_rows(200)[:2])
    assert [part.shape for part in mapie.predict_set(X[:0])] == [(0,), (0, 4, 1)]
    mapie = regressor(Plane(), conformity_score="ellipsoid", calibrator=calibrator)
    assert mapie.fit(*vector_rows(200)[:2]).predict_interval(X[:0])[1].shape == (0, 2, 2, 1)


class Untrainable(Plane):
    def fit(self, X, y):
        raise AssertionError("The limit should have been checked before training.")


@pytest.mark.parametrize(
    ("settings", "n_outputs", "message"),
    [
        ({"conformity_score": "box"}, 201, "201 outputs, and the limit is 200"),
        ({"conformity_score": EllipsoidScore(covariance_type="full")}, 21, "at most 20 outputs"),
        ({"calibrator": MOPICalibrator(GaussianKernel(n_landmarks=10**9))}, 1, "at most 2000"),
    ],
)
def test_limits_are_stated_before_the_model_is_trained(settings, n_outputs, message):
    with pytest.raises(ValueError, match=message):
        regressor(Untrainable(), prefit=False, **settings).fit(X, np.zeros((400, n_outputs)))


def test_repeated_levels_give_repeated_sets():
    intervals = regressor(confidence_level=[0.9, 0.8, 0.9]).fit(X, y).predict_interval(X)[1]
    assert_array_equal(intervals[..., 0], intervals[..., 2])
