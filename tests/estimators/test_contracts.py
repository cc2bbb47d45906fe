"""What MAPIE's and scikit-learn's own tools expect of an estimator or a score."""

import contextlib
from concurrent.futures import ThreadPoolExecutor
from threading import Event

import mapie.classification
import mapie.regression
import numpy as np
import pandas as pd
import polars as pl
import pytest
from mapie.exchangeability_testing import OnlineMartingaleTest, PValuePermutationTest
from mapie.subsample import BlockBootstrap
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import BaseEstimator, clone
from sklearn.compose import make_column_transformer
from sklearn.decomposition import PCA
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline, make_union
from sklearn.preprocessing import FunctionTransformer, Normalizer
from support import (
    STRICT,
    Line,
    Softmax,
    classifier,
    label_rows,
    regression_rows,
    regressor,
)

import mapie_mopi as mopi

pytestmark = STRICT

X, y, Z = regression_rows(400)
LABELS = label_rows(400).y
SCORES = np.abs(y - Line().predict(X))
TASKS = {
    "regression": (mapie.regression, "SplitConformalRegressor", LinearRegression, y),
    "classification": (
        mapie.classification,
        "SplitConformalClassifier",
        LogisticRegression,
        LABELS,
    ),
}


def sets_of(estimator, X):
    return (getattr(estimator, "predict_set", None) or estimator.predict_interval)(X)[1]


@pytest.mark.parametrize("task", TASKS)
def test_a_clone_keeps_what_a_fitted_score_learned_with_z(task):
    if task == "regression":
        build = regressor
        rows = regression_rows(400, seed=1)
        score = mopi.MOPIRegressionScore().fit(X, y, Line().predict(X), Z)
    else:
        build = classifier
        rows = label_rows(400, seed=1)
        score = mopi.MOPIClassificationScore().fit(X, LABELS, Softmax().predict_proba(X), Z)
    original = build(conformity_score=score, calibrator=None)
    assert_array_equal(
        *(sets_of(estimator.fit(*rows[:2]), X) for estimator in (clone(original), original))
    )


def test_a_search_over_a_fitted_scores_settings_is_refused_without_harm():
    score = mopi.MOPIRegressionScore().fit(X, y, Line().predict(X), Z)
    original = regressor(conformity_score=score, calibrator=None)
    with pytest.raises(ValueError, match="changed after its fit"):
        clone(original).set_params(conformity_score__confidence_level=0.5).fit(X, y)
    original.fit(X, y)


def test_a_search_leaves_the_parameters_of_a_prefit_model_alone():
    model = Ridge(alpha=1.0).fit(X, y)
    with pytest.warns(mopi.MOPIWarning, match="set prefit=False"):
        GridSearchCV(regressor(model, calibrator=None), {"estimator__alpha": [9, 5]}).fit(X, y)
    assert model.alpha == 1.0


@pytest.mark.parametrize("task", TASKS)
@pytest.mark.parametrize("calibrator", [None, mopi.MOPICalibrator()], ids=["plain", "mopi"])
def test_mapies_exchangeability_tests_say_of_a_drop_in_what_they_say_of_mapie(task, calibrator):
    module, name, learner, target = TASKS[task]
    model = learner().fit(X[:100], target[:100])
    results = []
    for build in (
        lambda: getattr(module, name)(model),
        lambda: getattr(mopi, name)(model, calibrator=calibrator),
    ):
        fitted = build().conformalize(X[100:300], target[100:300])
        before = sets_of(fitted, X)
        test = PValuePermutationTest(mapie_estimator=fitted, num_permutations=20, random_state=0)
        test.run(X[300:], target[300:])
        martingale = OnlineMartingaleTest(mapie_estimator=build(), random_state=0)
        martingale.update(X[100:150], target[100:150]).update(X[150:200], target[150:200])
        results.append([*test.p_values, *martingale.pvalue_history])
        assert_array_equal(sets_of(fitted, X), before)
    assert_allclose(*results)


def test_adaptive_conformal_inference_may_drive_a_score_to_infinite_bounds():
    score = mopi.MOPIRegressionScore().fit(X[:200], y[:200], Line().predict(X[:200]))
    cv = BlockBootstrap(10, length=10, overlapping=True, random_state=0)
    series = mapie.regression.TimeSeriesRegressor(Line(), "aci", cv, conformity_score=score)
    series.fit(X[200:350], y[200:350])
    series.adapt_conformal_inference(X[350:352], y[350:352] + 50, 0.06, confidence_level=0.9)
    bounds = series.predict(X[:2], confidence_level=0.9, allow_infinite_bounds=True)[1]
    assert_array_equal(bounds[:, :, 0], [[-np.inf, np.inf]] * 2)


