"""`equalize="size"`, and the figures that say who bears the size of the sets."""

import pickle
import warnings

import numpy as np
import pytest
from mapie.conformity_scores import AbsoluteConformityScore
from numpy.testing import assert_allclose
from saved_objects import FOLDER
from scipy import stats
from scipy.special import expit, softmax
from support import (
    STRICT,
    Known,
    Line,
    Plane,
    assert_fixes_level,
    classifier,
    held_out,
    in_intervals,
    in_sets,
    label_rows,
    regression_rows,
    regressor,
    vector_rows,
    widths,
)

from mapie_mopi import BoxScore, Groups, MOPICalibrator, MOPIWarning, TwoSidedScore

pytestmark = STRICT


def by_size(**settings):
    return MOPICalibrator(equalize="size", **settings)


def sizes_of(mapie, X):
    if hasattr(mapie, "predict_set"):
        return mapie.predict_set(X)[1].sum(axis=1)
    if isinstance(mapie.estimator_, Plane):
        return mapie.predict_region(X)[1].volume()
    return widths(mapie.predict_interval(X)[1])


def parity(sizes, Z):
    means = np.array([sizes[Z].mean(axis=0), sizes[~Z].mean(axis=0)])
    return means.min(axis=0) / means.max(axis=0)


def doubly_noisy(n, seed, is_visible=False, d=None):
    """The noise is twice as large where Z is true, and also grows eightfold along a column."""
    rng = np.random.default_rng(seed)
    X = rng.uniform(size=(n, 3))
    Z = rng.uniform(size=n) < expit(10 * (X[:, 1] - 0.5))
    scale = (1 + Z) * 8 ** X[:, 2]
    X = np.column_stack([X, Z]) if is_visible else X
    if d is None:
        return X, Line().predict(X) + scale * rng.normal(size=n), Z
    return X, Plane(d).predict(X) + scale[:, None] * rng.normal(size=(n, d)), Z


@pytest.mark.parametrize("is_visible", [False, True])
@pytest.mark.parametrize("score", ["absolute", "two_sided", "ellipsoid", "box"])
def test_the_groups_get_the_same_mean_size(score, is_visible):
    d = 2 if score in ("ellipsoid", "box") else None
    mapie = regressor(Plane() if d else None, conformity_score=score, calibrator=by_size())
    mapie.fit(*doubly_noisy(4000, 0, is_visible, d))
    X, _, Z = doubly_noisy(10_000, 1, is_visible, d)
    sizes = sizes_of(mapie, X)[:, 0]
    # Three standard errors of the ratio, on the 1,100 rows of each group that were learned from.
    assert parity(sizes, Z) > 1 - 3 * stats.variation(sizes) * (2 / 1100) ** 0.5
    # They are not simply constant.
    assert sizes[X[:, 2] > 0.8].mean() > 2 * sizes[X[:, 2] < 0.2].mean()


def test_equal_widths_cover_the_groups_as_the_normal_law_says():
    X, y, Z = regression_rows(6000)
    table = np.column_stack([X, Z])
    mapie = regressor(calibrator=by_size()).fit(table, y, Z)
    half = sizes_of(mapie, table)[:, 0] / 2
    # One half width h with mean(2 Phi(h / sigma) - 1) = 0.9 over sigma = 0.5 and 1.5.
    assert_allclose([half[Z].mean(), half[~Z].mean()], 1.5 * stats.norm.ppf(0.9), rtol=0.06)


class Hesitant(Known):
    """A true model, which is less sure of the label the higher the second column is."""

    classes_ = np.arange(6)

    def predict_proba(self, X):
        sureness = 1.5 - 1.3 * X[:, [1]]
        return softmax(-sureness * (6 * X[:, :1] - 0.5 - np.arange(6)) ** 2, axis=1)


def hesitant_rows(n, seed):
    X, _, Z = regression_rows(n, seed)
    draws = np.random.default_rng([seed, 1]).uniform(size=(n, 1))
    return X, (Hesitant().predict_proba(X).cumsum(axis=1) < draws).sum(axis=1), Z


@pytest.mark.parametrize("score", ["lac", "aps"])
def test_the_groups_get_the_same_mean_number_of_labels(score):
    mapie = classifier(Hesitant(), conformity_score=score, calibrator=by_size())
    mapie.fit(*hesitant_rows(4000, 0))
    X, _, Z = hesitant_rows(10_000, 1)
    assert mapie.calibrator_.size_parity_before_ < 0.85
    assert parity(sizes_of(mapie, X), Z) > 0.95


def test_the_marginal_guarantee_stays():
    X, y, Z = hesitant_rows(1500, 0)
    mapie = classifier(Hesitant(), calibrator=by_size()).fit(X, y, Z)
    assert_fixes_level(in_sets(y, mapie.predict_set(X)[1])[:, 0], mapie.calibrator_)


def test_the_promise_for_masked_groups_stays():
    X, y, Z = doubly_noisy(1500, 0)
    mapie = regressor(calibrator=by_size(guarantee="group")).fit(X, y, Z)
    rows = held_out(mapie.calibrator_)
    covered = in_intervals(y, mapie.predict_interval(X)[1])[rows]
    assert min(covered[Z[rows]].mean(), covered[~Z[rows]].mean()) >= 0.9


