"""Intervals from the two regressors, against stock MAPIE where it has an answer."""

import warnings

import mapie.regression
import numpy as np
import pytest
from mapie.conformity_scores import (
    AbsoluteConformityScore,
    GammaConformityScore,
    ResidualNormalisedScore,
    StdConformityScore,
)
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LinearRegression
from support import (
    STRICT,
    Line,
    LogRatioScore,
    assert_covers,
    gap,
    in_intervals,
    regression_rows,
    regressor,
    untidy_frame,
    widths,
)

from mapie_mopi import (
    MapieRegressor,
    MOPICalibrator,
    MOPIWarning,
    SplitConformalRegressor,
    UnevenCoverageWarning,
)

pytestmark = STRICT

SCORES = {
    "absolute": lambda: "absolute",
    "asymmetric": lambda: AbsoluteConformityScore(sym=False),
    "gamma": lambda: "gamma",
    "symmetric gamma": lambda: GammaConformityScore(sym=True),
    "residual": lambda: ResidualNormalisedScore(random_state=1),
    "custom": LogRatioScore,
    "custom asymmetric": lambda: LogRatioScore(sym=False),
}
PLAIN = pytest.mark.parametrize("calibrator", [None, MOPICalibrator(shape_model="constant")])
TEST = regression_rows(4000, seed=1)


def both(score, calibrator, n, levels, **options):
    """Return our predictions and stock MAPIE's."""
    X, y, _ = regression_rows(n)
    ours = SplitConformalRegressor(Line(), levels, SCORES[score](), calibrator=calibrator)
    stock = mapie.regression.SplitConformalRegressor(Line(), levels, SCORES[score]())
    return [m.conformalize(X, y).predict_interval(TEST.X[:30], **options) for m in (ours, stock)]


@PLAIN
@pytest.mark.parametrize("n", [99, 100, 199])
@pytest.mark.parametrize("score", SCORES)
def test_without_a_shape_the_intervals_are_those_of_mapie(score, n, calibrator):
    ours, stock = both(score, calibrator, n, [0.9, 0.5, 0.95, 0.8, 0.7])
    assert_array_equal(ours[0], stock[0])
    assert_array_equal(ours[1], stock[1])


@PLAIN
@pytest.mark.parametrize("n", [99, 199, 500])
@pytest.mark.parametrize("score", ["asymmetric", "gamma"])
def test_minimized_widths_are_those_of_mapie(score, n, calibrator):
    options = {"minimize_interval_width": True, "allow_infinite_bounds": True}
    ours, stock = both(score, calibrator, n, [0.8, 0.9], **options)
    assert_array_equal(ours[1], stock[1])


@pytest.mark.parametrize("power", [1, 2])
def test_std_normalized_scales_the_conformal_quantile_by_the_deviation(power):
    X, y, _ = regression_rows(120)
    (mean, std), (new_mean, new_std) = (Line().predict(x, return_std=True) for x in (X, TEST.X))
    half = np.sort(np.abs(y - mean) / std**power)[108] * new_std**power  # rank ceil(121 * 0.9)
    mapie = regressor(conformity_score=StdConformityScore(power), calibrator=None).fit(X, y)
    assert_allclose(mapie.predict_interval(TEST.X)[1][:, :, 0].T, new_mean + [[-1], [1]] * half)


@pytest.fixture(scope="module", params=[*SCORES, "std_normalized", "residual_normalized"])
def masked(request):
    score = SCORES[request.param]() if request.param in SCORES else request.param
    return regressor(conformity_score=score).fit(*regression_rows(2000))


def test_every_score_covers(masked):
    y_pred, intervals = masked.predict_interval(TEST.X)
    assert intervals.shape == (4000, 2, 1)
    assert_array_equal(y_pred, Line().predict(TEST.X))
    assert_covers(in_intervals(TEST.y, intervals), masked.calibrator_.n_holdout_rows_)


def test_every_score_evens_out_a_masked_group(masked):
    # Plain intervals miss 20% of the noisy half and none of the other.
    assert gap(in_intervals(TEST.y, masked.predict_interval(TEST.X)[1]), TEST.Z) < 0.13