@pytest.mark.parametrize("task", TASKS)
@pytest.mark.parametrize("library", [pd, pl])
def test_a_drop_in_takes_the_frames_that_its_model_takes(task, library):
    _, name, learner, target = TASKS[task]
    columns = dict(zip("abc", X.T))
    table = library.DataFrame(columns)
    model = make_pipeline(make_column_transformer(("passthrough", ["a", "c"])), learner())
    drop_in = getattr(mopi, name)(model.fit(table, target), calibrator=mopi.MOPICalibrator())
    sets = sets_of(drop_in.conformalize(table, target, Z=Z), table)
    for request in (table[["c", "b", "a"]], library.DataFrame({"id": np.arange(400)} | columns)):
        assert_array_equal(sets_of(drop_in, request), sets)
    if task == "regression":
        with pytest.warns(mopi.MOPIWarning, match="'b' is missing"):
            sets_of(drop_in, table[["a", "c"]])


def test_a_model_that_reads_by_position_is_not_given_columns_in_another_order():
    table = pd.DataFrame(X, columns=list("abc"))
    with pytest.raises(ValueError, match="in another order"):
        mopi.SplitConformalRegressor(Line()).conformalize(table, y).predict(table[list("cba")])


@pytest.mark.parametrize(
    "features",
    [
        make_pipeline(PCA(3), Normalizer()),
        make_pipeline(make_pipeline(PCA(3), FunctionTransformer()), "passthrough"),
        make_union(make_pipeline(PCA(3), Normalizer()), Normalizer()),
    ],
)
def test_an_unfitted_pipeline_that_ends_in_a_stateless_step_is_fitted(features):
    thresholds = mopi.MOPICalibrator(features=features).fit(X, SCORES, Z).predict(X)
    assert thresholds[Z].mean() > 1.5 * thresholds[~Z].mean()


def test_a_fitted_pipeline_stays_as_it_is_though_a_step_keeps_no_state():
    fits = []

    class Stateless(BaseEstimator):
        def fit(self, X, y=None):
            fits.append(len(X))
            return self

        def transform(self, X):
            return X

    features = make_pipeline(Stateless(), PCA(2), Normalizer()).fit(X[:50])
    mopi.MOPICalibrator(features=features).fit(X, SCORES)
    assert fits == [50]


@pytest.fixture(scope="module")
def networks_in_threads():
    """Return thresholds fitted alone, those fitted in threads, and if torch's generator stood."""
    torch = pytest.importorskip("torch")

    def fit(_):
        network = mopi.NeuralNet(max_steps=10)
        return mopi.MOPICalibrator(shape_model=network).fit(X, SCORES).predict(X)

    alone = fit(0)
    state = torch.get_rng_state()
    with ThreadPoolExecutor(2) as pool:
        together = list(pool.map(fit, range(4)))
    return alone, together, torch.equal(torch.get_rng_state(), state)


def test_networks_in_threads_are_reproducible(networks_in_threads):
    alone, together, _ = networks_in_threads
    for thresholds in together:
        assert_allclose(thresholds, alone, rtol=1e-6)


def test_networks_in_threads_leave_torchs_generator_alone(networks_in_threads):
    *_, generator_is_unchanged = networks_in_threads
    assert generator_is_unchanged


class GlobalBlas:
    """One pool for the whole process, as threadpoolctl 3.5 has it."""

    n_threads = 4

    def select(self, user_api):
        return self

    def info(self):
        return [{"num_threads": self.n_threads}]

    @contextlib.contextmanager
    def limit(self, limits):
        found = self.n_threads
        self.n_threads = limits
        yield
        self.n_threads = found


def test_overlapping_fits_give_blas_its_threads_back(monkeypatch):
    blas = GlobalBlas()
    monkeypatch.setattr("mapie_mopi._threads._controller", lambda: blas)
    first_began = Event()
    second_began = Event()
    first_ended = Event()

    def fit(began, may_end):
        def features(X):
            began.set()
            assert may_end.wait(60)
            return X

        mopi.MOPICalibrator(features=features).fit(X, SCORES)

    with ThreadPoolExecutor(2) as pool:
        first = pool.submit(fit, first_began, second_began)
        assert first_began.wait(60) and blas.n_threads == 1
        second = pool.submit(fit, second_began, first_ended)
        first.result()
        first_ended.set()
        second.result()
    assert blas.n_threads == 4
