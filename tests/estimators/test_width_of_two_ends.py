"""Two learned ends on tied, counted and mostly-zero targets, beside the plain width."""

import warnings

import numpy as np
import pytest
from scipy import stats
from support import STRICT, Predicts, held_out, in_intervals, regressor, widths

import mapie_mopi as mopi

pytestmark = STRICT

FIRST = Predicts(lambda X: X[:, 0])


def two_sided(**settings):
    return regressor(FIRST, **{"conformity_score": "two_sided"} | settings)


def mean_width(mapie, X):
    return widths(mapie.predict_interval(X)[1]).mean()


def grades(seed):
    """Return grades from 1 to 3, and a prediction that is a grade too."""
    rng = np.random.default_rng(seed)
    ability = rng.normal(size=3000)
    y = np.round(rng.normal(2 + 0.8 * ability, 1.2)).clip(1, 3)
    return np.column_stack([np.round(2 + ability).clip(1, 3), ability]), y


@pytest.mark.parametrize("seed", range(4))
def test_grades_get_no_wider_intervals_than_plain(seed):
    X, y = grades(seed)
    # 92% of the errors are 0 or 1, so plain intervals have a width of 2.
    assert mean_width(two_sided().fit(X, y), X) <= 2


def test_the_size_ratio_counts_the_rounding_to_whole_ends():
    X, y = grades(0)
    mapie = two_sided(calibrator=mopi.MOPICalibrator(guarantee="cross")).fit(X, y)
    assert mapie.calibrator_.size_ratio_[0] == pytest.approx(mean_width(mapie, X) / 2, abs=0.05)


def rare_claims(rate):
    rng = np.random.default_rng(0)
    risk = rng.uniform(size=3000)
    y = rng.binomial(1, rate * risk) * rng.lognormal(7, size=len(risk))
    return np.column_stack([np.zeros(len(risk)), risk]), y


def test_where_zero_alone_has_the_level_the_interval_is_that_point():
    X, y = rare_claims(0.08)
    intervals = two_sided().fit(X, y).predict_interval(X)[1]
    assert np.mean(np.abs(intervals).max(axis=1) < 1e-9) > 0.9


def test_claims_inside_the_spread_of_the_zeros_do_not_count_as_covered():
    X, y = rare_claims(0.1)
    y[::12] = 1e-6  # With these, zero alone covers 0.87.
    mapie = two_sided().fit(X, y)
    covered = in_intervals(y, mapie.predict_interval(X)[1])
    assert covered[held_out(mapie.calibrator_)].mean() >= 0.9


@pytest.mark.parametrize("seed", range(6))
def test_the_width_follows_the_noise_when_no_error_is_far_out(seed):
    rng = np.random.default_rng(seed)
    is_noisy = rng.integers(2, size=1200)
    X = np.column_stack([np.zeros(1200), is_noisy])
    y = rng.uniform(-1, 1, size=1200) * (1 + is_noisy)
    quiet, noisy = widths(two_sided().fit(X, y).predict_interval(np.diag([0, 1]))[1])[:, 0]
    assert noisy / quiet == pytest.approx(2, rel=0.15)


def test_both_arms_of_a_count_are_covered_on_average():
    means = np.array([8, 14])
    coverages = []
    for seed in range(30):
        rng = np.random.default_rng(seed)
        arm = rng.integers(2, size=700)
        X = np.column_stack([means[arm] + rng.normal(scale=0.03, size=700), arm])
        mapie = two_sided(bounds=(0, None)).fit(X, rng.poisson(means[arm]), Z=arm)
        low, high = mapie.predict_interval(X)[1][:, :, 0].T
        exact = stats.poisson.cdf(high, means[arm]) - stats.poisson.cdf(low - 1, means[arm])
        coverages.append([exact[arm == 0].mean(), exact[arm == 1].mean()])
    assert (np.mean(coverages, axis=0) > 0.9 - 2 * stats.sem(coverages)).all()


@pytest.mark.parametrize("tails", ["shortest", "equal"])
def test_initial_ends_do_not_multiply_into_a_runaway_end(tails):
    rng = np.random.default_rng(0)
    risk = rng.uniform(size=2000)
    y = rng.binomial(1, 0.02 + 0.4 * risk**3) * rng.lognormal(7, size=len(risk))
    # The learned scale must make up for initial ends that are of no use on these rows.
    upper = rng.uniform(size=len(risk))
    X = np.column_stack([np.zeros(len(risk)), risk, upper])
    score = mopi.TwoSidedScore(tails, initial=lambda X: X[:, [0, 2]])
    mapie = two_sided(conformity_score=score, bounds=(0, None)).fit(X, y)
    X[:, 2] = 5000
    assert mapie.predict_interval(X)[1].max() < 2 * y.max()


def wider_when_held_out(score, factor):
    """Return a fit whose held-out errors are larger by a factor, its warnings, and the truth."""
    rng = np.random.default_rng(0)
    X = np.column_stack([np.zeros(1500), rng.uniform(size=1500)])
    y = rng.normal(size=1500)
    mapie = two_sided(conformity_score=score)
    y[held_out(mapie.fit(X, y).calibrator_)] *= factor
    with warnings.catch_warnings(record=True, action="always") as caught:
        mapie.fit(X, y)
    ratio = mean_width(mapie, X) / mean_width(regressor(FIRST, calibrator=None).fit(X, y), X)
    return mapie, " ".join(str(warning.message) for warning in caught), ratio


@pytest.mark.parametrize("score", ["two_sided", "absolute"])
def test_sets_far_beyond_the_cap_get_a_warning(score):
    assert "far more than max_inflation=0.2" in wider_when_held_out(score, 6)[1]


@pytest.mark.parametrize("score", ["two_sided", "absolute"])
def test_sets_far_beyond_the_cap_report_their_true_size_ratio(score):
    mapie, _, ratio = wider_when_held_out(score, 6)
    assert ratio > 1.5
    assert mapie.calibrator_.size_ratio_[0] == pytest.approx(ratio, rel=0.02)


@pytest.mark.parametrize("score", ["two_sided", "absolute"])
def test_sets_near_the_cap_get_no_warning(score):
    assert wider_when_held_out(score, 1.2)[1] == ""


@pytest.mark.parametrize(("n", "n_held_out"), [(200, 99), (600, 200), (1400, 400), (4000, 1000)])
def test_few_rows_hold_out_a_larger_share(n, n_held_out):
    rng = np.random.default_rng(0)
    mapie = two_sided().fit(rng.uniform(size=(n, 1)), rng.normal(size=n))
    assert mapie.calibrator_.n_holdout_rows_ == n_held_out
