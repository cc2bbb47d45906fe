"""The options that change the promise, as the manual's table lists them."""

import pickle
import warnings

import numpy as np
import pytest
from mapie.conformity_scores import AbsoluteConformityScore
from numpy.testing import assert_array_equal
from scipy.special import softmax
from sklearn.dummy import DummyRegressor
from support import (
    STRICT,
    Plane,
    Predicts,
    Softmax,
    assert_covers,
    classifier,
    in_sets,
    label_rows,
    regression_rows,
    regressor,
    vector_rows,
)

import mapie_mopi as mopi

pytestmark = STRICT

DRAW = {"include_last_label": "randomized"}


@pytest.mark.parametrize(
    ("settings", "n_held"),
    [({}, 400), ({"Z": "few"}, 540), ({"Z": "many"}, 400), ({"score": "box"}, 300)],
    ids=str,
)
def test_the_default_shares_that_are_held_out(settings, n_held):
    score = settings.get("score", "absolute")
    X, y, _ = vector_rows(1200) if score == "box" else regression_rows(1200)
    Z = {"few": np.arange(1200) % 3, "many": np.arange(1200) % 4}.get(settings.get("Z"))
    mapie = regressor(Plane() if score == "box" else None, conformity_score=score).fit(X, y, Z)
    assert mapie.calibrator_.n_holdout_rows_ == n_held


@pytest.mark.parametrize("guarantee", ["cross", None])
def test_the_guarantee_in_force_is_marginal_where_nothing_is_learned(guarantee):
    mapie = regressor(calibrator=mopi.MOPICalibrator(guarantee=guarantee))
    assert mapie.fit(*regression_rows(300)).guarantee_ == guarantee
    assert mapie.fit(*regression_rows(50)).guarantee_ == "marginal"


@pytest.mark.parametrize("shape_model", ["auto", "constant"])
def test_levels_nest_though_each_divides_alpha_in_its_own_way(shape_model):
    score = AbsoluteConformityScore(sym=False)
    calibrator = mopi.MOPICalibrator("auto", shape_model)
    mapie = regressor(confidence_level=[0.85, 0.8], conformity_score=score, calibrator=calibrator)
    for seed in range(12):
        X, y, _ = regression_rows(300, seed)
        wide, narrow = mapie.fit(X, y).predict_interval(X, minimize_interval_width=True)[1].T
        assert (wide[0] <= narrow[0]).all() and (narrow[1] <= wide[1]).all()


def test_sample_weights_play_no_part_in_calibration():
    X, y, Z = regression_rows(600)
    mapie = mopi.MapieRegressor(DummyRegressor(strategy="constant", constant=11))
    mapie.set_params(calibrator=mopi.MOPICalibrator())
    sets = [mapie.fit(X, y, Z, weights).predict_interval(X)[1] for weights in (None, 1 + 99.0 * Z)]
    assert_array_equal(*sets)


@pytest.mark.parametrize("drop_in", [False, True])
@pytest.mark.parametrize("calibrator", [None, mopi.MOPICalibrator()], ids=["plain", "mopi"])
def test_allow_empty_false_only_gives_an_empty_set_the_top_label(calibrator, drop_in):
    X, y, _ = label_rows(600)
    mapie = classifier(confidence_level=0.5, calibrator=calibrator).fit(X, y)
    if drop_in:
        mapie = mopi.SplitConformalClassifier(Softmax(), 0.5, calibrator=calibrator)
        mapie.conformalize(X, y)
    top, expected = mapie.predict_set(X)
    is_empty = ~expected.any(axis=(1, 2))
    assert is_empty.sum() > 20
    expected[is_empty, top[is_empty]] = True
    assert_array_equal(mapie.predict_set(X, allow_empty=False)[1], expected)


