"""Joint regions, as their user meets them."""

import itertools
import sys

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.ensemble import RandomForestRegressor
from support import (
    STRICT,
    Line,
    Plane,
    assert_covers,
    assert_fixes_level,
    gap,
    regression_rows,
    regressor,
    vector_rows,
)

from mapie_mopi import (
    BoxScore,
    CustomScore,
    EllipsoidScore,
    MapieRegressor,
    MOPICalibrator,
    MOPIWarning,
    SplitConformalRegressor,
    audit_coverage,
)

pytestmark = STRICT

X, Y, Z = vector_rows(600, d=3)
TEST = vector_rows(2000, seed=1, d=3)
LEVELS = [0.9, 0.6]
COVARIANCE = np.eye(3) + 1
SHAPES = pytest.mark.parametrize("shape", ["ellipsoid", "box"])
SCORES = {
    "ellipsoid": "ellipsoid",
    "box": "box",
    "moved ellipsoid": EllipsoidScore(learn_center=True),
    "moved box": BoxScore(learn_center=True),
    "diagonal": EllipsoidScore(covariance_type="diagonal"),
    "given covariance": EllipsoidScore(covariance=COVARIANCE),
    "covariance of x": EllipsoidScore(True, lambda X: COVARIANCE * (0.2 + X[:, 1, None, None])),
    "given scale": BoxScore(scale=[1, 2, 3]),
    "scale of x": BoxScore(True, lambda X: (0.2 + X[:, 1:2]) * [1, 2, 3]),
}


@pytest.fixture(scope="module", params=SCORES)
def mapie(request):
    mapie = regressor(Plane(3), confidence_level=LEVELS, conformity_score=SCORES[request.param])
    return mapie.fit(X, Y + 2 * X[:, 2:], Z=Z)


@pytest.fixture(scope="module")
def regions(mapie):
    return mapie.predict_region(TEST.X)[1]


Y_NEW = TEST.y + 2 * TEST.X[:, 2:]


def test_the_regions_cover_at_each_level(regions):
    assert len(regions) == 2000 and regions.confidence_level.tolist() == LEVELS
    for covered, level in zip(regions.contains(Y_NEW).T, LEVELS):
        assert_covers(covered, 210, level)


def test_membership_agrees_with_the_stated_geometry(regions):
    away = Y_NEW - regions.centers
    if hasattr(regions, "covariances"):
        covariances = np.moveaxis(regions.covariances, -1, 1)
        inside = np.einsum("mj,mljk,mk->ml", away, np.linalg.inv(covariances), away) <= 1
    else:
        inside = (np.abs(away)[..., None] <= regions.half_widths).all(axis=1)
    assert_array_equal(regions.contains(Y_NEW), inside)


def test_size_agrees_with_the_stated_geometry(regions):
    if hasattr(regions, "covariances"):
        covariances = np.moveaxis(regions.covariances, -1, 1)
        volume = 4 / 3 * np.pi * np.sqrt(np.linalg.det(covariances))
        assert_allclose(regions.half_widths**2, np.einsum("mljj->mjl", covariances))
    else:
        volume = (2 * regions.half_widths).prod(axis=1)
    assert_allclose(regions.volume(), volume)
    assert_allclose(regions.log_volume(), np.log(volume), atol=1e-9)


def test_the_support_is_the_worst_linear_cost(regions):
    cost = np.random.default_rng(0).normal(size=(2000, 3))
    if hasattr(regions, "covariances"):
        reach = np.sqrt(np.einsum("mj,mjkl,mk->ml", cost, regions.covariances, cost))
    else:
        corners = np.array(list(itertools.product([-1, 1], repeat=3)))
        reach = np.einsum("cj,mjl,mj->cml", corners, regions.half_widths, cost).max(axis=0)
    expected = (cost * regions.centers).sum(axis=1)[:, None] + reach
    assert_allclose(regions.support(cost), expected, atol=1e-9)
    assert_allclose(regions.support(cost[0])[0], expected[0], atol=1e-9)


def test_intervals_are_the_tightest_boxes_around_the_regions(mapie, regions):
    Y_pred, boxes = mapie.predict_interval(TEST.X)
    assert_array_equal(Y_pred, Plane(3).predict(TEST.X))
    assert_array_equal(boxes, regions.bounding_boxes())
    for j, axis in enumerate(np.eye(3)):
        assert_allclose(boxes[:, j, 0], -regions.support(-axis), atol=1e-9)
        assert_allclose(boxes[:, j, 1], regions.support(axis), atol=1e-9)


def test_the_centre_follows_the_bias_only_with_learn_center(mapie, regions):
    shift = regions.centers - Plane(3).predict(TEST.X)
    if getattr(mapie.conformity_score, "learn_center", False):
        bias = 2 * TEST.X[:, 2:]
        assert np.mean((shift - bias) ** 2) < 0.3 * np.mean(bias**2)
    else:
        assert not shift.any()


