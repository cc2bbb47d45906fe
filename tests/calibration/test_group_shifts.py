"""`guarantee="group"`: visible groups get their own shifts, and masked ones share the largest."""

import numpy as np
import pandas as pd
import pytest
from kinds import OURS, errors_of, kind
from mapie.conformity_scores import AbsoluteConformityScore, ResidualNormalisedScore
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from support import (
    STRICT,
    Softmax,
    classifier,
    conformal_rank,
    held_out,
    in_sets,
    label_rows,
    quantile_of,
    regression_rows,
    regressor,
)

from mapie_mopi import Groups, MOPICalibrator, MOPIWarning, UnevenCoverageWarning

pytestmark = STRICT

N = 600
RNG = np.random.default_rng(0)
X = pd.DataFrame({"town": RNG.choice(list("abc"), N), "old": RNG.random(N) < 0.4})
SEX = RNG.random(N) < 0.5
SCALE = X["town"].map({"a": 1, "b": 2, "c": 4}).to_numpy() * (1 + X["old"].to_numpy())
SCORES = RNG.exponential(SCALE * (1 + 0.3 * SEX))


def constant(**settings):
    return MOPICalibrator(shape_model="constant", guarantee="group", **settings)


def quantile_by(*keys):
    """Return the conformal quantile of each row's group."""
    return pd.Series(SCORES).groupby(list(keys)).transform(quantile_of).to_numpy()


TOWN = quantile_by(X["town"])
OLD = quantile_by(X["old"])
CROSSED = {"conditioning": Groups(intersections=True)}
MIXED = {"town": X["town"], "sex": SEX}
WORSE_SEX = pd.Series(quantile_by(X["town"], SEX)).groupby(X["town"]).transform("max")
CASES = {
    "named": ("town", {}, TOWN),
    "repeated under other labels": (X["town"].map(ord), {}, TOWN),
    "overlapping": (["town", "old"], {}, np.maximum(TOWN, OLD)),
    "no Z": (None, {}, np.maximum(TOWN, OLD)),
    "crossed": (["town", "old"], CROSSED, quantile_by(X["town"], X["old"])),
    "visible and masked": (MIXED, {}, np.maximum(TOWN, quantile_by(SEX).max())),
    "visible by masked": (MIXED, CROSSED, WORSE_SEX),
    "hidden by features": ("town", {"features": ["old"]}, TOWN.max()),
    "hidden by a function": ("town", {"features": lambda X: X[["old"]]}, TOWN.max()),
    "beside a number": ({"town": X["town"], "age": np.sin(np.arange(N))}, {}, TOWN),
    "labels alone for a kernel": (["town", "old"], {"conditioning": "kernel"}, TOWN),
}


@pytest.mark.parametrize(("Z", "settings", "expected"), CASES.values(), ids=CASES)
def test_a_row_takes_the_largest_quantile_of_the_groups_it_may_belong_to(Z, settings, expected):
    assert_array_equal(constant(**settings).fit(X, SCORES, Z).predict(X)[:, 0], expected)


def test_a_new_label_takes_the_largest_shift():
    assert_array_equal(constant().fit(X, SCORES, "town").predict(X.assign(town="d")), TOWN.max())


@pytest.mark.parametrize("name", ["interval", "drop_in", "box", "ellipsoid"])
def test_each_visible_group_covers_exactly_its_conformal_rank(name):
    errors = errors_of(SCALE)
    fitted = kind(name, guarantee="group").fit(X, errors, Z="town")
    held = held_out(fitted.fitted.calibrator_)
    assert len(held) == N // 2
    for _, covered in pd.Series(fitted.covered(X, errors)[held]).groupby(X["town"].values[held]):
        assert covered.sum() == conformal_rank(len(covered))


@pytest.mark.parametrize("name", OURS)
def test_an_easy_visible_group_does_not_pay_for_a_hard_one(name):
    table = pd.DataFrame({"old": X["old"]})
    errors = errors_of(np.where(X["old"], 6, 1))
    fitted = kind(name, guarantee="group", shape_model="constant")
    before = fitted.fit(table, errors, Z="old").sets(table)
    assert (before[X["old"]][0] != before[~X["old"]][0]).any()
    if name in ("interval", "two_tails", "drop_in", "labels"):  # The others learn from all groups.
        errors[X["old"]] *= 2
        after = fitted.fit(table, errors, Z="old").sets(table)
        assert_array_equal(after[~X["old"]], before[~X["old"]])


@pytest.fixture(scope="module")
def overlapping():
    """Return each trial's coverage on both sides of two visible columns and a masked one."""
    rng = np.random.default_rng(1)
    results = []

    def draw(n):
        X = rng.integers(2, size=(n, 2))
        sex = rng.random(n) < 0.5
        return X, np.c_[X, sex], (1 + X[:, 0]) * (1 + X[:, 1]) * (1 + sex)

    X_new, Z_new, scale_new = draw(2000)
    for _ in range(80):
        X, Z, scale = draw(400)
        fitted = MOPICalibrator(guarantee="group").fit(X, rng.exponential(scale), Z, 0.8)
        covered = stats.expon.cdf(fitted.predict(X_new)[:, 0] / scale_new)
        results.append([covered[column == side].mean() for column in Z_new.T for side in (0, 1)])
    return np.array(results)