def test_levels_still_nest_when_the_top_label_fills_an_empty_set():
    X, y, _ = label_rows(2000)
    y[y == 1] = np.random.default_rng(0).choice([0, 1, 2], np.sum(y == 1))
    mapie = classifier(confidence_level=[0.6, 0.2]).fit(X, y, y)
    top, loose = mapie.predict_set(X)
    # Some sets are empty at the lower level, and at the higher hold only another label.
    assert (
        ~loose[:, :, 1].any(axis=1) & loose[:, :, 0].any(axis=1) & ~in_sets(top, loose)[:, 0]
    ).any()
    sets = mapie.predict_set(X, allow_empty=False)[1]
    assert sets.any(axis=1).all() and (sets >= loose).all()
    assert (sets[:, :, 0] >= sets[:, :, 1]).all()


def saturated(n, seed):
    """Return a model far surer than it should be, with X and y."""
    rng = np.random.default_rng(seed)
    logits = 2 * rng.normal(size=(n, 5))
    y = (softmax(logits, axis=1).cumsum(axis=1) < rng.uniform(size=(n, 1))).sum(axis=1)
    return Predicts(lambda X: softmax(30 * X, axis=1)), logits, y


@pytest.mark.parametrize("score", ["aps", "raps"])
def test_plain_sets_that_saturation_spoils_name_a_way_out_that_works(score):
    model, X, y = saturated(4000, 0)
    mapie = classifier(model, confidence_level=0.8, conformity_score=score, calibrator=None)
    with pytest.warns(mopi.MOPIWarning, match=r"next to 0 and 1.*shape_model='constant'"):
        mapie.fit(X, y)
    mapie.set_params(calibrator=mopi.MOPICalibrator(shape_model="constant")).fit(X, y)
    _, X, y = saturated(8000, 1)
    assert_covers(in_sets(y, mapie.predict_set(X)[1]), 3200, 0.8, padded=True)


@pytest.mark.parametrize("score", ["aps", "raps"])
def test_plain_sets_warn_only_of_draws_row_by_row(score):
    X, y, _ = label_rows(1000)
    with warnings.catch_warnings():
        warnings.simplefilter("error", mopi.MOPIWarning)
        mapie = classifier(conformity_score=score, calibrator=None).fit(X, y)
        mapie.predict_set(X, DRAW)
        mapie.predict_set(X[:1])
    with pytest.warns(mopi.MOPIWarning, match=r"a few rows at a time.*shape_model='constant'"):
        mapie.predict_set(X[:1], DRAW)


@pytest.mark.parametrize("score", ["aps", "raps"])
def test_a_constant_shape_draws_the_same_row_by_row(score):
    X, y, _ = label_rows(1000)
    constant = mopi.MOPICalibrator(shape_model="constant")
    mapie = classifier(conformity_score=score, calibrator=constant).fit(X, y)
    singly = [mapie.predict_set(X[[j]], DRAW)[1][0] for j in range(50)]
    assert_array_equal(singly, mapie.predict_set(X, DRAW)[1][:50])


def test_linear_classes_save_no_row_of_x_where_a_kernel_may():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 2))
    scores = rng.exponential(np.exp(np.sin(2 * X[:, 0])))

    def n_saved(calibrator):
        learned = X[np.random.default_rng(0).permutation(300)[:200]]
        rows = (learned - learned.mean(axis=0)) / learned.std(axis=0)
        found = set()
        todo = []
        todo.append(pickle.loads(pickle.dumps(calibrator.fit(X, scores).__getstate__())))
        while todo:
            item = todo.pop()
            if isinstance(item, dict | list | tuple):
                todo += item.values() if isinstance(item, dict) else item
            elif isinstance(item, np.ndarray) and item.shape[1:] == (2,):
                for table in (rows, learned):
                    found |= set(np.isclose(table[:, None], item).all(axis=2).nonzero()[0])
        return len(found)

    assert n_saved(mopi.MOPICalibrator("linear", "linear")) == 0
    assert n_saved(mopi.MOPICalibrator(shape_model=mopi.GaussianKernel(n_landmarks=200))) == 200
