"""With thin or misleading evidence, the sets fall back towards plain split conformal's."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import STRICT

from mapie_mopi import MOPICalibrator, UnevenCoverageWarning
from mapie_mopi._regression.folds import Folds

pytestmark = STRICT


def test_a_masked_group_is_not_made_worse_by_evening_out_x():
    # The group is rare and has one large scale everywhere. Most of X has a small scale, so sets
    # that follow X miss the group more often.
    rng = np.random.default_rng(0)
    X = rng.uniform(size=(6000, 1))
    Z = rng.uniform(size=6000) < 0.04
    scores = np.abs(rng.normal(scale=np.where(Z, 3.0, np.exp(3 * X[:, 0] - 2))))
    thresholds = MOPICalibrator(guarantee="cross").fit(X, scores, Z).predict(X)[:, 0]
    plain = stats.halfnorm.cdf(np.quantile(scores, 0.9) / 3)
    assert stats.halfnorm.cdf(thresholds / 3).mean() > plain - 0.02


def test_no_threshold_runs_far_beyond_the_largest_score():
    # The effects add up on the log scale, in a corner that the rows hardly reach.
    rng = np.random.default_rng(0)
    X = rng.normal(size=(3000, 4))
    scores = np.abs(rng.normal(scale=np.exp(X.sum(axis=1).clip(max=2.5))))
    fitted = MOPICalibrator(shape_model="linear", max_inflation=None).fit(X, scores)
    assert fitted.predict(np.full((1, 4), 2.5)) < 1.5 * scores.max()


def test_few_rows_seldom_give_much_wider_sets():
    ratios = []
    for seed in range(80):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(150, 8))
        scores = np.abs(rng.standard_t(3, size=150))
        ratios.append(MOPICalibrator().fit(X, scores).predict(X).mean() / np.sort(scores)[135])
    assert np.sum(np.greater(ratios, 1.2)) <= stats.binom.ppf(0.99, 80, 0.05)


def test_the_imbalance_after_is_an_honest_estimate_within_its_error():
    found = []
    truth = []
    errors = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(3000, 2))
        Z = 0.5 * X[:, 0] + rng.normal(size=3000) > 0
        scale = np.where(Z, 1.6, 1.0)
        fitted = MOPICalibrator(max_inflation=0.05).fit(X, np.abs(rng.normal(scale=scale)), Z)
        coverage = stats.halfnorm.cdf(fitted.predict(X)[:, 0] / scale)
        truth.append(abs(coverage[Z].mean() - coverage[~Z].mean()) / 2)
        found.append(fitted.imbalance_after_[0])
        errors.append(fitted.imbalance_error_[0])
    assert np.mean(errors) == pytest.approx((0.09 / 1350) ** 0.5, rel=0.05)
    assert abs(np.mean(found) - np.mean(truth)) < 3 * np.mean(errors) / 12**0.5


def test_a_gap_that_only_the_held_out_rows_show_is_reported():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(4000, 2))
    Z = rng.uniform(size=4000) < 0.5
    scores = np.abs(rng.normal(size=4000))
    held = np.isin(np.arange(4000), np.random.default_rng(0).permutation(4000)[2200:])
    with pytest.warns(UnevenCoverageWarning, match="learning rows did not show"):
        MOPICalibrator().fit(X, scores * np.where(Z & held, 1.6, 1), Z)


def test_with_few_sites_the_served_sets_keep_to_the_cap():
    # A label that is constant within a site says much of Z, but few sites have each label.
    rng = np.random.default_rng(2)
    n = 24_000
    shares = rng.lognormal(size=60)
    sites = rng.choice(60, n, p=shares / shares.sum())
    labels = rng.integers(12, size=60)[sites]
    x = rng.uniform(-1, 1, n)
    effect = np.linspace(-1, 1, 12)[labels]
    Z = rng.random(n) < 0.5 + 0.45 * effect
    scores = np.abs(rng.normal(size=n)) * np.exp(effect + x + 0.5 * Z)
    X = pd.DataFrame({"label": pd.Categorical(labels), "x": x})
    # With no guarantee all rows learn, so these are the rows on which the cap is measured.
    fitted = MOPICalibrator(guarantee=None).fit(X, scores, Z, groups=sites)
    served = fitted.predict(X)[:, 0]
    size = served.mean() * np.quantile(scores / served, 0.9) / np.quantile(scores, 0.9)
    assert size < 1.2


@pytest.mark.parametrize(("per_person", "n_folds"), [(1, 2), (200, 5)])
def test_many_rows_of_few_people_keep_five_folds(per_person, n_folds):
    people = np.arange(12_000) // per_person
    errors = np.random.default_rng(0).random((12_000, 1))
    assert len(Folds(12_000, people if per_person > 1 else None, errors).slices) == n_folds
