"""Intervals with two learned ends, and bounds on the target."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats
from support import (
    STRICT,
    Line,
    Plane,
    Predicts,
    assert_covers,
    assert_fixes_level,
    conformal_rank,
    gap,
    held_out,
    in_intervals,
    regression_rows,
    regressor,
    vector_rows,
    widths,
)

import mapie_mopi as mopi
from mapie_mopi._shapes.interval import ShortestInterval, Tail
from mapie_mopi._shapes.target import Target

pytestmark = STRICT

EQUAL = mopi.TwoSidedScore("equal")
BOTH = pytest.mark.parametrize("score", ["two_sided", EQUAL], ids=["shortest", "equal"])
MEAN = Predicts(lambda X: X[:, 0])


def exponential(n, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.uniform(1, 5, size=(n, 1))
    return X, rng.exponential(X[:, 0])


def test_the_shortest_interval_of_an_exponential_target_runs_from_zero_to_its_quantile():
    X, y = exponential(6000)
    mapie = regressor(MEAN, conformity_score="two_sided", bounds=(0, None)).fit(X, y)
    intervals = mapie.predict_interval(X)[1]
    assert_fixes_level(in_intervals(y, intervals)[:, 0], mapie.calibrator_)
    assert np.mean(intervals[:, 0, 0] / X[:, 0]) < 0.01
    # The quantile of 2,000 rows has a relative standard error of 3%.
    assert np.mean(intervals[:, 1, 0] / X[:, 0]) == pytest.approx(np.log(10), rel=0.1)


def test_without_bounds_the_shortest_interval_still_follows_the_skew():
    X, y = exponential(6000)
    y = X[:, 0] * (1 + 3 * np.sqrt(y / X[:, 0]) ** 3)
    model = Predicts(lambda X: 5 * X[:, 0])
    short, usual = (
        widths(regressor(model, conformity_score=score).fit(X, y).predict_interval(X)[1]).mean()
        for score in ("two_sided", "absolute")
    )
    # The density falls from its start, so the shortest interval ends at the 0.9 quantile.
    shortest = 3 * np.log(10) ** 1.5 * X.mean()
    assert shortest * 0.87 < short < shortest * 1.15 < usual


@pytest.fixture(scope="module")
def equal_tails():
    X, y = exponential(6000)
    mapie = regressor(MEAN, conformity_score=EQUAL, confidence_level=[0.9, 0.6]).fit(X, y)
    return X, y, mapie.predict_interval(X)[1], held_out(mapie.calibrator_)


@pytest.mark.parametrize(("level", "tail"), [(0, 0.95), (1, 0.8)])
def test_equal_tails_miss_by_rank_on_each_side(equal_tails, level, tail):
    _, y, intervals, rows = equal_tails
    lower, upper = intervals[rows, :, level].T
    assert np.sum(lower <= y[rows]) == conformal_rank(len(rows), tail)
    assert np.sum(y[rows] <= upper) == conformal_rank(len(rows), tail)


@pytest.mark.parametrize(("level", "tail"), [(0, 0.95), (1, 0.8)])
def test_an_equal_tail_misses_evenly_over_x(equal_tails, level, tail):
    X, _, intervals, _ = equal_tails
    above = stats.expon.sf(intervals[:, 1, level] / X[:, 0])
    # The error of estimating ten quantiles.
    assert above.std() < (10 * tail * (1 - tail) / 4000) ** 0.5


UNSEEN = regression_rows(8000, seed=1)


@pytest.fixture(
    scope="module",
    params=list(product(["two_sided", EQUAL], ["marginal", "group"], ["auto", "linear", "trees"])),
    ids=str,
)
def masked(request):
    """Return a calibrator fitted on a masked attribute, and its intervals for unseen rows."""
    score, guarantee, conditioning = request.param
    X, y, Z = regression_rows(3000)
    calibrator = mopi.MOPICalibrator(conditioning, guarantee=guarantee)
    mapie = regressor(conformity_score=score, calibrator=calibrator, confidence_level=[0.9, 0.7])
    mapie.fit(X, y, np.where(Z, "a", "b"))
    return mapie.calibrator_, mapie.predict_interval(UNSEEN.X)[1]


def test_a_masked_gap_narrows(masked):
    _, intervals = masked
    X, y, _ = regression_rows(3000)
    plain = regressor(calibrator=None).fit(X, y).predict_interval(UNSEEN.X)[1]
    plain_gap = gap(in_intervals(UNSEEN.y, plain)[:, 0], UNSEEN.Z)
    assert gap(in_intervals(UNSEEN.y, intervals)[:, 0], UNSEEN.Z) < 0.6 * plain_gap


def test_ends_learned_for_a_masked_attribute_cover_new_rows(masked):
    calibrator, intervals = masked
    covered = in_intervals(UNSEEN.y, intervals)[:, 0]
    assert_covers(covered, calibrator.n_holdout_rows_, padded=calibrator.guarantee == "group")


def test_levels_nest(masked):
    _, intervals = masked
    assert (np.diff(intervals, axis=2)[:, :, 0] * [1, -1] >= 0).all()


def counts(n, seed):
    rng = np.random.default_rng(seed)
    X = rng.uniform(0.5, 8, size=(n, 1))
    return X, 5.0 * rng.poisson(X[:, 0])


def test_counts_get_ends_that_are_counts():
    X, y = counts(3000, 0)
    X_new, y_new = counts(8000, 1)
    model = Predicts(lambda X: 5 * X[:, 0])
    mapie = regressor(model, conformity_score="two_sided", bounds=(0, None)).fit(X, y)
    intervals = mapie.predict_interval(X_new)[1]
    assert (intervals % 5 == 0).all()
    assert_covers(in_intervals(y_new, intervals)[:, 0], 1000)


def test_held_out_targets_between_the_steps_count_as_misses():
    X, y = counts(3000, 0)
    mapie = regressor(Predicts(lambda X: 5 * X[:, 0]), conformity_score="two_sided")
    y[held_out(mapie.fit(X, y).calibrator_)[:50]] += 0.5
    covered = in_intervals(y, mapie.fit(X, y).predict_interval(X)[1])[:, 0]
    rows = held_out(mapie.calibrator_)
    assert covered[rows[50:]].sum() == conformal_rank(len(rows))


@BOTH
@pytest.mark.parametrize("bounds", [None, (0, None)])
def test_a_mostly_zero_target_is_covered_at_either_risk(score, bounds):
    rng = np.random.default_rng(0)
    X = 1.0 * (rng.uniform(size=(26_000, 1)) < 0.2)
    y = (rng.uniform(size=len(X)) < np.where(X[:, 0], 0.35, 0.02)) * rng.lognormal(size=len(X))
    model = Predicts(lambda X: 0.03 + 0.55 * X[:, 0])
    mapie = regressor(model, conformity_score=score, bounds=bounds).fit(X[:6000], y[:6000])
    covered = in_intervals(y, mapie.predict_interval(X)[1])[:, 0]
    for risky in (0, 1):  # About 400 risky rows fix the level.
        assert covered[X[:, 0] == risky].mean() > 0.9 - 3 * (0.09 / 400) ** 0.5


@BOTH
def test_initial_ends_give_what_x_does_not(score):
    rng = np.random.default_rng(0)
    X = np.column_stack([np.zeros(1500), rng.lognormal(sigma=0.7, size=1500)])
    y = 10 + rng.normal(scale=X[:, 1])
    tails = getattr(score, "tails", "shortest")
    score = mopi.TwoSidedScore(tails, initial=lambda X: 10 + X[:, 1:] * [-1, 1])
    mapie = regressor(conformity_score=score, calibrator=mopi.MOPICalibrator(features=[0]))
    coverage = np.diff(
        stats.norm.cdf((mapie.fit(X, y).predict_interval(X)[1][..., 0] - 10) / X[:, 1:])
    )
    assert coverage.std() < 0.04  # A constant width has 0.15.


@BOTH
@pytest.mark.parametrize("unit", [1, 1e-18])
def test_with_nothing_learned_the_ends_are_conformal_quantiles(score, unit):
    X, y = (unit * values for values in exponential(199))
    intervals = (
        regressor(MEAN, conformity_score=score, calibrator=None).fit(X, y).predict_interval(X)
    )
    errors = y - X[:, 0]
    ends = np.sort(errors)[[9, 189]] if score is EQUAL else np.sort(abs(errors))[179] * np.r_[-1, 1]
    assert_allclose(intervals[1][:, :, 0], X + ends, atol=1e-9 * unit)


@pytest.mark.parametrize("shape", [ShortestInterval, Tail])
def test_the_gradient_matches_finite_differences(shape):
    rng = np.random.default_rng(0)
    shape = shape(Target(np.array([0.0, 3.0]), 0.7, (0.0,)), 1)
    response = np.column_stack([rng.uniform(-1, 3, 50).clip(0), *[rng.uniform(0, 3, 50)] * 2])
    y = shape.encode(response)
    theta = rng.normal(size=(50, len(shape.start(y))))
    by_row = [
        optimize.approx_fprime(t, lambda t, r=r: shape.margin(t[None], r[None])[0])
        for t, r in zip(theta, y)
    ]
    assert_allclose(shape.gradient(theta, y), by_row, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("score", ["absolute", "gamma", "residual_normalized"])
def test_bounds_only_clip_plain_intervals(score):
    X, y, _ = regression_rows(300)
    y = y.clip(9, 13)
    free, cut = (
        regressor(conformity_score=score, calibrator=None, bounds=bounds)
        .fit(X, y)
        .predict_interval(X)[1]
        for bounds in (None, (9, 13))
    )
    assert (free != cut).any()
    assert_array_equal(cut, free.clip(9, 13))


@pytest.mark.parametrize("score", ["absolute", "box"])
def test_the_size_ratio_counts_only_what_lies_within_the_bounds(score):
    X, y = exponential(4000)
    settings = {"conformity_score": score, "bounds": (0, None)}
    mapie = regressor(MEAN, calibrator=mopi.MOPICalibrator(guarantee="cross"), **settings).fit(X, y)
    plain = regressor(MEAN, calibrator=None, **settings).fit(X, y)
    ratio = (
        widths(mapie.predict_interval(X)[1]).mean() / widths(plain.predict_interval(X)[1]).mean()
    )
    assert mapie.calibrator_.size_ratio_[0] == pytest.approx(ratio, abs=0.015)


def test_a_cut_box_agrees_with_its_corners():
    X, Y, _ = vector_rows(600)
    Y[:, 0] = Y[:, 0].clip(-1)
    free, cut = (
        regressor(Plane(), conformity_score="box", calibrator=None, bounds=bounds)
        .fit(X, Y)
        .predict_region(X)[1]
        for bounds in (None, ([-1, None], None))
    )
    corners = free.bounding_boxes()
    corners[:, 0] = corners[:, 0].clip(-1)
    assert_allclose(cut.bounding_boxes(), corners)
    assert_allclose(cut[:5].volume(), np.diff(corners, axis=2).prod(axis=1)[:5, 0])
    assert_allclose(cut.support([-1, 2]), 2 * corners[:, 1, 1] - corners[:, 0, 0])
    assert_array_equal(cut.contains(Y), free.contains(Y))
    assert not cut.contains(Y * [0, 1] - [1.001, 0]).any()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"bounds": (11, None)}, r"y lies outside bounds=\(11, None\) in \d+ row"),
        ({"bounds": (1, 0)}, "low below high"),
        ({"bounds": 0}, "must be a pair"),
        ({"bounds": (0, "many")}, "must be a pair"),
        ({"bounds": (0, None), "conformity_score": "ellipsoid"}, "conformity_score='box'"),
        ({"conformity_score": mopi.TwoSidedScore("even")}, "tails must be one of"),
        ({"conformity_score": mopi.TwoSidedScore(initial=abs)}, r"initial gave shape \(200, 3\)"),
    ],
)
def test_bad_settings_are_named(settings, message):
    X, y, _ = regression_rows(200)
    with pytest.raises(ValueError, match=message):
        regressor(**settings).fit(X, y)
    with pytest.raises(ValueError, match=message):
        mopi.SplitConformalRegressor(Line(), **settings).conformalize(X, y)
