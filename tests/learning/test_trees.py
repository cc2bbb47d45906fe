"""Boosted trees: as the shape model, in the default blend, and as the adversary."""

import pickle

import lightgbm
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import STRICT, Softmax

from mapie_mopi import MOPICalibrator, SplitConformalClassifier
from mapie_mopi._features.encoder import Features
from mapie_mopi._features.tree_terms import TreeTerm
from mapie_mopi._learning.pilots.trees import TreeRegressor
from mapie_mopi._regression.regressor import as_additive

pytestmark = STRICT


@pytest.mark.parametrize("leaves", [2, 8, 9, 16, 17, 31])
def test_the_arrays_predict_what_lightgbm_does(leaves):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(3000, 4)).round(1)
    settings = {"num_leaves": leaves, "verbose": -1, "num_threads": 1}
    booster = lightgbm.train(settings, lightgbm.Dataset(X, X[:, 0] * X[:, 1]), 30)
    term = TreeTerm.of(booster.dump_model()["tree_info"])
    edges = np.flatnonzero(np.abs(term.thresholds) > 1e-30)  # LightGBM reads less as zero
    X[edges, term.columns[edges]] = term.thresholds[edges]
    assert_allclose(term.expand(Features(np.asfortranarray(X), None))[:, 0], booster.predict(X))


def test_the_saved_trees_are_those_that_the_folds_chose(monkeypatch):
    rng = np.random.default_rng(0)
    fit = TreeRegressor.fit
    gaps = []

    def compared(self, loss):
        fitted = fit(self, loss)
        gaps.append(as_additive([fitted]).predict(self.basis.features)[:, 0] - fitted.values[-1])
        return fitted

    monkeypatch.setattr(TreeRegressor, "fit", compared)
    # A round that draws only columns with nothing to split adds no tree.
    X = np.column_stack([rng.normal(size=1500), rng.random((1500, 3)) < 0.006])
    MOPICalibrator(shape_model="trees").fit(X, np.abs(rng.normal(scale=np.exp(X[:, 0]))))
    assert np.abs(gaps).max() < 1e-9


def corner(n, seed):
    """Noise that is four times as large where three features are all high."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 5))
    scale = np.where((X[:, :3] > -0.2).all(axis=1), 4.0, 1.0)
    return X, np.abs(rng.normal(scale=scale)), scale


def error(calibrator):
    X, _, scale = corner(5000, 1)
    return np.abs(stats.halfnorm.cdf(calibrator.predict(X)[:, 0] / scale) - 0.9).mean()


@pytest.mark.parametrize("shape_model", ["trees", "auto"])
def test_trees_find_a_corner_that_the_other_learners_miss(shape_model, monkeypatch):
    X, scores, _ = corner(4000, 0)
    settings = {"guarantee": "cross", "max_inflation": None}
    fitted = MOPICalibrator(shape_model=shape_model, **settings).fit(X, scores)
    assert b"lightgbm" not in pickle.dumps(fitted)
    monkeypatch.setattr("mapie_mopi._learning.pilots.automatic._LEAST_ROWS", np.inf)
    assert error(fitted) < 0.75 * error(MOPICalibrator(**settings).fit(X, scores))


@pytest.fixture(scope="module")
def fits_on_noise():
    fits = []
    for rng in map(np.random.default_rng, range(10)):
        X = rng.normal(size=(1000, 5))
        fits.append((X, MOPICalibrator().fit(X, np.abs(rng.normal(size=1000)))))
    return fits


def test_on_pure_noise_the_default_seldom_keeps_trees(fits_on_noise):
    assert np.mean([b"trees" in pickle.dumps(fitted) for _, fitted in fits_on_noise]) <= 0.5


def test_on_pure_noise_the_default_stays_even(fits_on_noise):
    spreads = [stats.halfnorm.cdf(fitted.predict(X)).std() for X, fitted in fits_on_noise]
    # The level itself has this standard error, on the third of the rows that fix it.
    assert np.mean(spreads) < np.sqrt(0.09 / 333)


def test_trees_as_the_adversary_let_the_step_alone_find_the_corner():
    X, scores, _ = corner(4000, 0)
    settings = {"pilot": False, "guarantee": "cross", "max_inflation": None}
    kernel, trees = (MOPICalibrator(name, **settings).fit(X, scores) for name in ("auto", "trees"))
    assert error(trees) < 0.75 * error(kernel)


def test_that_adversary_finds_nothing_in_pure_noise():
    rng = np.random.default_rng(0)
    stepped = 0
    for _ in range(12):
        fitted = MOPICalibrator("trees").fit(rng.normal(size=(900, 5)), rng.exponential(size=900))
        stepped += np.isfinite(fitted.penalty_[0])
    assert stepped <= stats.binom.ppf(0.999, 12, 0.02)


def test_label_sets_get_trees_only_when_asked():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(6000, 5))
    y = Softmax().predict(X)
    hard = (X[:, :3] > -0.2).all(axis=1)
    y = np.where(rng.random(6000) < np.where(hard, 0.5, 0.02), rng.integers(4, size=6000), y)

    def has_trees(shape_model):
        fitted = SplitConformalClassifier(
            Softmax(), calibrator=MOPICalibrator(shape_model=shape_model)
        )
        return b"trees" in pickle.dumps(fitted.conformalize(X, y))

    assert not has_trees("auto")
    assert has_trees("trees")


def test_trees_grow_larger_where_there_is_little_noise(monkeypatch):
    def most_leaves(scores):
        leaves = []

        def noted(trees):
            leaves.extend(tree["num_leaves"] for tree in trees)
            return read(trees)

        monkeypatch.setattr(TreeTerm, "of", noted)
        MOPICalibrator(shape_model="trees", guarantee=None, max_inflation=None).fit(X, scores)
        return max(leaves)

    read = TreeTerm.of
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1000, 3))
    noisy = np.abs(rng.normal(scale=np.exp(0.2 * X[:, 0])))
    noiseless = np.exp(X[:, 0] * X[:, 1] + X[:, 2] + 0.3 * rng.normal(size=1000))
    assert most_leaves(noisy) == 4
    assert most_leaves(noiseless) >= 16
