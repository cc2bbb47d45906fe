"""`groups=`: people stay on one side of every split, and a new person is covered."""

from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from kinds import CENTRE, OURS, Blind, errors_of, kind, people
from mapie.conformity_scores import ResidualNormalisedScore
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.base import BaseEstimator
from sklearn.dummy import DummyRegressor
from support import STRICT, Line, Softmax, classifier, label_rows, regression_rows, regressor

import mapie_mopi as mopi
from mapie_mopi._regression.folds import Folds

pytestmark = STRICT


def hierarchical_quantile(scores, person, level=Fraction(9, 10)):
    """By the definition: each person weighs the same, and so does a new one at infinity."""
    sizes = np.bincount(person)
    total = Fraction(0)
    for row in np.argsort(scores):
        total += Fraction(1, int(sizes[person[row]]) * (np.count_nonzero(sizes) + 1))
        if total >= level:
            return scores[row]
    return np.inf


def constant(**settings):
    return mopi.MOPICalibrator(shape_model="constant", **settings)


@pytest.mark.parametrize("n", [8, 9, 19, 40])
def test_the_threshold_is_the_hierarchical_quantile(n):
    rng = np.random.default_rng(n)
    person = rng.permutation(np.repeat(np.arange(n), rng.integers(1, 8, size=n)))
    X = np.zeros((len(person), 1))
    scores = rng.exponential(size=len(person))
    expected = hierarchical_quantile(scores, person)
    assert constant().fit(X, scores, groups=person).predict(X[:1]) == expected
    plain = regressor(Blind(), calibrator=None).fit(X, CENTRE + scores, groups=person)
    assert_allclose(plain.predict_interval(X[:1], False, True)[1][0, 1], CENTRE + expected)


def test_a_new_person_is_covered_where_the_easy_people_have_most_rows():
    rng = np.random.default_rng(0)
    coverage = []
    for _ in range(300):
        is_hard = rng.random(30) < 0.5
        person = np.repeat(np.arange(30), np.where(is_hard, 1, 12))
        X = np.zeros((len(person), 1))
        scores = rng.exponential(np.where(is_hard, 5, 1)[person])
        bounds = [
            constant().fit(X, scores, groups=labels).predict(X[:1]) for labels in (person, None)
        ]
        coverage.append([stats.expon.cdf(bound / [5, 1]).mean() for bound in bounds])
    ours, by_row = np.mean(coverage, axis=0)
    error = 3 * stats.sem(coverage)[0]
    assert 0.9 - error < ours < 0.9 + 2 / 31 + error  # the bounds of the theorem
    assert by_row < 0.8


@pytest.mark.parametrize("name", OURS)
def test_every_kind_covers_new_people(name):
    rng = np.random.default_rng(1)
    X, errors, person = people(500, 5, rng)
    covered = kind(name).fit(X, errors, groups=person).covered(*people(5000, 1, rng)[:2])
    # At least 125 people fix the level.
    assert covered.mean() > stats.beta.ppf(0.005, 114, 12)


def test_no_person_is_on_both_sides_of_any_split():
    seen = {}

    class Noting(BaseEstimator):
        def __init__(self, part=None):
            self.part = part

        def fit(self, X, y=None):
            seen[self.part] = X["person"].to_numpy()
            self.fitted_ = True
            return self

        def transform(self, X):
            return X[["a"]]

        def predict(self, X):
            return np.zeros(len(X))

    rng = np.random.default_rng(2)
    person = rng.permutation(np.repeat(np.arange(300), rng.integers(1, 6, size=300)))
    X = pd.DataFrame({"a": rng.normal(size=len(person)), "person": person})
    score = ResidualNormalisedScore(Noting("residuals"), split_size=0.2)
    calibrator = mopi.MOPICalibrator(features=Noting("shape"))
    mapie = mopi.MapieRegressor(Noting("model"), 0.9, score, calibrator, conformalize_size=0.7)
    mapie.fit(X, rng.normal(size=len(X)), groups="person")
    assert len(seen) == 3
    for people_seen in seen.values():
        assert len(people_seen) == np.isin(person, people_seen).sum()
    taken = np.concatenate([np.unique(people_seen) for people_seen in seen.values()])
    assert len(set(taken)) == len(taken)
    assert mapie.calibrator_.n_holdout_rows_ == np.isin(person, taken, invert=True).sum()


def test_folds_are_cut_between_people():
    person = np.repeat(np.arange(13), np.arange(1, 14))
    folds = Folds(len(person), person, errors_of(np.ones(len(person))))
    assert sum(len(set(person[rows])) for rows in folds.slices) == 13