def skewed(n, seed):
    X = regression_rows(n, seed).X
    return X, Line().predict(X) + np.random.default_rng(seed).exponential(0.2 + X[:, 1])


@pytest.fixture(scope="module")
def skewed_tails():
    return regressor(conformity_score=AbsoluteConformityScore(sym=False)).fit(*skewed(3000, 2))


def test_minimized_widths_with_a_learned_shape_cover(skewed_tails):
    X, y = skewed(4000, 3)
    narrow = skewed_tails.predict_interval(X, True)[1]
    assert_covers(in_intervals(y, narrow), skewed_tails.calibrator_.n_holdout_rows_)


def test_minimized_widths_with_a_learned_shape_are_narrower_for_skewed_noise(skewed_tails):
    X, _ = skewed(4000, 3)
    even, narrow = (skewed_tails.predict_interval(X, flag)[1] for flag in (False, True))
    assert widths(narrow).mean() < widths(even).mean()


@pytest.mark.parametrize("unit", [1e-6, 1e9])
@pytest.mark.parametrize("score", ["absolute", "asymmetric", "gamma"])
def test_changing_the_unit_of_y_only_rescales_the_intervals(score, unit):
    X, y, Z = regression_rows(400)
    reference, rescaled = (
        regressor(Line(u), conformity_score=SCORES[score]()).fit(X, u * y, Z=Z) for u in (1, unit)
    )
    assert_allclose(
        rescaled.predict_interval(X)[1] / unit, reference.predict_interval(X)[1], rtol=1e-4
    )


def test_moving_y_near_a_billion_only_moves_the_intervals():
    X, y, Z = regression_rows(400)
    reference, moved = (regressor(Line(origin=o)).fit(X, o + y, Z=Z) for o in (0, 1e9))
    assert_allclose(moved.predict_interval(X)[1] - 1e9, reference.predict_interval(X)[1], atol=1e-3)


@pytest.mark.parametrize("score", ["absolute", "residual_normalized"])
def test_an_untidy_frame_gives_even_intervals(score):
    X, y, Z = regression_rows(1500)
    mapie = regressor(conformity_score=score).fit(untidy_frame(X), y, Z=Z)
    covered = in_intervals(TEST.y, mapie.predict_interval(untidy_frame(TEST.X, seed=1))[1])
    assert_covers(covered, mapie.calibrator_.n_holdout_rows_)
    assert gap(covered, TEST.Z) < 0.13


@pytest.mark.parametrize("score", ["absolute", "residual_normalized"])
@pytest.mark.parametrize("names", ["sex", ["sex"]])
def test_z_may_name_columns_of_x(names, score):
    X, y, Z = regression_rows(800)
    frame = untidy_frame(X).assign(sex=np.where(Z, "f", "m"))
    mapie = regressor(prefit=False, conformalize_size=0.9, conformity_score=score)
    by_value = mapie.fit(frame, y, Z=frame["sex"]).predict_interval(frame)[1]
    assert_array_equal(mapie.fit(frame, y, Z=names).predict_interval(frame)[1], by_value)


def test_the_drop_in_agrees_with_the_one_call_regressor():
    X, y, Z = regression_rows(400)
    drop_in = SplitConformalRegressor(Line(), calibrator=MOPICalibrator()).conformalize(X, y, Z=Z)
    assert isinstance(drop_in, mapie.regression.SplitConformalRegressor)
    assert_array_equal(drop_in.conformity_scores, np.abs(y - Line().predict(X)))
    assert_array_equal(
        drop_in.predict_interval(X)[1], regressor().fit(X, y, Z=Z).predict_interval(X)[1]
    )


def test_fit_works_on_copies_of_its_arguments():
    X, y, Z = regression_rows(600)
    model = LinearRegression()
    score = LogRatioScore()
    calibrator = MOPICalibrator()
    before = [dict(vars(part)) for part in (model, score, calibrator)]
    mapie = MapieRegressor(model, 0.9, score, calibrator).fit(X, y, Z=Z)
    assert [vars(part) for part in (model, score, calibrator)] == before
    assert mapie.calibrator_.n_learning_rows_ + mapie.calibrator_.n_holdout_rows_ == 180
    assert_array_equal(mapie.predict(X), mapie.estimator_.predict(X))