def test_indexing_gives_the_regions_of_those_rows(mapie, regions):
    for rows in (5, -1, slice(3, 30, 4), [9, 2, 2], TEST.Z, []):
        expected = regions.bounding_boxes()[rows].reshape(-1, 3, 2, 2)
        assert_allclose(regions[rows].bounding_boxes(), expected)
    assert len(list(regions[:4])) == 4
    none = mapie.predict_region(TEST.X[:0])[1]
    assert none.volume().shape == none.contains(Y[:0]).shape == (0, 2)


def test_the_plot_outlines_each_level_within_its_bounds(regions):
    ax = regions.plot([4, 7], outputs=(2, 0), ax=Figure().subplots(), label="rows")
    assert [line.get_label() for line in ax.lines].count("rows") == 1
    assert len(ax.lines) == 4
    for line, (row, level) in zip(ax.lines, itertools.product([4, 7], [0, 1])):
        drawn = np.column_stack([line.get_xydata().min(axis=0), line.get_xydata().max(axis=0)])
        assert_allclose(drawn, regions.bounding_boxes()[row, [2, 0], :, level], atol=0.01)


@SHAPES
@pytest.mark.parametrize("guarantee", ["marginal", "group", "cross", None])
def test_every_guarantee_evens_out_a_masked_group(shape, guarantee):
    mapie = regressor(conformity_score=shape, calibrator=MOPICalibrator(guarantee=guarantee))
    mapie.set_params(estimator=Plane(3)).fit(*vector_rows(1500, d=3))
    covered = mapie.predict_region(TEST.X)[1].contains(TEST.y)
    assert_covers(covered, 500)
    # Plain regions miss 20% of the noisy half and none of the other.
    assert gap(covered, TEST.Z) < 0.14
    if guarantee == "group":
        assert_covers(covered[TEST.Z], 375)


@SHAPES
@pytest.mark.parametrize("conditioning", ["auto", "kernel", "linear"])
def test_every_conditioning_class_takes_a_continuous_z(shape, conditioning):
    mapie = SplitConformalRegressor(Plane(3), 0.9, shape, calibrator=MOPICalibrator(conditioning))
    regions = mapie.conformalize(X, Y, Z=X[:, 1] + Z).predict_region(TEST.X)[1]
    assert_covers(regions.contains(TEST.y), 210)
    assert mapie.conformity_scores.shape == (600,)


def test_a_given_covariance_without_a_calibrator_is_split_conformal_on_its_distance():
    residuals = (Y - Plane(3).predict(X))[:99]
    squared = np.einsum("nj,jk,nk->n", residuals, np.linalg.inv(COVARIANCE), residuals)
    mapie = regressor(Plane(3), conformity_score=SCORES["given covariance"], calibrator=None)
    covariances = mapie.fit(X[:99], Y[:99]).predict_region(X[:1])[1].covariances
    assert_allclose(covariances[0, :, :, 0], np.sort(squared)[89] * COVARIANCE, rtol=1e-7)


def test_a_given_scale_without_a_calibrator_is_split_conformal_on_the_largest_ratio():
    ratios = np.abs((Y - Plane(3).predict(X))[:99] / [1, 2, 3]).max(axis=1)
    mapie = regressor(Plane(3), conformity_score=SCORES["given scale"], calibrator=None)
    half_widths = mapie.fit(X[:99], Y[:99]).predict_region(X[:1])[1].half_widths
    assert_allclose(half_widths.ravel(), np.sort(ratios)[89] * np.array([1, 2, 3]), rtol=1e-7)


@SHAPES
def test_one_output_without_a_calibrator_is_the_usual_interval(shape):
    X, y, _ = regression_rows(199)
    usual = regressor(calibrator=None).fit(X, y).predict_interval(X)[1]
    mapie = regressor(Line(), conformity_score=shape, calibrator=None)
    assert_allclose(mapie.fit(X, y).predict_interval(X)[1], usual, rtol=1e-8)
    assert_allclose(mapie.fit(X, y[:, None]).predict_interval(X)[1][:, 0], usual, rtol=1e-8)


@SHAPES
@pytest.mark.parametrize(("d", "n"), [(1, 400), (50, 400), (50, 30)])
def test_any_number_of_outputs_gives_finite_regions(d, n, shape):
    rows = vector_rows(n, d=d)
    mapie = regressor(Plane(d), conformity_score=shape).fit(*rows)
    regions = mapie.predict_region(rows.X)[1]
    assert np.isfinite(regions.log_volume()).all()
    assert_fixes_level(regions.contains(rows.y), mapie.calibrator_)


@SHAPES
@pytest.mark.parametrize(
    "third",
    [
        lambda Y: 0 * Y[:, 0],
        lambda Y: 7 + 0 * Y[:, 0],
        lambda Y: Y[:, 0] - Y[:, 1],
        lambda Y: Y[:, 0] + 1e-7 * Y[:, 2],
    ],
    ids=["zero", "constant", "collinear", "nearly collinear"],
)
def test_a_redundant_output_gives_finite_regions(third, shape):
    X, Y, Z = vector_rows(1400, d=3)
    train, new = (np.column_stack([y[:, :2], third(y)]) for y in (Y, TEST.y))
    mapie = MapieRegressor(None, 0.9, shape, MOPICalibrator(), conformalize_size=0.6)
    regions = mapie.fit(X, train, Z=Z).predict_region(TEST.X)[1]
    assert np.isfinite(regions.log_volume()).all() and regions.half_widths.max() < 100
    assert_covers(regions.contains(new), mapie.calibrator_.n_holdout_rows_)