def test_a_number_in_z_has_no_trend_in_size():
    X, y, _ = doubly_noisy(4000, 0)
    age = 50 * X[:, 1] + np.random.default_rng(1).normal(size=4000)
    sizes = sizes_of(regressor(calibrator=by_size()).fit(X, y, age), X)[:, 0]
    assert parity(sizes, age > 25) > 0.93


@pytest.mark.parametrize(
    ("calibrator", "Z", "cause"),
    [
        (by_size(shape_model="constant"), 3, "learns nothing"),
        (by_size(), None, "no Z"),
        (by_size(), "true_class", "the true class"),
        (by_size(guarantee="group"), 3, "groups that X shows"),
        (MOPICalibrator(equalize="width"), 3, "must be one of 'coverage', 'size'"),
    ],
)
def test_what_it_cannot_go_with_is_refused(calibrator, Z, cause):
    X, y, groups = label_rows(600)
    with pytest.raises(ValueError, match=f"equalize.*{cause}"):
        classifier(calibrator=calibrator).fit(np.column_stack([X, groups]), y, Z)


def test_groups_as_the_shape_model_get_equal_sizes_too():
    X, y, Z = regression_rows(2000)
    table = np.column_stack([X, Z])
    mapie = regressor(calibrator=by_size(shape_model=Groups([3]))).fit(table, y, Z)
    assert parity(sizes_of(mapie, table), Z) > 0.97


def scale_of(X):
    return 1 + X[:, :2]


KINDS = {
    "absolute": (regressor, regression_rows, {}),
    "bounded": (regressor, regression_rows, {"bounds": (4, 17)}),
    "two_tails": (regressor, regression_rows, {"conformity_score": AbsoluteConformityScore(False)}),
    "shortest": (regressor, regression_rows, {"conformity_score": "two_sided"}),
    "equal_tails": (regressor, regression_rows, {"conformity_score": TwoSidedScore("equal")}),
    "ellipsoid": (regressor, vector_rows, {"model": Plane(), "conformity_score": "ellipsoid"}),
    "box": (
        regressor,
        vector_rows,
        {"model": Plane(), "conformity_score": BoxScore(scale=scale_of)},
    ),
    "labels": (classifier, label_rows, {}),
}


@pytest.mark.parametrize("guarantee", ["marginal", "group"])
@pytest.mark.parametrize("name", KINDS)
def test_the_parity_after_is_that_of_the_served_sets_on_the_held_out_rows(name, guarantee):
    make, rows_of, settings = KINDS[name]
    X, y, Z = rows_of(900)
    calibrator = MOPICalibrator(guarantee=guarantee)
    mapie = make(**settings, confidence_level=[0.9, 0.7], calibrator=calibrator).fit(X, y, Z)
    rows = held_out(mapie.calibrator_)
    expected = parity(sizes_of(mapie, X[rows]), Z[rows])
    assert_allclose(mapie.calibrator_.size_parity_after_, expected, rtol=1e-6)


def test_the_parity_before_is_that_of_mapies_sets():
    X, y, Z = hesitant_rows(1500, 0)
    fitted = classifier(Hesitant()).fit(X, y, Z).calibrator_
    plain = classifier(Hesitant(), calibrator=None).fit(X, y)
    rows = held_out(fitted)
    assert_allclose(fitted.size_parity_before_, parity(sizes_of(plain, X[rows]), Z[rows]))


def test_of_several_columns_the_lowest_parity_counts():
    X, y, Z = regression_rows(900)
    mapie = regressor().fit(X, y, {"coin": np.arange(900) % 2, "z": Z})
    rows = held_out(mapie.calibrator_)
    expected = parity(sizes_of(mapie, X[rows]), Z[rows])
    assert_allclose(mapie.calibrator_.size_parity_after_, expected)


def test_a_fit_that_makes_sizes_clearly_less_equal_names_who_pays():
    with pytest.warns(MOPIWarning, match=r"Z=False are 0\.[2-5]\d of .* Z=True.*equalize='size'"):
        regressor().fit(*regression_rows(1500))


def test_sizes_that_plain_sets_already_had_get_no_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fitted = classifier(Hesitant(), calibrator=MOPICalibrator(shape_model="constant"))
        X, y, _ = hesitant_rows(1500, 0)
        assert fitted.fit(X, y, X[:, 1] > 0.8).calibrator_.size_parity_after_ < 0.8


def test_parity_is_unknown_without_groups():
    X, y, _ = regression_rows(500)
    assert np.isnan(regressor().fit(X, y, X[:, 1]).calibrator_.size_parity_after_).all()


def test_a_calibrator_of_an_older_format_opens_with_the_new_attributes():
    fitted = pickle.loads((FOLDER / "v2" / "regressor.pickle").read_bytes()).calibrator_
    assert fitted.get_params()["equalize"] == "coverage"
    assert np.isnan(fitted.size_parity_after_).tolist() == [True, True]