def test_one_stateful_score_can_serve_two_estimators():
    score = ResidualNormalisedScore(random_state=0)
    first = SplitConformalRegressor(Line(), 0.9, score).conformalize(*regression_rows(200)[:2])
    before = first.predict_interval(TEST.X)[1]
    SplitConformalRegressor(Line(), 0.9, score).conformalize(*regression_rows(200, seed=5)[:2])
    assert_array_equal(first.predict_interval(TEST.X)[1], before)


@pytest.mark.parametrize("verbose", [0, 1])
def test_only_verbose_shows_a_progress_bar(verbose, capsys):
    regressor(calibrator=MOPICalibrator(verbose=verbose)).fit(*regression_rows(200))
    printed = capsys.readouterr()
    assert printed.out == ""
    assert "MOPI: 100%" in printed.err if verbose else printed.err == ""


def test_a_group_that_x_says_nothing_of_gets_valid_sets_with_a_warning():
    X, y, Z = regression_rows(2000)
    with pytest.warns(UnevenCoverageWarning, match="could not be evened out"):
        mapie = regressor().fit(X * [1, 0, 1], y, Z=Z)
    assert_covers(in_intervals(TEST.y, mapie.predict_interval(TEST.X * [1, 0, 1])[1]), 700)


@pytest.fixture(scope="module")
def two_levels():
    return regressor(confidence_level=[0.9, 0.7]).fit(*regression_rows(1500))


def test_alpha_at_a_fitted_level_gives_that_level_without_a_warning(two_levels):
    with warnings.catch_warnings(action="error"):
        y_pred, intervals = two_levels.predict(TEST.X, alpha=[0.3, 0.1])
    assert_array_equal(y_pred, two_levels.predict(TEST.X))
    assert_array_equal(intervals, two_levels.predict_interval(TEST.X)[1][:, :, ::-1])


@pytest.mark.parametrize("alpha", [0.03, 0.5])
def test_alpha_at_another_level_covers_at_that_level_with_a_warning(two_levels, alpha):
    with pytest.warns(MOPIWarning, match="not fitted"):
        intervals = two_levels.predict(TEST.X, alpha=alpha)[1]
    covered = in_intervals(TEST.y, intervals)
    n = two_levels.calibrator_.n_holdout_rows_
    assert_covers(covered, n, 1 - alpha)


def test_alpha_at_another_level_reuses_the_shape_of_the_nearest(two_levels):
    fitted = widths(two_levels.predict_interval(TEST.X)[1])[:, 1]
    lower = widths(two_levels.predict(TEST.X, alpha=0.4)[1])[:, 0]
    assert np.corrcoef(fitted, lower)[0, 1] == pytest.approx(1, abs=1e-9)


def test_alpha_without_a_calibrator_is_mapie_at_that_level():
    X, y, _ = regression_rows(199)
    stock = mapie.regression.SplitConformalRegressor(Line(), [0.95, 0.6]).conformalize(X, y)
    with warnings.catch_warnings(action="error"):
        intervals = regressor(calibrator=None).fit(X, y).predict(X, alpha=[0.05, 0.4])[1]
    assert_array_equal(intervals, stock.predict_interval(X)[1])


def test_a_score_with_its_own_bounds_is_obeyed_or_refused():
    class Padded(AbsoluteConformityScore):
        def predict_set(self, X, alpha_np, **kwargs):
            y_pred, low, up = super().predict_set(X, alpha_np, **kwargs)
            return y_pred, low - 1, up + 2

    X, y, _ = regression_rows(200)
    stock = mapie.regression.SplitConformalRegressor(Line(), 0.9, Padded()).conformalize(X, y)
    ours = regressor(conformity_score=Padded(), calibrator=None).fit(X, y)
    assert_array_equal(ours.predict_interval(X)[1], stock.predict_interval(X)[1])
    with pytest.raises(ValueError, match="Padded overrides predict_set"):
        regressor(conformity_score=Padded()).fit(X, y)