@SHAPES
def test_each_output_may_have_its_own_unit(shape):
    units = np.array([2.0**-20, 1, 2.0**30])
    reference, rescaled = (
        regressor(Plane(3, u), conformity_score=shape).fit(X, u * Y, Z=Z).predict_region(X)[1]
        for u in (1, units)
    )
    assert_allclose(rescaled.half_widths / units[:, None], reference.half_widths, rtol=1e-4)


def test_the_audit_reads_the_regions_of_a_multi_output_model():
    model = RandomForestRegressor(5, min_samples_leaf=20, random_state=0)
    pair = MapieRegressor(model, conformity_score="box").fit(X, Y).predict_region(TEST.X)
    coverage = audit_coverage(TEST.y, pair, TEST.Z).by_group.loc[True, "coverage"]
    assert coverage == pair[1].contains(TEST.y)[TEST.Z].mean()


@SHAPES
def test_too_few_rows_give_an_error_or_the_whole_space(shape):
    mapie = regressor(Plane(3), conformity_score=shape).fit(X[:8], Y[:8])
    with pytest.raises(ValueError, match="at least 9 rows"):
        mapie.predict_region(X)
    regions = mapie.predict_region(X, allow_infinite_bounds=True)[1]
    assert regions.contains(1e9 * Y).all() and np.isinf(regions.volume()).all()
    assert np.isposinf(regions.support([1, 0, -1])).all() and not regions.support([0, 0, 0]).any()
    with pytest.raises(ValueError, match="infinite"):
        regions.plot()


def test_a_custom_set_points_from_intervals_to_regions():
    pytest.importorskip("torch")
    score = CustomScore(lambda h, y: (y.abs() * h.exp()).sum(dim=1) - 1, 3)
    mapie = regressor(Plane(3), conformity_score=score, calibrator=None).fit(X, Y)
    with pytest.raises(ValueError, match="predict_region"):
        mapie.predict_interval(X)
    regions = mapie.predict_region(TEST.X)[1]
    assert_covers(regions.contains(TEST.y), 450)
    assert not hasattr(regions, "half_widths")
    assert len(regions.plot(ax=Figure().subplots()).lines) == 1
    assert regions[:0].contains(Y[:0]).shape == regions[:0].volume().shape == (0, 1)


@pytest.mark.parametrize(
    ("score", "model", "message"),
    [
        ("box", Plane(2), r"predicts 2 column\(s\) but y has 3"),
        (EllipsoidScore(covariance=np.eye(2)), Plane(3), "covariance gave shape"),
        (EllipsoidScore(covariance=np.ones((3, 3))), Plane(3), "positive definite"),
        (EllipsoidScore(covariance=np.tri(3)), Plane(3), "symmetric"),
        (EllipsoidScore(covariance_type="tied"), Plane(3), "covariance_type must be"),
        (BoxScore(scale=[1, 0, 1]), Plane(3), "scale must be positive"),
        (BoxScore(scale=lambda X: np.nan * X), Plane(3), "scale contains NaN"),
        (BoxScore(learn_center="yes"), Plane(3), "learn_center must be"),
    ],
)
def test_a_bad_score_or_model_is_named(score, model, message):
    with pytest.raises(ValueError, match=message):
        regressor(model, conformity_score=score).fit(X, Y)


def test_misuse_of_regions_is_named(monkeypatch):
    mapie = regressor(Plane(3), conformity_score="box", calibrator=None).fit(X, Y)
    regions = mapie.predict_region(X)[1]
    for call, message in [
        (lambda: regions.contains(Y[:, :2]), r"Y has shape \(600, 2\)"),
        (lambda: regions.contains(np.nan * Y), "Y contains NaN"),
        (lambda: regions.support([1, 1]), "direction has shape"),
        (lambda: regions.plot(outputs=(0, 3)), "outputs must be"),
        (lambda: regions.plot(outputs=1), "outputs must be"),
        (lambda: regions.plot(outputs=(0.0, 1.0)), "outputs must be"),
        (lambda: mapie.predict_interval(X, minimize_interval_width=True), "does not apply"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    for rows in (600, (0, 1), None):
        with pytest.raises(IndexError, match="rows must select among 600 regions"):
            regions[rows]
    with pytest.raises(AttributeError, match="half_widths"):
        _ = regions.covariances
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"mapie-mopi\[plot\]"):
        regions.plot()


@pytest.mark.parametrize(("unit", "volume"), [(1e9, np.inf), (1e-9, 0)])
def test_a_volume_beyond_the_range_of_a_float_points_to_its_log(unit, volume):
    X, Y, _ = vector_rows(200, d=50)
    mapie = regressor(Plane(50, unit), conformity_score="box", calibrator=None).fit(X, unit * Y)
    with pytest.warns(MOPIWarning, match="log_volume"):
        assert mapie.predict_region(X[:1])[1].volume() == volume