def test_overlapping_groups_are_covered_whether_visible_or_masked(overlapping):
    assert (overlapping.mean(axis=0) > 0.8 - 3 * stats.sem(overlapping)).all()


def test_the_hardest_of_overlapping_groups_is_only_just_covered(overlapping):
    # A rank among 100 rows adds 0.01, and the largest of three quantiles a standard error, 0.04.
    assert overlapping.mean(axis=0).min() < 0.85


@pytest.mark.parametrize("conditioning", ["auto", "groups"])
@pytest.mark.parametrize("Z", [None, "predicted_class"])
def test_the_predicted_class_is_a_visible_group(Z, conditioning):
    X, y, _ = label_rows(900)
    calibrator = MOPICalibrator(conditioning, guarantee="group")
    if conditioning == "groups":
        X = (X * 8).astype(int) / 8
    mapie = classifier(conformity_score="aps", calibrator=calibrator).fit(X, y, Z)
    predicted, sets = mapie.predict_set(X, {"include_last_label": "randomized"})
    held = held_out(mapie.calibrator_)
    for _, covered in pd.Series(in_sets(y, sets)[held, 0]).groupby(predicted[held]):
        excess = covered.sum() - conformal_rank(len(covered))
        assert excess >= 0 if conditioning == "groups" else excess == 0


def test_a_rare_predicted_class_is_promised_though_all_of_x_is_read_as_groups():
    X = np.random.default_rng(2).integers(2, size=(3000, 4))
    is_rare = X.all(axis=1)
    model = Softmax(3)
    model.predict_proba = lambda X: np.where(np.c_[X.all(axis=1)], [0.1, 0.8, 0.1], [0.9, 0.1, 0])
    y = np.where(is_rare, np.arange(3000) % 3, 0)
    mapie = classifier(model, calibrator=constant(conditioning="groups")).fit(X, y)
    assert in_sets(y, mapie.predict_set(X)[1])[is_rare].all()


def test_a_group_found_only_in_rows_that_the_score_sets_aside_is_not_forgotten():
    X, y, _ = regression_rows(400)
    mapie = regressor(
        conformity_score=ResidualNormalisedScore(random_state=0), calibrator=constant()
    )
    score = ResidualNormalisedScore(random_state=0)
    aside = np.isnan(score.get_conformity_scores(y, y + 1, X=X))
    with pytest.warns(MOPIWarning, match=r"Z=True \(0 rows\). Every set is infinite"):
        mapie.fit(X, y, aside)
    assert np.isinf(mapie.predict_interval(X, allow_infinite_bounds=True)[1]).all()


@pytest.mark.parametrize("is_visible", [True, False])
def test_a_small_group_makes_infinite_the_sets_of_the_rows_that_may_belong_to_it(is_visible):
    is_small = np.arange(N) < 8
    table = X.assign(small=is_small) if is_visible else X
    effect = "The sets of such rows are" if is_visible else "Every set is"
    with pytest.warns(MOPIWarning, match=rf"needs 9 rows .* \(8 rows\). {effect} infinite"):
        thresholds = constant().fit(table, SCORES, is_small).predict(table)[:, 0]
    assert_array_equal(np.isinf(thresholds), is_small | (not is_visible))


def test_a_level_that_was_not_fitted_is_marginal():
    mapie = regressor(calibrator=constant()).fit(*(rows := regression_rows(300)))
    with pytest.warns(MOPIWarning, match="no guarantee per group"):
        y_pred, intervals = mapie.predict(rows.X, alpha=0.2)
    assert_allclose(intervals[:, 1, 0] - y_pred, quantile_of(np.abs(rows.y - y_pred), 0.8))


def test_alpha_cannot_be_divided_freely_between_the_tails():
    X, y, Z = regression_rows(300)
    mapie = regressor(conformity_score=AbsoluteConformityScore(sym=False), calibrator=constant())
    with pytest.raises(ValueError, match="no guarantee per group"):
        mapie.fit(X, y, Z).predict_interval(X, minimize_interval_width=True)


def test_the_advice_on_uneven_coverage_fits_the_guarantee_in_force():
    rng = np.random.default_rng(3)
    table = rng.normal(size=(3000, 1))
    sex = rng.random(3000) < 0.5
    scores = rng.exponential(1 + 2 * sex)
    advice = {}
    for guarantee in ("marginal", "group"):
        with pytest.warns(UnevenCoverageWarning) as seen:
            MOPICalibrator(guarantee=guarantee).fit(table, scores, sex)
        advice[guarantee] = str(seen.pop(UnevenCoverageWarning).message)
    assert "use guarantee='group'" in advice["marginal"] and "a gap of" in advice["marginal"]
    assert "guarantee=" not in advice["group"] and "gap" not in advice["group"]
    assert "Every group keeps its promise" in advice["group"]
    with pytest.warns(UnevenCoverageWarning) as seen:
        kind("learned_interval").fit(table, np.c_[scores], Z=sex)
    assert "guarantee=" not in str(seen.pop(UnevenCoverageWarning).message)