def test_a_size_in_rows_becomes_a_share_of_the_people():
    X, y, _ = regression_rows(1000)
    mapie = regressor(calibrator=mopi.MOPICalibrator(holdout_size=253))
    assert mapie.fit(X, y, groups=np.arange(1000) // 10).calibrator_.n_holdout_rows_ in (250, 260)


def test_groups_of_one_row_change_nothing():
    X, y, Z = regression_rows(400)
    alone, named = (regressor().fit(X, y, Z, groups=labels) for labels in (None, np.arange(400)))
    assert_array_equal(alone.predict_interval(X)[1], named.predict_interval(X)[1])


def test_each_class_takes_the_quantile_of_the_people_who_have_such_rows():
    X, y, _ = label_rows(600, k=3)
    person = np.random.default_rng(3).integers(90, size=600)
    values = 1 - Softmax(3).predict_proba(X)
    scores = values[np.arange(600), y]
    sets = classifier(Softmax(3)).fit(X, y, y, groups=person).predict_set(X)[1][:, :, 0]
    bounds = [hierarchical_quantile(scores[y == k], person[y == k]) for k in range(3)]
    assert_array_equal(sets, values <= bounds)


def test_each_visible_group_takes_the_quantile_of_the_people_who_have_such_rows():
    X, y, Z = label_rows(600, k=3)
    person = np.random.default_rng(3).integers(90, size=600)
    scores = 1 - Softmax(3).predict_proba(X)[np.arange(600), y]
    table = np.c_[Z]
    thresholds = constant(guarantee="group").fit(table, scores, Z, groups=person).predict(table)
    of_everyone = hierarchical_quantile(scores, person)
    for rows in (Z, ~Z):
        of_group = hierarchical_quantile(scores[rows], person[rows])
        assert_array_equal(thresholds[rows], max(of_group, of_everyone))


def test_with_delta_each_person_counts_as_one_row():
    scores = np.random.default_rng(4).exponential(size=100)
    person = np.repeat(np.arange(100), np.arange(100) % 7 + 1)
    X = np.zeros((395, 1))
    fitted = constant(delta=0.05).fit(X, scores[person], groups=person)
    assert fitted.predict(X[:1]) == np.sort(scores)[95]  # P(Binomial(100, 0.9) < 96) = 0.976


def test_an_unfitted_score_says_why_it_takes_no_groups():
    X, y, _ = regression_rows(400)
    mapie = regressor(conformity_score=mopi.MOPIRegressionScore(), calibrator=None)
    with pytest.raises(ValueError, match="Fit it on other groups first"):
        mapie.fit(X, y, groups=np.random.default_rng(5).integers(60, size=400))


def test_a_fitted_score_takes_groups():
    X, y, Z = regression_rows(400)
    person = np.random.default_rng(5).integers(60, size=400)
    other = regression_rows(400, seed=1)
    score = mopi.MOPIRegressionScore().fit(other.X, other.y, Line().predict(other.X), other.Z)
    mapie = regressor(conformity_score=score, calibrator=None)
    y_pred, intervals = mapie.fit(X, y, groups=person).predict_interval(X)
    half = intervals[:, 1, 0] - y_pred
    assert hierarchical_quantile(np.abs(y - y_pred) / half, person) == pytest.approx(1)
    assert half[Z].mean() > 1.5 * half[~Z].mean()


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        (np.arange(399), "groups has 399 rows"),
        (np.zeros((400, 0)), "groups has no columns"),
        (np.r_[np.nan, np.arange(399) // 3], "groups is missing in 1 row"),
        (np.zeros(400), "groups has one label for all rows"),
    ],
)
def test_bad_groups_are_refused_without_harm_to_the_earlier_fit(groups, message):
    X, y, _ = regression_rows(400)
    mapie = mopi.MapieRegressor(DummyRegressor()).fit(X, y)
    before = mapie.predict_interval(X)[1]
    with pytest.raises(ValueError, match=message):
        mapie.fit(X, 2 * y, groups=groups)
    assert_array_equal(mapie.predict_interval(X)[1], before)


def test_shortages_count_people():
    X, y, Z = label_rows(400, k=2)
    few = np.arange(400) % 8
    with pytest.raises(ValueError, match="at least 9 labels of groups= to fix it, and there are 8"):
        regressor().fit(X, y, groups=few).predict_interval(X)
    with pytest.warns(mopi.MOPIWarning, match="fewer than the 9 labels of groups="):
        classifier(Softmax(2)).fit(X, y, y, groups=few)
    with pytest.warns(mopi.MOPIWarning, match=r"Z=True \(8 labels\)"):
        constant(guarantee="group").fit(X, y, Z, groups=few)


def test_lookalike_labels_of_groups_are_announced():
    X, y, Z = label_rows(400, k=2)
    with pytest.warns(mopi.MOPIWarning, match="labels of groups differ only by case"):
        constant().fit(X, y, groups=np.where(Z, "Ann", "ann "))
